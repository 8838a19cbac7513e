use crate::collections::Queue;
use crate::policy::prelude::*;

/// `sieve`: a FIFO queue whose hand moves from old to new, clearing visited bits and taking the
/// first unvisited entry. Survivors stay in place, so newcomers are sifted out quickly.
///
/// Zhang, Yang, Yue, Vigfusson and Rashmi, "SIEVE is Simpler than LRU", NSDI 2024.
#[derive(Clone, Debug, Default)]
pub struct Sieve {
    queue: Queue,
    /// `None` stands for the oldest entry.
    hand: Option<Slot>,
}

impl Policy for Sieve {
    const HITS: Hits = Hits::BIT;

    #[inline]
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.queue.push(slot, slots);
    }

    #[inline]
    fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
        let mut slot = self.hand.or(self.queue.front())?;
        for _ in 0..self.queue.len() {
            if !take_mark(slot, slots) {
                break;
            }
            slot = self.queue.newer(slot);
        }
        self.hand = Some(slot);
        self.hand
    }

    #[inline]
    fn remove(&mut self, slot: Slot, _: &mut impl Slots) {
        if self.hand == Some(slot) {
            self.hand = (self.queue.back() != Some(slot)).then(|| self.queue.newer(slot));
        }
        self.queue.remove(slot);
    }

    reserves!(queue);

    fn clear(&mut self) {
        *self = Self::default();
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        ensure(self.hand.is_none_or(|slot| slots.is_tracked(slot)), "the hand rests on no entry")?;
        self.queue.check(slots)
    }
}
