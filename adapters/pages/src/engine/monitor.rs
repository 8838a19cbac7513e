//! Optional watching of accesses: recency stamps, working sets, the miss-ratio curve and the trace. With
//! none of them on, a hit pays one load and one branch.

use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use clockhand::internal::{Padded, Usage, mix};

use super::{Counter, Engine, FileState};
use crate::Result;
use crate::frame::Frame;
use crate::observe::{CurveSampler, Recorder};
use crate::pool::Pool;
use crate::primitives::MutexGuard;
use crate::settings::Settings;

const STAMPS: u8 = 1;
const WORKING_SETS: u8 = 2;
const CURVE: u8 = 4;
const TRACE: u8 = 8;

/// A working set is the pages among a file's latest accesses, this many for each frame of the cache.
const WINDOW_PER_FRAME: u64 = 2;
/// In a cache with more frames than this, working sets are estimated from a sample of the pages.
const EXACT_UP_TO: usize = 2048;
/// A file's misses between steps of the clock that stamps are read from.
const MISSES_PER_EPOCH: u64 = 8;
/// A file is idle after this fraction of a turn without an access.
const IDLE_DIVISOR: u32 = 4;
const DEFAULT_TURN: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(crate) struct Monitor {
    watching: AtomicU8,
    epoch: Padded<AtomicU64>,
    /// One page in 2 to this power is sampled for working sets.
    sample_shift: u32,
    pub(crate) curve: Option<CurveSampler>,
    pub(crate) recorder: Recorder,
}

impl Monitor {
    pub(super) fn new(settings: &Settings) -> Self {
        let measured = settings.track_working_sets
            || settings.allocator.is_measured()
            || settings.load_control.is_some();
        Self {
            watching: (if measured { WORKING_SETS } else { 0 }
                | if settings.track_miss_ratio { CURVE } else { 0 })
            .into(),
            epoch: Padded::default(),
            sample_shift: settings.frames.div_ceil(EXACT_UP_TO).next_power_of_two().ilog2(),
            curve: settings.track_miss_ratio.then(CurveSampler::default),
            recorder: Recorder::default(),
        }
    }

    #[inline]
    pub(super) fn is_watching(&self) -> bool {
        self.watching.load(Relaxed) != 0
    }

    pub(crate) fn tracks_working_sets(&self) -> bool {
        self.watching.load(Relaxed) & WORKING_SETS != 0
    }

    pub(super) fn is_stamping(&self) -> bool {
        self.watching.load(Relaxed) & STAMPS != 0
    }

    pub(crate) fn set_recording(&self, on: bool) {
        self.switch(TRACE, on);
    }

    fn switch(&self, flag: u8, on: bool) {
        if (self.watching.load(Relaxed) & flag != 0) != on {
            if on {
                self.watching.fetch_or(flag, Relaxed)
            } else {
                self.watching.fetch_and(!flag, Relaxed)
            };
        }
    }

    #[inline]
    pub(super) fn note_miss(&self, file_misses: u64) {
        if file_misses.is_multiple_of(MISSES_PER_EPOCH) && self.is_stamping() {
            self.epoch.fetch_add(1, Relaxed);
        }
    }

    pub(super) fn stamp(&self, frame: Frame<'_>) {
        frame.header.epoch.store(self.epoch.load(Relaxed), Relaxed);
    }
}

impl Engine {
    #[inline]
    pub(super) fn observe(&self, file: &FileState, page: u64, frame: Frame<'_>, write: bool) {
        if self.monitor.is_watching() {
            self.observe_closely(file, page, frame.id(), write);
        }
    }

