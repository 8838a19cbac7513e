//! The newest part of the trial queue, where a hit belongs to the burst that brought the entry in.

use crate::collections::Queues;
use crate::policy::prelude::*;

/// It is a boundary within the queue, so an entry that outgrows it is not moved.
#[derive(Clone, Debug, Default)]
pub(super) struct Burst {
    /// Meaningless while `len` is 0.
    oldest: Slot,
    pub(super) len: usize,
    pub(super) weight: usize,
}

impl Burst {
    /// Takes in the queue's newest entry.
    #[inline(always)]
    pub(super) fn push(&mut self, slot: Slot, slots: &impl Slots) {
        if self.len == 0 {
            self.oldest = slot;
        }
        self.len += 1;
        self.weight += slots.weight(slot);
    }

    /// Lets go of a member that is still linked.
    #[inline(always)]
    pub(super) fn remove(&mut self, slot: Slot, queues: &Queues<2>, slots: &impl Slots) {
        if self.oldest == slot {
            self.oldest = queues.newer(slot);
        }
        self.len -= 1;
        self.weight -= slots.weight(slot);
    }

    /// The oldest member, if the members weigh more than `limit`.
    #[inline(always)]
    pub(super) fn excess(&self, limit: usize) -> Option<Slot> {
        (self.weight > limit).then_some(self.oldest)
    }

    /// Checks that the members are the newest of `queue`, and that just those are `flagged`.
    pub(super) fn check(
        &self,
        queue: impl DoubleEndedIterator<Item = Slot> + Clone,
        flagged: impl Fn(Slot) -> bool,
        slots: &impl Slots,
    ) -> Result<(), InvariantError> {
        let members = queue.clone().rev().take(self.len);
        let weight: usize = members.clone().map(|slot| slots.weight(slot)).sum();
        ensure(
            (members.clone().count(), weight) == (self.len, self.weight)
                && members.last().is_none_or(|slot| slot == self.oldest)
                && queue.rev().enumerate().all(|(age, slot)| flagged(slot) == (age < self.len)),
            "the burst is out of step with the trial queue",
        )
    }
}
