use super::directory::{AGAIN, Directory, ONCE};
use crate::policy::prelude::*;

/// `car`: ARC with two clocks in place of its LRU lists, so that a hit only sets a bit. The hand of
/// T1 moves referenced entries to T2.
///
/// Bansal and Modha, "CAR: Clock with Adaptive Replacement", FAST 2004, in the paper's order: the
/// target adapts after the victim is chosen.
#[derive(Clone, Debug, Default)]
pub struct Car {
    directory: Directory,
}

impl Policy for Car {
    const HITS: Hits = Hits::BIT;

    fn set_capacity(&mut self, capacity: usize) {
        self.directory.set_capacity(capacity);
    }

    #[inline]
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        let returning = self.directory.adapt(slots.hash(slot), slots.weight(slot)).is_some();
        self.directory.insert(if returning { AGAIN } else { ONCE }, slot, slots);
    }

    #[inline]
    fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
        let Directory { p, t, .. } = &mut self.directory;
        let mut patience = t.total_len();
        loop {
            let from = if t.weight(ONCE) as f64 >= p.max(1.0) { ONCE } else { AGAIN };
            let slot = t.front(from).or(t.front(1 - from))?;
            if patience == 0 || !take_mark(slot, slots) {
                return Some(slot);
            }
            patience -= 1;
            t.move_to(AGAIN, slot, slots);
        }
    }

    #[inline]
    fn evict(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.directory.evict(slot, slots);
    }

    entries_are_in!(directory.t);

    reserves!(directory.t);

    fn clear(&mut self) {
        *self = Self::default();
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        self.directory.check(slots)
    }
}
