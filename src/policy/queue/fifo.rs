use crate::collections::Queue;
use crate::policy::prelude::*;

/// `fifo`: evicts the oldest entry, and ignores hits.
#[derive(Clone, Debug, Default)]
pub struct Fifo {
    queue: Queue,
}

impl Policy for Fifo {
    // The mark is never read, but it spares shared owners from reporting hits.
    const HITS: Hits = Hits::BIT;

    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.queue.push(slot, slots);
    }

    fn victim(&mut self, _: &mut impl Slots) -> Option<Slot> {
        self.queue.front()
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

    #[inline]
    fn exchange<E: Exchange>(&mut self, hash: u64, mut slots: E) -> Option<E::Departed> {
        Some(slots.renew(self.queue.rotate()?, hash))
    }
}
