//! Event counts, kept per thread so that counting shares no cache line.

use clockhand::internal::{HitBuffer, Tally};

use super::Engine;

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
    pub(super) counts: [Tally; Counter::WritebackWaits as usize + 1],
    pub(super) hits: HitBuffer,
}

impl Engine {
    #[inline]
    pub(super) fn count(&self, counter: Counter, amount: usize) {
        self.counts()(counter, amount);
    }

    /// Adds to the calling thread's counts.
    #[inline(always)]
    pub(super) fn counts(&self) -> impl Fn(Counter, usize) {
        let lane = self.lanes.mine();
        move |counter, amount| lane.add(&lane.state.counts[counter as usize], amount)
    }

    pub(crate) fn total(&self, counter: Counter) -> u64 {
        self.lanes.iter().map(|lane| lane.counts[counter as usize].get()).sum()
    }
}
