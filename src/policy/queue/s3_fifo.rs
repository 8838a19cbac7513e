use crate::collections::{Ghosts, Queues};
use crate::policy::prelude::*;

const SMALL: usize = 0;
const MAIN: usize = 1;
const MAX_COUNT: u8 = 3;
const HITS_TO_PROMOTE: u8 = 2;

/// `s3-fifo`: a small FIFO filters out keys that are used once or twice; a main FIFO requeues
/// entries that were hit; a ghost FIFO sends returning keys straight to main.
///
/// Yang, Zhang, Qiu, Yue and Rashmi, "FIFO Queues Are All You Need for Cache Eviction", SOSP 2023.
/// As in the authors' simulator, two hits promote, and until the first eviction newcomers go to
/// main once small is full.
#[derive(Clone, Debug, Default)]
pub struct S3Fifo {
    small_limit: usize,
    main_limit: usize,
    ghost_limit: usize,
    queues: Queues<2>,
    ghosts: Ghosts,
    returning: bool,
    has_evicted: bool,
}

impl Policy for S3Fifo {
    const HITS: Hits = Hits::up_to(MAX_COUNT);

    fn set_capacity(&mut self, capacity: usize) {
        self.small_limit = Share::percent(10).of(capacity);
        self.main_limit = capacity - self.small_limit;
        self.ghost_limit = Share::percent(90).of(capacity);
        self.ghosts.trim(0, self.ghost_limit as u128);
    }

    #[inline]
    fn prepare(&mut self, hash: u64, _: usize) {
        self.returning = self.ghosts.take(hash).is_some();
    }

    #[inline]
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        let filling_main = !self.has_evicted && self.queues.weight(SMALL) >= self.small_limit;
        let queue = if take(&mut self.returning) || filling_main { MAIN } else { SMALL };
        self.queues.push(queue, slot, slots);
    }

    #[inline]
    fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
        if self.queues.weight(MAIN) <= self.main_limit {
            while let Some(slot) = self.queues.front(SMALL) {
                if slots.mark(slot) < HITS_TO_PROMOTE {
                    return Some(slot);
                }
                slots.set_mark(slot, 0);
                self.queues.move_front(SMALL, MAIN, slots);
            }
        }
        for _ in 0..self.queues.len(MAIN).saturating_mul(MAX_COUNT.into()) {
            let slot = self.queues.front(MAIN)?;
            let Some(count) = slots.mark(slot).checked_sub(1) else { break };
            slots.set_mark(slot, count);
            self.queues.move_front(MAIN, MAIN, slots);
        }
        self.queues.front(MAIN)
    }

    #[inline]
    fn evict(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.has_evicted = true;
        if self.queues.remove(slot, slots) == SMALL {
            self.ghosts.push(0, slot, slots, self.ghost_limit);
            self.ghosts.trim(0, self.ghost_limit as u128);
        }
    }

    entries_are_in!(queues);

    reserves!(queues);

    fn clear(&mut self) {
        *self = Self::default();
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        self.ghosts.check(self.ghost_limit as u128)?;
        self.queues.check(slots)
    }
}
