//! Counting events, and watching requests for working sets, the miss-ratio curve and the trace. With none of those
//! three on, a hit pays one load and one branch for them.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use clockhand::internal::{Lane, Lanes, Tally};

use super::curve::{CurveSampler, MissRatioCurve};
use super::recorder::Recorder;
use super::stats::Stats;
use crate::file::File;
use crate::pool::Pool;
use crate::settings::Settings;

const WORKING_SETS: u8 = 1;
const CURVE: u8 = 2;
const TRACE: u8 = 4;
/// A file tells the pool of its measured requests this many at a time.
const REQUESTS_PER_NOTE: u64 = 64;

#[derive(Clone, Copy, Debug)]
pub(crate) enum Counter {
    Hits,
    Misses,
    Rescues,
    PrefetchHits,
    DeviceReads,
    PagesRead,
    DeviceWrites,
    PagesWritten,
    PagesWrittenByDaemon,
    PagesFlushed,
    WriteErrors,
    Syncs,
    FrameWaits,
    LatchWaits,
    WritebackWaits,
}

type Tallies = [Tally; Counter::WritebackWaits as usize + 1];

/// One thread's counts. They are kept apart so that counting shares no cache line.
pub(crate) struct Counts<'a>(Lane<'a, Tallies>);

impl Counts<'_> {
    #[inline(always)]
    pub(crate) fn add(&self, counter: Counter, amount: usize) {
        self.0.add(&self.0.state[counter as usize], amount);
    }
}

#[derive(Debug)]
pub(crate) struct Monitor {
    watching: AtomicU8,
    lanes: Lanes<Tallies>,
    curve: Option<CurveSampler>,
    recorder: Recorder,
}

impl Monitor {
    pub(crate) fn new(settings: &Settings) -> Self {
        let working_sets = if settings.measures_working_sets() { WORKING_SETS } else { 0 };
        Self {
            watching: (working_sets | if settings.track_miss_ratio { CURVE } else { 0 }).into(),
            lanes: Lanes::default(),
            curve: settings.track_miss_ratio.then(CurveSampler::default),
            recorder: Recorder::new(settings.page_size),
        }
    }

    #[inline]
    pub(crate) fn count(&self, counter: Counter, amount: usize) {
        self.counts().add(counter, amount);
    }

    #[inline]
    pub(crate) fn counts(&self) -> Counts<'_> {
        Counts(self.lanes.mine())
    }

    /// The thread's counts, if counting is all that a request needs, and no other thread shares them.
    #[inline(always)]
    pub(crate) fn plain_counts(&self) -> Option<Counts<'_>> {
        if self.watching.load(Relaxed) == 0 { self.lanes.owned().map(Counts) } else { None }
    }

    /// Notes a request that has its latch.
    #[inline]
    pub(crate) fn observe(&self, pool: &Pool, file: &File, page: u64, is_write: bool) {
        if self.watching.load(Relaxed) != 0 {
            self.observe_closely(pool, file, page, is_write);
        }
    }

    #[inline(never)]
    fn observe_closely(&self, pool: &Pool, file: &File, page: u64, is_write: bool) {
        let (watching, key) = (self.watching.load(Relaxed), file.key(page).packed());
        if watching & TRACE != 0 {
            self.recorder.record(key, is_write, file.extent.page_size());
        }
        if let Some(curve) = &self.curve {
            curve.record(key, file.class.weight());
        }
        if watching & WORKING_SETS != 0
            && file
                .meter
                .record(page, file.class.pages_in(pool.size()).max(1))
                .is_multiple_of(REQUESTS_PER_NOTE)
        {
            pool.note_requests(REQUESTS_PER_NOTE as usize);
        }
    }

    /// Notes a file's page size, before any request for it.
    pub(crate) fn note_page_size(&self, size: usize) {
        self.recorder.note_page_size(size);
    }

    /// False if a recording is already running.
    pub(crate) fn start_trace(&self, writer: Box<dyn Write + Send>) -> bool {
        let has_started = self.recorder.start(writer);
        self.watching.fetch_or(TRACE, Relaxed);
        has_started
    }

    pub(crate) fn stop_trace(&self) -> io::Result<()> {
        self.watching.fetch_and(!TRACE, Relaxed);
        self.recorder.stop()
    }

    pub(crate) fn curve(&self) -> Option<MissRatioCurve> {
        let requests =
            [Counter::Hits, Counter::Rescues, Counter::Misses].map(|counter| self.total(counter));
        self.curve.as_ref().map(|sampler| sampler.curve(requests.iter().sum()))
    }

    fn total(&self, counter: Counter) -> u64 {
        self.lanes.iter().map(|lane| lane[counter as usize].get()).sum()
    }

    pub(crate) fn stats(&self, pool: &Pool) -> Stats {
        let census = pool.census();
        Stats {
            hits: self.total(Counter::Hits),
            rescues: self.total(Counter::Rescues),
            misses: self.total(Counter::Misses),
            prefetch_hits: self.total(Counter::PrefetchHits),
            evictions: census.evictions,
            device_reads: self.total(Counter::DeviceReads),
            pages_read: self.total(Counter::PagesRead),
            device_writes: self.total(Counter::DeviceWrites),
            pages_written: self.total(Counter::PagesWritten),
            pages_written_by_daemon: self.total(Counter::PagesWrittenByDaemon),
            pages_flushed: self.total(Counter::PagesFlushed),
            write_errors: self.total(Counter::WriteErrors),
            syncs: self.total(Counter::Syncs),
            frame_waits: self.total(Counter::FrameWaits),
            latch_waits: self.total(Counter::LatchWaits),
            writeback_waits: self.total(Counter::WritebackWaits),
            frames: census.frames,
            frames_in_use: census.frames - census.free - census.modified,
            free_pool: census.free,
            modified_pool: census.modified,
            dirty: census.dirty,
            thrashing: census.is_thrashing,
        }
    }
}
