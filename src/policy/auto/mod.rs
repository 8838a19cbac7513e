mod burst;
mod history;
mod standing;

use burst::Burst;
use history::{Ghost, History};
use standing::Standing;

use crate::collections::{Column, Queues};
use crate::policy::prelude::*;

/// A hit here, after the burst, earns a place in main.
const TRIAL: usize = 0;
const MAIN: usize = 1;

const MAX_COUNT: u8 = 2;
/// The trial queue's share of the capacity: at the start, at least, and at most.
const FIRST_SHARE: f64 = 0.1;
const MIN_SHARE: f64 = 0.02;
const MAX_SHARE: f64 = 0.9;
/// One part in this many of the cache is "a little": the longest burst, and the margin of a near miss.
const LITTLE: usize = 20;
/// The burst is at most one part in this many of the trial queue.
const BURST_PARTS: usize = 4;
/// A near miss moves the trial queue's size by this many entries.
const STEP: f64 = 3.0;
const GHOSTS_PER_ENTRY: usize = 4;
/// Main goes by recency while more than this share of trials is passed, and then lets an entry idle for so
/// many extra turns.
const MOSTLY: Share = Share::percent(60);
const IDLE_TURNS: u32 = 2;

/// What to look for in each history, for a key that has missed.
#[derive(Clone, Copy, Debug)]
struct Inquiry {
    trial: Ghost,
    main: Ghost,
}

/// `auto`, the default: a trial FIFO in front of a main clock, which tunes itself.
///
/// - A newcomer waits in the trial queue, and moves to main only if it is hit there. Hits just after its
///   arrival do not count. So one-time keys, scans and bursts never reach main.
/// - A key that returns after a failed trial goes to main without another, if it came back sooner than main's
///   next victim has been idle. So a loop cannot push out the part of itself that is cached.
/// - A key that returns just after leaving either queue shows that the queue was a little too short, and
///   lengthens it. So the trial queue grows until it acts like LRU where recency rules.
/// - Main keeps an entry for one turn of the hand per hit, up to two. While most trials are passed it counts
///   idle turns instead, as Nth chance does, which follows a moving working set more closely.
/// - An idle dirty entry gets one more turn than a clean one, since evicting it costs a write.
///
/// Its decisions may improve between releases. They depend only on the accesses and the keys' hashes.
#[derive(Clone, Debug)]
pub struct Auto {
    capacity: usize,
    trial_share: f64,
    /// The weights of the whole trial queue and of its burst, from the two above.
    trial_target: usize,
    burst_limit: usize,
    queues: Queues<2>,
    burst: Burst,
    standings: Column<Standing>,
    trial_ghosts: History,
    main_ghosts: History,
    /// The number of entries that the histories were sized for. 0 until the first eviction.
    planned: usize,
    /// For the entry that is about to be inserted.
    prepared: Option<Inquiry>,
    /// The latest entry. The next miss judges it, when its ghosts have arrived from memory.
    newcomer: Option<(Slot, Inquiry)>,
    /// Trials that ended, and those that were passed, in this round of one for each entry.
    trials: (usize, usize),
    /// Most trials of the last round were passed, so hits tell entries apart by when, not how often.
    by_recency: bool,
}

impl Default for Auto {
    fn default() -> Self {
        Self {
            capacity: 0,
            trial_share: FIRST_SHARE,
            trial_target: 0,
            burst_limit: 0,
            queues: Queues::default(),
            burst: Burst::default(),
            standings: Column::default(),
            trial_ghosts: History::default(),
            main_ghosts: History::default(),
            planned: 0,
            prepared: None,
            newcomer: None,
            trials: (0, 0),
            by_recency: false,
        }
    }
}

impl Auto {
    /// Moves the trial queue's target by `weight`.
    fn steer(&mut self, weight: f64) {
        self.trial_share =
            (self.trial_share + weight / self.capacity.max(1) as f64).clamp(MIN_SHARE, MAX_SHARE);
        self.trial_target = ((self.trial_share * self.capacity as f64) as usize).max(1);
        self.burst_limit = (self.trial_target / BURST_PARTS).min(self.capacity / LITTLE).max(1);
    }

    /// The standing of an entry that has just shown its worth.
    #[inline]
    fn fresh_standing(&self) -> Standing {
        Standing::new(self.trial_ghosts.now, if self.by_recency { IDLE_TURNS } else { 0 })
    }