    #[inline(never)]
    fn observe_closely(
        &self,
        file: &FileState,
        page: u64,
        frame: crate::frame::FrameId,
        write: bool,
    ) {
        let (monitor, key) = (&self.monitor, file.key(page).packed());
        let watching = monitor.watching.load(Relaxed);
        if watching & STAMPS != 0 {
            monitor.stamp(self.frames.get(frame));
        }
        if watching & TRACE != 0 {
            monitor.recorder.record(key, write);
        }
        if let Some(curve) = &monitor.curve {
            curve.record(key);
        }
        if watching & WORKING_SETS != 0 {
            let now = file.monitor.accesses.fetch_add(1, Relaxed) + 1;
            if mix(page).trailing_zeros() >= monitor.sample_shift {
                let mut sample = file.monitor.sample.lock();
                sample.set_tau(self.frame_count() as u64 * WINDOW_PER_FRAME);
                sample.touch(page, now);
            }
            if now.is_multiple_of((self.frame_count() as u64 / 2).max(64)) {
                self.rebalance(&mut self.pool.lock());
            }
        }
    }

    /// Brings the budget up to date with the files, and lets it decide shares and turns.
    pub(crate) fn rebalance(&self, pool: &mut Pool) {
        self.monitor.switch(STAMPS, pool.has_local_domains());
        let (now, turn) = (Instant::now(), self.settings.load_control.unwrap_or(DEFAULT_TURN));
        let owners: Vec<_> = pool
            .budget
            .iter()
            .map(|(id, owner)| (id, owner.suspended, owner.usage.accesses))
            .collect();
        for &(id, _, earlier) in &owners {
            let tenant = pool.at(id);
            let accesses = tenant.file.monitor.accesses.load(Relaxed);
            if accesses != earlier || tenant.waiting > 0 {
                tenant.last_active = Some(now);
            }
            let mut sample = tenant.file.monitor.sample.lock();
            sample.advance(accesses);
            let usage = Usage {
                size: self.pages_in(tenant.file.len()),
                accesses,
                faults: tenant.misses,
                working_set: sample.size() << self.monitor.sample_shift,
                idle: tenant.last_active.is_none_or(|last| now - last > turn / IDLE_DIVISOR),
            };
            drop(sample);
            pool.budget.report(id, usage);
        }
        if now - *pool.turn_began.get_or_insert(now) >= turn {
            pool.turn_began = Some(now);
            pool.budget.end_turn();
        }
        pool.budget.rebalance();
        for (id, was_suspended, _) in owners {
            match (was_suspended, pool.budget[id].suspended) {
                (false, true) => pool.at(id).swapped_out = pool.hot_pages(&self.frames, id),
                (true, false) => self.turn.notify_all(),
                _ => {}
            }
        }
    }

    /// Rebalances if the file's size has changed by an eighth since the budget last heard of it.
    pub(super) fn follow_size(&self, pool: &mut Pool, file: &FileState) {
        let known = pool.budget[file.owner].usage.size;
        if self.pages_in(file.len()).abs_diff(known) > known / 8 {
            self.rebalance(pool);
        }
    }

    /// Sleeps while load control keeps the file suspended, then brings its working set back.
    pub(super) fn await_turn<'a>(
        &'a self,
        mut pool: MutexGuard<'a, Pool>,
        file: &FileState,
    ) -> Result<MutexGuard<'a, Pool>> {
        let poll = self.settings.load_control.unwrap_or(DEFAULT_TURN) / IDLE_DIVISOR;
        pool.tenant(file)?.waiting += 1;
        self.count(Counter::FrameWaits, 1);
        while pool.budget[file.owner].suspended {
            pool = self.turn.wait(pool, Some(poll));
            pool.tenant(file)?;
            // The files that run may have gone quiet, and then nobody else would end their turn.
            self.rebalance(&mut pool);
        }
        let tenant = pool.at(file.owner);
        tenant.waiting -= 1;
        let mut pages = std::mem::take(&mut tenant.swapped_out);
        drop(pool);
        pages.sort_unstable();
        // Only a hint: a page that cannot be read now is reported when it is asked for.
        let _ = self.prefetch(file, &pages);
        Ok(self.pool.lock())
    }
}
