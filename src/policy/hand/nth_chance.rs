use crate::collections::{Column, Queue};
use crate::policy::prelude::*;

/// `nth-chance`: Clock that evicts an entry only when the hand finds it unreferenced for the `n`-th
/// time in a row. A dirty entry has its write scheduled then, and waits for more sweeps, so that it
/// is usually clean by its turn.
///
/// `enhanced-clock` is `n` = 1: it takes the first entry that is unreferenced and clean, schedules
/// writes for the dirty ones that it passes, and takes one of those on its second turn.
#[derive(Clone, Debug)]
pub struct NthChance {
    n: u8,
    dirty: Option<u8>,
    /// The hand is at the front.
    ring: Queue,
    /// How often the hand has passed the entry since it was last referenced.
    sweeps: Column<u8>,
}

impl Default for NthChance {
    fn default() -> Self {
        Self { n: 2, dirty: None, ring: Queue::default(), sweeps: Column::default() }
    }
}

impl NthChance {
    /// The sweeps that a clean entry gets, at least 1. The default is 2, and 1 is Clock.
    #[must_use]
    pub fn n(self, n: u8) -> Self {
        Self { n: n.max(1), ..self }
    }

    /// The sweeps that a dirty entry gets, at least 1. The default is `n` + 1.
    #[must_use]
    pub fn dirty(self, sweeps: u8) -> Self {
        Self { dirty: Some(sweeps.max(1)), ..self }
    }

    settings!(|policy| { n: Some(policy.n), dirty: policy.dirty.filter(|&dirty| dirty - 1 != policy.n) });
}

impl Policy for NthChance {
    const HITS: Hits = Hits::BIT;

    #[inline]
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.ring.push(slot, slots);
        self.sweeps.set(slot, slots.span(), 0);
    }

    #[inline]
    fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
        let clean_limit = usize::from(self.n);
        let dirty_limit = self.dirty.map_or(clean_limit + 1, usize::from);
        for _ in 0..self.ring.len().saturating_mul(clean_limit.max(dirty_limit)) {
            let slot = self.ring.front()?;
            if take_mark(slot, slots) {
                self.sweeps[slot] = 0;
            } else {
                let sweep = usize::from(self.sweeps[slot]) + 1;
                let dirty = slots.is_dirty(slot);
                if sweep >= if dirty { dirty_limit } else { clean_limit } {
                    break;
                }
                if dirty && sweep == clean_limit {
                    slots.schedule_write(slot);
                }
                self.sweeps[slot] += 1;
            }
            self.ring.move_to_back(slot);
        }
        self.ring.front()
    }

    #[inline]
    fn remove(&mut self, slot: Slot, _: &mut impl Slots) {
        self.ring.remove(slot);
    }

    reserves!(ring, sweeps);

    fn clear(&mut self) {
        *self = Self { n: self.n, dirty: self.dirty, ..Self::default() };
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        self.ring.check(slots)
    }
}
