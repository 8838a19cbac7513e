use crate::collections::Queues;
use crate::policy::prelude::*;

const PROBATION: usize = 0;
const PROTECTED: usize = 1;

/// `slru`: segmented LRU. Entries start on probation, and a hit moves them to a protected segment,
/// whose overflow returns to probation. Victims come from probation.
///
/// Karedla, Love and Wherry, "Caching Strategies to Improve Disk System Performance", 1994.
#[derive(Clone, Debug)]
pub struct Slru {
    protected: Share,
    protected_limit: usize,
    segments: Queues<2>,
}

impl Default for Slru {
    fn default() -> Self {
        Self { protected: Share::percent(80), protected_limit: 0, segments: Queues::default() }
    }
}

impl Slru {
    /// The protected segment's share of the capacity, clamped to 0–1. The default is 0.8.
    #[must_use]
    pub fn protected(self, share: f64) -> Self {
        Self { protected: Share::new(share, 1.0), ..self }
    }

    settings!(|policy| { protected: Some(policy.protected) });
}

impl Policy for Slru {
    fn set_capacity(&mut self, capacity: usize) {
        self.protected_limit = self.protected.of(capacity);
    }

    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.segments.push(PROBATION, slot, slots);
    }

    fn hit(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.segments.move_to(PROTECTED, slot, slots);
        self.segments.spill(PROTECTED, PROBATION, self.protected_limit, slots);
    }

    fn victim(&mut self, _: &mut impl Slots) -> Option<Slot> {
        self.segments.front(PROBATION).or(self.segments.front(PROTECTED))
    }

    entries_are_in!(segments);

    reserves!(segments);

    fn clear(&mut self) {
        self.segments = Queues::default();
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        self.segments.check(slots)
    }
}