    /// Makes `slot`, the oldest entry of `from`, the newest of main.
    #[inline(always)]
    fn requeue_in_main(&mut self, from: usize, slot: Slot, standing: Standing, slots: &impl Slots) {
        self.queues.move_front(from, MAIN, slots);
        self.standings[slot] = standing;
    }

    #[inline]
    fn end_trial(&mut self, passed: bool) {
        let (ended, passes) = (self.trials.0 + 1, self.trials.1 + usize::from(passed));
        self.trials = if ended < self.planned { (ended, passes) } else { (0, 0) };
        if ended >= self.planned {
            self.by_recency = passes > MOSTLY.of(ended) && self.planned != 0;
            if self.planned != 0 && !(self.trial_ghosts.has_room() && self.main_ghosts.has_room()) {
                // There was no memory for it last time.
                self.plan_history(self.planned);
            }
        }
    }

    /// The oldest entry of the trial queue that is past its burst.
    #[inline(always)]
    fn oldest_on_trial(&self) -> Option<Slot> {
        self.queues.front(TRIAL).filter(|_| self.queues.len(TRIAL) > self.burst.len)
    }

    /// Starts the trial of `slot`, which is the newest of that queue.
    #[inline(always)]
    fn start_trial(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.standings[slot] = Standing::IN_BURST;
        self.burst.push(slot, slots);
        while let Some(oldest) = self.burst.excess(self.burst_limit) {
            self.burst.remove(oldest, &self.queues, slots);
            self.standings[oldest] = Standing::ON_TRIAL;
            slots.set_mark(oldest, 0);
        }
    }

    #[inline(always)]
    fn is_in_burst(&self, slot: Slot) -> bool {
        self.queues.home(slot) == TRIAL && self.standings[slot] == Standing::IN_BURST
    }

    #[inline(always)]
    fn leave_burst(&mut self, slot: Slot, slots: &impl Slots) {
        if self.is_in_burst(slot) {
            self.burst.remove(slot, &self.queues, slots);
        }
    }

    #[inline(always)]
    fn inquire(&self, hash: u64) -> Inquiry {
        Inquiry { trial: self.trial_ghosts.ghost(hash), main: self.main_ghosts.ghost(hash) }
    }

    /// Learns from the newcomer's ghost, and moves it to main if it came back soon enough.
    #[inline(always)]
    fn judge_newcomer(&mut self, slots: &impl Slots) {
        let Some((slot, inquiry)) = self.newcomer.take() else { return };
        let entries = self.queues.total_len();
        let is_near = |ago: u64| ago < (entries / LITTLE).max(1) as u64;
        if let Some(ago) = self.trial_ghosts.take(inquiry.trial) {
            if is_near(ago) {
                self.steer(STEP * slots.weight(slot) as f64);
            }
            let since_arrival = ago + self.queues.len(TRIAL) as u64;
            let idle = |slot| self.standings[slot].age(self.trial_ghosts.now);
            if self.queues.front(MAIN).is_none_or(|victim| since_arrival < idle(victim)) {
                self.leave_burst(slot, slots);
                self.queues.move_to(MAIN, slot, slots);
                self.standings[slot] = self.fresh_standing();
            }
        } else if self.main_ghosts.take(inquiry.main).is_some_and(is_near) {
            self.steer(-STEP * slots.weight(slot) as f64);
        }
    }

    /// Remembers a victim from `queue`, which is still counted there.
    #[inline(always)]
    fn remember(&mut self, queue: usize, hash: u64) {
        let entries = self.queues.total_len();
        if entries > self.planned + self.planned / 2 {
            self.plan_history(entries);
        }
        if queue == MAIN {
            self.main_ghosts.push(hash);
        } else {
            self.trial_ghosts.push(hash);
            self.end_trial(false);
        }
    }

    #[cold]
    fn plan_history(&mut self, entries: usize) {
        self.planned = entries;
        self.trial_ghosts.reset(entries.saturating_mul(GHOSTS_PER_ENTRY));
        self.main_ghosts.reset(2 * entries.div_ceil(LITTLE));
    }
}

impl Policy for Auto {
    const HITS: Hits = Hits::up_to(MAX_COUNT);

