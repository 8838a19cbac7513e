use crate::collections::Queues;
use crate::policy::prelude::*;

/// The arc of the ring from the back hand to the front hand.
const BETWEEN: usize = 0;
/// The rest of the ring, starting at the front hand.
const AHEAD: usize = 1;

/// `two-handed-clock`: a front hand clears reference bits, and a back hand that follows it evicts
/// what is still clear. The spread between them is how long an entry has to prove itself.
///
/// From the page daemon of 4.3BSD.
#[derive(Clone, Debug)]
pub struct TwoHandedClock {
    spread: Share,
    gap: usize,
    ring: Queues<2>,
}

impl Default for TwoHandedClock {
    fn default() -> Self {
        Self { spread: Share::percent(50), gap: 0, ring: Queues::default() }
    }
}

impl TwoHandedClock {
    /// The distance between the hands as a share of the capacity, clamped to 0–1. The default is 0.5.
    #[must_use]
    pub fn spread(self, share: f64) -> Self {
        Self { spread: Share::new(share, 1.0), ..self }
    }

    settings!(|policy| { spread: Some(policy.spread) });
}

impl Policy for TwoHandedClock {
    const HITS: Hits = Hits::BIT;

    fn set_capacity(&mut self, capacity: usize) {
        self.gap = self.spread.of(capacity);
    }

    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.ring.push(AHEAD, slot, slots);
    }

    fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
        let mut patience = self.ring.total_len();
        loop {
            while self.ring.weight(BETWEEN) <= self.gap
                && let Some(slot) = self.ring.front(AHEAD)
            {
                slots.set_mark(slot, 0);
                self.ring.move_to(BETWEEN, slot, slots);
            }
            let slot = self.ring.front(BETWEEN)?;
            if slots.mark(slot) == 0 || patience == 0 {
                return Some(slot);
            }
            patience -= 1;
            self.ring.move_to(AHEAD, slot, slots);
        }
    }

    entries_are_in!(ring);

    reserves!(ring);

    fn clear(&mut self) {
        self.ring = Queues::default();
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        self.ring.check(slots)
    }
}
