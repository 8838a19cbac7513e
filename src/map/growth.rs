//! Building a store's larger index a little at each insertion, so that no insertion pauses for all of it.
//!
//! The present index goes on holding every entry until the next one is complete, so look-ups know nothing of growth.
//! It has lanes for nearly twice its room, and a large one takes about a twentieth more than its room meanwhile.
//!
//! The next index is first cleared, and then filled in the order of the slots. An entry whose slot has been passed is
//! in both indexes, and its `place` is that in the next one. Any other entry is only in the present index.

use crate::collections::{BlankIndex, Index, Place};
use crate::policy::Slot;
use crate::replacer::slab::Slab;

/// The groups that one insertion clears, or the slots that it files. The `growth` benchmark shows the pauses.
pub(super) const STEP: usize = 32;

#[derive(Clone, Debug)]
pub(super) enum Growth {
    Clearing(BlankIndex),
    /// The entries in slots below `passed` are in `next`.
    Filing {
        next: Index,
        passed: usize,
    },
}

impl Growth {
    /// Starts an index with room for `room` entries.
    pub(super) fn new(room: usize) -> Self {
        Self::Clearing(BlankIndex::new(room))
    }

    /// Does a bounded part of the work, and returns the next index once that holds every entry.
    pub(super) fn step<T>(&mut self, slab: &mut Slab<T>) -> Option<Index> {
        match self {
            Self::Clearing(blank) => {
                *self = Self::Filing { next: blank.clear(STEP)?, passed: 0 };
                None
            }
            Self::Filing { next, passed } => {
                let slots = *passed..slab.cells.len().min(*passed + STEP);
                *passed = slots.end;
                // The groups are far apart, so their cache misses are made to overlap.
                slab.entries_in(slots.clone()).for_each(|(_, hash, _)| next.prefetch(hash));
                for (slot, hash, entry) in slab.entries_in(slots) {
                    entry.place = next.insert(hash, slot);
                }
                (*passed == slab.cells.len()).then(|| core::mem::take(next))
            }
        }
    }

    /// Files a new entry in `present`, and in the next index if its slot has been passed.
    pub(super) fn insert(&mut self, present: &mut Index, hash: u64, slot: Slot) -> Place {
        let place = present.insert(hash, slot);
        self.next_for(slot).map_or(place, |next| next.insert(hash, slot))
    }

    /// Takes an entry out of each index that has it.
    #[cold]
    pub(super) fn remove(&mut self, present: &mut Index, hash: u64, slot: Slot, place: Place) {
        if let Some(next) = self.next_for(slot) {
            next.remove(hash, slot, place);
            present.remove(hash, slot, Place::AWAY);
        } else {
            present.remove(hash, slot, place);
        }
    }

    /// Whether both indexes hold what they should of `entries`.
    pub(super) fn is_in_step(
        &self,
        present: &Index,
        entries: impl Iterator<Item = (u64, Slot, Place)> + Clone,
    ) -> bool {
        let Self::Filing { next, passed } = self else { return present.holds_exactly(entries) };
        let in_next = |slot: Slot| (slot as usize) < *passed;
        next.holds_exactly(entries.clone().filter(|&(_, slot, _)| in_next(slot)))
            && present.holds_exactly(entries.map(|(hash, slot, place)| {
                (hash, slot, if in_next(slot) { Place::AWAY } else { place })
            }))
    }

    fn next_for(&mut self, slot: Slot) -> Option<&mut Index> {
        match self {
            Self::Filing { next, passed } if (slot as usize) < *passed => Some(next),
            _ => None,
        }
    }
}
