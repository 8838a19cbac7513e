//! What a policy sees of a slab.

use super::slab::{Content, Slab};
use crate::slots::{Exchange, Slot, Slots};

/// For a hit. It borrows the slab shared, so that the caller keeps the entry that it found.
pub(super) struct Shared<'a, T>(pub(super) &'a Slab<T>);

/// For an exchange. Every weight is 1, so the policy's sums of weights compile to counting.
pub(super) struct Turnover<'a, T>(pub(super) &'a mut Slab<T>);

/// The victim of an exchange, whose item is still in its slot.
pub(super) struct Departed {
    pub(super) hash: u64,
    pub(super) slot: Slot,
    pub(super) dirty: bool,
}

/// The methods of [`Slots`] that all views answer alike, from the slab at this path.
macro_rules! entries_of {
    ($self:ident => $slab:expr) => {
        #[inline]
        fn span(&$self) -> usize {
            $slab.span
        }

        fn is_tracked(&$self, slot: Slot) -> bool {
            $slab.get(slot).is_some_and(|entry| !entry.parked)
        }

        #[inline]
        fn hash(&$self, slot: Slot) -> u64 {
            // A vacant slot panics, instead of giving its last entry's hash.
            $slab.at(slot);
            $slab.hashes[slot as usize]
        }

        #[inline]
        fn mark(&$self, slot: Slot) -> u8 {
            $slab.at(slot).mark.get()
        }

        #[inline]
        fn set_mark(&mut $self, slot: Slot, mark: u8) {
            $slab.at(slot).mark.set(mark);
        }

        #[inline]
        fn is_dirty(&$self, slot: Slot) -> bool {
            $slab.at(slot).is_dirty()
        }
    };
}

impl<T> Slots for Slab<T> {
    entries_of!(self => self);

    #[inline]
    fn weight(&self, slot: Slot) -> usize {
        self.weights.get(slot)
    }

    #[inline]
    fn is_weighted(&self) -> bool {
        !self.weights.all_one()
    }

    fn schedule_write(&mut self, slot: Slot) {
        self.schedule(slot);
    }
}

impl<T> Slots for Shared<'_, T> {
    entries_of!(self => self.0);

    #[inline]
    fn weight(&self, slot: Slot) -> usize {
        self.0.weight(slot)
    }

    #[inline]
    fn is_weighted(&self) -> bool {
        self.0.is_weighted()
    }
}

impl<T> Slots for Turnover<'_, T> {
    entries_of!(self => self.0);

    fn schedule_write(&mut self, slot: Slot) {
        self.0.schedule(slot);
    }
}

impl<T> Exchange for Turnover<'_, T> {
    type Departed = Departed;

    #[inline(always)]
    fn prefetch(&self, slot: Slot) {
        self.0.prefetch(slot);
    }

    #[inline(always)]
    fn renew(&mut self, slot: Slot, hash: u64) -> Departed {
        let hash = core::mem::replace(&mut self.0.hashes[slot as usize], hash);
        let entry = self.0.at_mut(slot);
        let departed = Departed { hash, slot, dirty: entry.is_dirty() };
        (entry.mark, entry.content) = (Default::default(), Content::Clean);
        departed
    }
}
