use super::working_set::Window;
use crate::collections::{Column, Queue, SlotSet};
use crate::policy::prelude::*;

/// How many entries the fallback searches for a clean one, which keeps eviction O(1).
const FALLBACK_REACH: usize = 64;

/// `wsclock`: a hand circles the slots and takes the first clean entry that has been unused for `tau`
/// accesses, scheduling writes for the old dirty ones that it passes. After a full turn it falls back
/// to any clean entry, else to the one at the hand.
///
/// Carr and Hennessy, "WSClock", SOSP 1981. To keep eviction O(1), the hand jumps between old
/// entries, takes one that is still dirty a turn after its write was scheduled, and looks at 64
/// entries at most in the fallback.
#[derive(Clone, Debug, Default)]
pub struct WsClock {
    window: Window,
    hand: Slot,
    ring: SlotSet,
    /// Every entry is in `young`, by last use, or in `old`.
    young: Queue,
    old: SlotSet,
    old_len: usize,
    write_scheduled: Column<bool>,
}

impl WsClock {
    /// The window in accesses. The default is half the number of entries held.
    #[must_use]
    pub fn tau(self, accesses: u64) -> Self {
        Self { window: Window::new(Some(accesses)), ..self }
    }

    settings!(|policy| { tau: policy.window.tau });

    fn detach(&mut self, slot: Slot) {
        if self.old.remove(slot) {
            self.old_len -= 1;
        } else {
            self.young.remove(slot);
        }
    }

    fn touch(&mut self, slot: Slot, slots: &impl Slots) {
        self.window.touch(slot, slots);
        self.young.push(slot, slots);
        self.write_scheduled.set(slot, slots.span(), false);
    }

    /// The members of `set` in the order that the hand meets them, without end.
    fn circle(set: &SlotSet, hand: Slot) -> impl Iterator<Item = Slot> {
        core::iter::successors(set.next_around(hand), |slot| set.next_around(slot + 1))
    }
}

impl Policy for WsClock {
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.ring.insert(slot, slots.span());
        self.touch(slot, slots);
    }

    fn hit(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.detach(slot);
        self.touch(slot, slots);
    }

    fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
        let entries = self.young.len() + self.old_len;
        while let Some(slot) = self.young.front().filter(|&slot| self.window.is_old(slot, entries))
        {
            self.young.remove(slot);
            self.old.insert(slot, slots.span());
            self.old_len += 1;
        }
        for slot in Self::circle(&self.old, self.hand).take(self.old_len) {
            if !slots.is_dirty(slot) || core::mem::replace(&mut self.write_scheduled[slot], true) {
                return Some(slot);
            }
            slots.schedule_write(slot);
        }
        let mut reach = Self::circle(&self.ring, self.hand).take(entries.min(FALLBACK_REACH));
        reach.find(|&slot| !slots.is_dirty(slot)).or(self.ring.next_around(self.hand))
    }

    fn evict(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.hand = slot + 1;
        self.remove(slot, slots);
    }

    fn remove(&mut self, slot: Slot, _: &mut impl Slots) {
        self.ring.remove(slot);
        self.detach(slot);
    }

    reserves!(window, ring, young, old, write_scheduled);

    fn clear(&mut self) {
        *self = Self { window: Window::new(self.window.tau), ..Self::default() };
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        ensure(
            self.young.is_sound() && self.old.iter().count() == self.old_len,
            "the order of entries is broken",
        )?;
        check_members(self.ring.iter(), slots)?;
        check_members(self.young.iter().chain(self.old.iter()), slots)
    }
}
