use crate::collections::Queue;
use crate::policy::prelude::*;

/// `mru`: evicts the most recently used entry, which suits loops and little else.
#[derive(Clone, Debug, Default)]
pub struct Mru {
    queue: Queue,
}

impl Policy for Mru {
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.queue.push(slot, slots);
    }

    fn victim(&mut self, _: &mut impl Slots) -> Option<Slot> {
        self.queue.back()
    }

    fn hit(&mut self, slot: Slot, _: &mut impl Slots) {
        self.queue.move_to_back(slot);
    }

    fn remove(&mut self, slot: Slot, _: &mut impl Slots) {
        self.queue.remove(slot);
    }

    reserves!(queue);

    fn clear(&mut self) {
        *self = Self::default();
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        self.queue.check(slots)
    }
}
