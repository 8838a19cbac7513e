//! Event counts, kept per thread so that counting shares no cache line.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::{Engine, hits::HitBuffer};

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

#[derive(Debug, Default)]
pub(super) struct Lane {
    pub(super) counts: [AtomicU64; Counter::WritebackWaits as usize + 1],
    pub(super) hits: HitBuffer,
}

impl Engine {
    #[inline]
    pub(super) fn count(&self, counter: Counter, amount: usize) {
        let lane = self.lanes.mine();
        lane.add(&lane.state.counts[counter as usize], amount as u64);
    }

    pub(crate) fn total(&self, counter: Counter) -> u64 {
        self.lanes.iter().map(|lane| lane.counts[counter as usize].load(Relaxed)).sum()
    }
}
