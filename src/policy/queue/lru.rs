use crate::collections::Queue;
use crate::policy::prelude::*;

/// `lru`: evicts the least recently used entry. Exact, and O(1).
#[derive(Clone, Debug, Default)]
pub struct Lru {
    queue: Queue,
}

impl Lru {
    /// The tracked slots, least recently used first.
    pub(crate) fn order(&self) -> impl DoubleEndedIterator<Item = Slot> {
        self.queue.iter()
    }
}

impl Policy for Lru {
    #[inline]
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.queue.push(slot, slots);
    }

    #[inline(always)]
    fn hit(&mut self, slot: Slot, _: &mut impl Slots) {
        self.queue.move_to_back(slot);
    }

    #[inline]
    fn victim(&mut self, _: &mut impl Slots) -> Option<Slot> {
        self.queue.front()
    }

    #[inline]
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

    #[inline(always)]
    fn exchange<E: Exchange>(&mut self, hash: u64, mut slots: E) -> Option<E::Departed> {
        slots.claim(self.queue.front()?)?;
        Some(slots.renew(self.queue.rotate()?, hash))
    }
}
