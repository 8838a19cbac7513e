use crate::collections::Queue;
use crate::policy::prelude::*;

/// `lru`: evicts the least recently used entry. Exact, and O(1).
#[derive(Clone, Debug, Default)]
pub struct Lru {
    queue: Queue,
    /// The entry of the latest hit, if it has yet to move to the back. It moves first thing in the next operation,
    /// by when its links are in the processor's cache.
    moving: Option<Slot>,
}

impl Lru {
    /// The tracked slots, least recently used first.
    pub(crate) fn order(&self) -> impl DoubleEndedIterator<Item = Slot> {
        let staying = self.queue.iter().filter(|&slot| Some(slot) != self.moving);
        Counted { slots: staying.chain(self.moving), left: self.queue.len() }
    }

    /// Makes the tracked `slot` the least recently used.
    pub(crate) fn demote(&mut self, slot: Slot) {
        self.settled().move_to_front(slot);
    }

    /// The queue, with every hit in it.
    #[inline(always)]
    fn settled(&mut self) -> &mut Queue {
        if let Some(slot) = self.moving {
            self.moving = None;
            self.queue.move_to_back(slot);
        }
        &mut self.queue
    }
}

impl Policy for Lru {
    #[inline]
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.settled().push(slot, slots);
    }

    #[inline(always)]
    fn hit(&mut self, slot: Slot, _: &mut impl Slots) {
        self.queue.prefetch(slot);
        if let Some(earlier) = self.moving.replace(slot) {
            self.queue.move_to_back(earlier);
        }
    }

    #[inline]
    fn victim(&mut self, _: &mut impl Slots) -> Option<Slot> {
        self.settled().front()
    }

    #[inline]
    fn remove(&mut self, slot: Slot, _: &mut impl Slots) {
        self.settled().remove(slot);
    }

    reserves!(queue);

    fn clear(&mut self) {
        *self = Self::default();
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        ensure(self.moving.is_none_or(|slot| slots.is_tracked(slot)), "a hit outlived its entry")?;
        self.queue.check(slots)
    }

    #[inline(always)]
    fn exchange<E: Exchange>(&mut self, hash: u64, mut slots: E) -> Option<E::Departed> {
        let queue = self.settled();
        let (victim, next) = (queue.rotate()?, queue.front()?);
        // Hits scatter the order, so the processor cannot guess where the next victim is.
        queue.prefetch(next);
        slots.prefetch(next);
        Some(slots.renew(victim, hash))
    }
}

/// Slots whose number is known, so that collecting them allocates once.
struct Counted<I> {
    slots: I,
    left: usize,
}

impl<I: Iterator<Item = Slot>> Iterator for Counted<I> {
    type Item = Slot;

    fn next(&mut self) -> Option<Slot> {
        self.left = self.left.checked_sub(1)?;
        self.slots.next()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl<I: DoubleEndedIterator<Item = Slot>> DoubleEndedIterator for Counted<I> {
    fn next_back(&mut self) -> Option<Slot> {
        self.left = self.left.checked_sub(1)?;
        self.slots.next_back()
    }
}
