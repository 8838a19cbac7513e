use crate::collections::{Queues, Sketch};
use crate::policy::prelude::*;

const WINDOW: usize = 0;
const PROBATION: usize = 1;
const PROTECTED: usize = 2;

/// `w-tinylfu`: newcomers enter an LRU window. On leaving it, each displaces the victim of a
/// segmented LRU only if a sketch of recent accesses says that it is the more popular. The window's
/// size climbs towards a better hit ratio.
///
/// Einziger, Friedman and Manes, "TinyLFU", ACM ToS 2017; with Eytan, "Adaptive Software Cache
/// Management", Middleware 2018. The sketch ages gradually instead of all at once.
#[derive(Clone, Debug, Default)]
pub struct WTinyLfu {
    capacity: usize,
    window_limit: usize,
    protected_limit: usize,
    incoming_weight: usize,
    queues: Queues<3>,
    sketch: Sketch,
    climber: Climber,
}

/// Hill climbing: keep moving the window's share while the hit ratio improves, else turn round.
#[derive(Clone, Debug)]
struct Climber {
    share: f64,
    step: f64,
    hits: usize,
    requests: usize,
    last_ratio: f64,
}

impl Default for Climber {
    fn default() -> Self {
        Self {
            share: Self::MIN_SHARE,
            step: Self::FULL_STEP,
            hits: 0,
            requests: 0,
            last_ratio: 0.0,
        }
    }
}

impl Climber {
    const MIN_SHARE: f64 = 0.01;
    const MAX_SHARE: f64 = 0.8;
    const FULL_STEP: f64 = 0.0625;
    const STEP_DECAY: f64 = 0.98;
    /// A change of hit ratio this large means a new workload, and restores the full step.
    const NEW_WORKLOAD: f64 = 0.05;
    const REQUESTS_PER_ENTRY: usize = 10;

    /// Counts a request, and tells whether the share moved.
    #[inline]
    fn observe(&mut self, hit: bool, entries: usize) -> bool {
        self.hits += usize::from(hit);
        self.requests += 1;
        if self.requests < entries.saturating_mul(Self::REQUESTS_PER_ENTRY) {
            return false;
        }
        let ratio = take(&mut self.hits) as f64 / take(&mut self.requests) as f64;
        let change = ratio - core::mem::replace(&mut self.last_ratio, ratio);
        let size = if change.abs() >= Self::NEW_WORKLOAD {
            Self::FULL_STEP
        } else {
            self.step.abs() * Self::STEP_DECAY
        };
        self.step = if (change >= 0.0) == self.step.is_sign_positive() { size } else { -size };
        self.share = (self.share + self.step).clamp(Self::MIN_SHARE, Self::MAX_SHARE);
        true
    }
}

impl WTinyLfu {
    #[inline]
    fn observe(&mut self, slot: Slot, hit: bool, slots: &impl Slots) {
        self.sketch.add(slots.hash(slot));
        if self.climber.observe(hit, self.queues.total_len()) {
            self.set_capacity(self.capacity);
        }
    }
}

impl Policy for WTinyLfu {
    fn set_capacity(&mut self, capacity: usize) {
        self.capacity = capacity;
        self.window_limit = ((capacity as f64 * self.climber.share) as usize).max(1);
        self.protected_limit = Share::percent(80).of(capacity.saturating_sub(self.window_limit));
    }

    fn prepare(&mut self, _: u64, weight: usize) {
        self.incoming_weight = weight;
    }

    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.incoming_weight = 0;
        self.queues.push(WINDOW, slot, slots);
        self.queues.spill(WINDOW, PROBATION, self.window_limit, slots);
        self.sketch.cover(slots.span());
        self.observe(slot, false, slots);
    }

    fn hit(&mut self, slot: Slot, slots: &mut impl Slots) {
        let queue = if self.queues.home(slot) == WINDOW { WINDOW } else { PROTECTED };
        self.queues.move_to(queue, slot, slots);
        self.queues.spill(PROTECTED, PROBATION, self.protected_limit, slots);
        self.observe(slot, true, slots);
    }

    fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
        let candidate = self.queues.front(WINDOW);
        let Some(resident) = self.queues.front(PROBATION).or(self.queues.front(PROTECTED)) else {
            return candidate;
        };
        let window_overflows =
            self.queues.weight(WINDOW).saturating_add(self.incoming_weight.max(1))
                > self.window_limit;
        if let Some(candidate) = candidate.filter(|_| window_overflows) {
            if self.sketch.count(slots.hash(candidate)) <= self.sketch.count(slots.hash(resident)) {
                return Some(candidate);
            }
            self.queues.move_to(PROBATION, candidate, slots);
        }
        Some(resident)
    }

    entries_are_in!(queues);

    reserves!(queues, sketch);

    fn clear(&mut self) {
        *self = Self::default();
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        self.queues.check(slots)
    }
}
