use crate::collections::Queue;
use crate::policy::prelude::*;

/// `clock`, also `second-chance`: entries form a ring. The hand clears set reference bits and takes
/// the first entry whose bit is clear. A newcomer goes just behind the hand.
///
/// Corbató, "A Paging Experiment with the Multics System", 1968.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    referenced: bool,
    /// The hand is at the front.
    ring: Queue,
}

impl Clock {
    /// Whether a new entry starts with its bit set, as in hardware. The default is `false`.
    #[must_use]
    pub fn referenced(self, referenced: bool) -> Self {
        Self { referenced, ..self }
    }

    settings!(|policy| { referenced: Some(policy.referenced) });
}

impl Policy for Clock {
    const HITS: Hits = Hits::BIT;

    #[inline]
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.ring.push(slot, slots);
        if self.referenced {
            slots.set_mark(slot, 1);
        }
    }

    #[inline(always)]
    fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
        let mut left = self.ring.len();
        loop {
            let slot = self.ring.front()?;
            if !take_mark(slot, slots) || left == 0 {
                return Some(slot);
            }
            self.ring.rotate();
            left -= 1;
        }
    }

    #[inline]
    fn remove(&mut self, slot: Slot, _: &mut impl Slots) {
        self.ring.remove(slot);
    }

    reserves!(ring);

    fn clear(&mut self) {
        self.ring = Queue::default();
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        self.ring.check(slots)
    }

    #[inline(always)]
    fn exchange<E: Exchange>(&mut self, hash: u64, mut slots: E) -> Option<E::Departed> {
        let slot = self.victim(&mut slots)?;
        self.ring.rotate();
        let departed = slots.renew(slot, hash);
        if self.referenced {
            slots.set_mark(slot, 1);
        }
        Some(departed)
    }
}
