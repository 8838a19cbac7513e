//! Measuring a file's requests and its working set.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use clockhand::internal::{Padded, WorkingSetWindow, mix};
use parking_lot::Mutex;

/// A working set is the pages among a file's latest requests, this many for each frame of the cache.
const WINDOW_PER_FRAME: u64 = 2;
/// In a cache with more frames than this, working sets are estimated from a sample of the pages.
const EXACT_UP_TO: usize = 2048;

#[derive(Debug, Default)]
pub(crate) struct Meter {
    requests: Padded<AtomicU64>,
    /// Requests that wait for load control to resume the file.
    waiting: AtomicUsize,
    sample: Mutex<Sample>,
}

#[derive(Debug, Default)]
struct Sample {
    /// The sampled pages, and the power of two for which each stands.
    window: Option<(WorkingSetWindow, u32)>,
    /// The estimate when the window was last dropped, and the request count up to which it still holds.
    remembered: (usize, u64),
}

/// Counts as a request that waits for the file's turn.
pub(crate) struct Waiting<'a>(&'a Meter);

impl Meter {
    /// Notes a request in a cache of so many frames, and returns the file's requests so far.
    pub(crate) fn record(&self, page: u64, frames: usize) -> u64 {
        let now = self.requests.fetch_add(1, Relaxed) + 1;
        let shift = frames.div_ceil(EXACT_UP_TO).next_power_of_two().ilog2();
        if mix(page).trailing_zeros() >= shift {
            let (mut sample, tau) = (self.sample.lock(), frames as u64 * WINDOW_PER_FRAME);
            if sample.window.as_ref().is_some_and(|&(_, earlier)| earlier != shift) {
                sample.forget(now, frames);
            }
            let (window, _) =
                sample.window.get_or_insert_with(|| (WorkingSetWindow::new(tau), shift));
            window.set_tau(tau);
            window.touch(page, now);
        }
        now
    }

    /// The file's requests so far, and the estimated pages in its working set.
    pub(crate) fn read(&self) -> (u64, usize) {
        let now = self.requests.load(Relaxed);
        (now, self.sample.lock().estimate(now))
    }

    /// Gives the sample's memory back, and keeps its estimate until a new one has been taken.
    pub(crate) fn rest(&self, frames: usize) {
        self.sample.lock().forget(self.requests.load(Relaxed), frames);
    }

    pub(crate) fn wait_for_turn(&self) -> Waiting<'_> {
        self.waiting.fetch_add(1, Relaxed);
        Waiting(self)
    }

    pub(crate) fn has_waiters(&self) -> bool {
        self.waiting.load(Relaxed) != 0
    }
}

impl Sample {
    fn estimate(&mut self, now: u64) -> usize {
        let measured = self.window.as_mut().map_or(0, |(window, shift)| {
            window.advance(now);
            window.size() << *shift
        });
        let (remembered, until) = self.remembered;
        if now < until { measured.max(remembered) } else { measured }
    }

    fn forget(&mut self, now: u64, frames: usize) {
        if self.window.is_some() {
            self.remembered = (self.estimate(now), now + frames as u64 * WINDOW_PER_FRAME);
            self.window = None;
        }
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.waiting.fetch_sub(1, Relaxed);
    }
}