    fn set_capacity(&mut self, capacity: usize) {
        self.capacity = capacity;
        self.steer(0.0);
        if capacity < self.planned / 2 {
            self.plan_history(capacity);
        }
    }

    #[inline]
    fn prepare(&mut self, hash: u64, _weight: usize) {
        self.prepared = Some(self.inquire(hash));
    }

    #[inline]
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.judge_newcomer(slots);
        self.newcomer = self.prepared.take().map(|inquiry| (slot, inquiry));
        self.standings.cover(slot, slots.span());
        self.queues.push(TRIAL, slot, slots);
        self.start_trial(slot, slots);
        // While the cache first fills, main has room for everyone.
        while self.planned == 0
            && self.queues.weight(TRIAL) > self.trial_target
            && let Some(oldest) = self.oldest_on_trial()
        {
            self.requeue_in_main(TRIAL, oldest, self.fresh_standing(), slots);
        }
    }

    #[inline(always)]
    fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
        self.judge_newcomer(slots);
        while self.queues.weight(TRIAL) >= self.trial_target || self.queues.len(MAIN) == 0 {
            let Some(slot) = self.oldest_on_trial() else { return self.queues.front(TRIAL) };
            if !take_mark(slot, slots) {
                return Some(slot);
            }
            self.end_trial(true);
            self.requeue_in_main(TRIAL, slot, self.fresh_standing(), slots);
        }
        let most_turns = usize::from(MAX_COUNT) + IDLE_TURNS as usize + 1;
        for _ in 0..self.queues.len(MAIN).saturating_mul(most_turns) {
            let slot = self.queues.front(MAIN)?;
            let standing = if let Some(count) = slots.mark(slot).checked_sub(1) {
                slots.set_mark(slot, if self.by_recency { 0 } else { count });
                self.fresh_standing()
            } else if let Some(standing) =
                self.standings[slot].after_idle_turn(slots.is_dirty(slot))
            {
                standing
            } else {
                break;
            };
            self.requeue_in_main(MAIN, slot, standing, slots);
        }
        self.queues.front(MAIN)
    }

    #[inline]
    fn evict(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.remember(self.queues.home(slot), slots.hash(slot));
        self.remove(slot, slots);
    }

    #[inline]
    fn remove(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.newcomer.take_if(|newcomer| newcomer.0 == slot);
        self.leave_burst(slot, slots);
        self.queues.remove(slot, slots);
    }

    fn reweigh(&mut self, slot: Slot, old: usize, slots: &mut impl Slots) {
        if self.is_in_burst(slot) {
            self.burst.weight = self.burst.weight - old + slots.weight(slot);
        }
        self.queues.reweigh(slot, old, slots);
    }

    reserves!(queues, standings);

    fn clear(&mut self) {
        *self = Self::default();
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        self.queues.check(slots)?;
        ensure(
            self.newcomer.is_none_or(|(slot, _)| slots.is_tracked(slot)),
            "the newcomer has left",
        )?;
        self.burst.check(self.queues.iter(TRIAL), |slot| self.is_in_burst(slot), slots)
    }

    #[inline(always)]
    fn before_miss(&self, entry: impl Fn(Slot)) {
        for slot in [self.queues.front(TRIAL), self.burst.excess(0), self.queues.front(MAIN)] {
            slot.inspect(|&slot| {
                entry(slot);
                self.queues.prefetch(slot);
            });
        }
        self.trial_ghosts.prefetch_with(self.newcomer.map(|(_, inquiry)| inquiry.trial));
    }

    #[inline(always)]
    fn exchange<E: Exchange>(&mut self, hash: u64, mut slots: E) -> Option<E::Departed> {
        let inquiry = self.inquire(hash);
        let Some(slot) = self.victim(&mut slots) else {
            self.prepared = Some(inquiry);
            return None;
        };
        let departed = if self.oldest_on_trial() == Some(slot) {
            // One trial ends and the next starts in the same slot, so the queue only turns.
            self.remember(TRIAL, slots.hash(slot));
            self.queues.move_front(TRIAL, TRIAL, &slots);
            let departed = slots.renew(slot, hash);
            self.start_trial(slot, &mut slots);
            departed
        } else {
            hand_over(self, slot, hash, slots)
        };
        (self.prepared, self.newcomer) = (None, Some((slot, inquiry)));
        Some(departed)
    }
}
