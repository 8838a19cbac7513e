//! Counting and timing a device's calls.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use clockhand::internal::{Padded, thread_number};

/// The last begins at 8.4 s.
const BUCKETS: usize = 25;
/// Threads count in different cache lines, as far as these go.
const STRIPES: usize = 4;

/// A histogram of how long a device's calls took. Each bucket's limit is twice the one before, from a microsecond up.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(transparent))]
pub struct Latencies([u64; BUCKETS]);

impl Latencies {
    /// The number of calls.
    pub fn count(&self) -> u64 {
        self.0.iter().sum()
    }

    /// Each bucket's limit, with the calls that took less than that and no less than the limit before. The last limit is
    /// `Duration::MAX`.
    pub fn buckets(&self) -> impl Iterator<Item = (Duration, u64)> + '_ {
        let limits = (0..BUCKETS - 1).map(|bucket| Duration::from_micros(1 << bucket));
        limits.chain([Duration::MAX]).zip(self.0)
    }

    /// The lowest limit that this share of the calls stayed under, such as 0.99. `None` if there were no calls.
    pub fn quantile(&self, share: f64) -> Option<Duration> {
        let (wanted, mut seen) = (((self.count() as f64 * share.min(1.0)).ceil() as u64).max(1), 0);
        let reaches = |&(_, calls): &(Duration, u64)| {
            seen += calls;
            seen >= wanted
        };
        self.buckets().find(reaches).map(|(limit, _)| limit)
    }
}

#[derive(Debug, Default)]
struct Stripe {
    begun: AtomicU64,
    /// Reads, then writes.
    ended: [[AtomicU64; BUCKETS]; 2],
}

#[derive(Debug, Default)]
pub(crate) struct Activity([Padded<Stripe>; STRIPES]);

/// A call that is in flight until this drops.
pub(super) struct InFlight<'a> {
    ended: &'a [AtomicU64; BUCKETS],
    since: Instant,
}

impl Activity {
    #[inline]
    pub(super) fn begin(&self, is_write: bool) -> InFlight<'_> {
        let stripe = &self.0[thread_number() % STRIPES];
        stripe.begun.fetch_add(1, Relaxed);
        InFlight { ended: &stripe.ended[usize::from(is_write)], since: Instant::now() }
    }

    /// The calls in flight, and the times of the reads and of the writes that have ended.
    pub(crate) fn read(&self) -> (usize, [Latencies; 2]) {
        let begun: u64 = self.0.iter().map(|stripe| stripe.begun.load(Relaxed)).sum();
        let sum = |kind: usize, bucket: usize| {
            self.0.iter().map(|stripe| stripe.ended[kind][bucket].load(Relaxed)).sum()
        };
        let times = [0, 1].map(|kind| Latencies(std::array::from_fn(|bucket| sum(kind, bucket))));
        (begun.saturating_sub(times.iter().map(Latencies::count).sum()) as usize, times)
    }
}

impl Drop for InFlight<'_> {
    #[inline]
    fn drop(&mut self) {
        let time = self.since.elapsed();
        let micros = time.as_secs() * 1_000_000 + u64::from(time.subsec_micros());
        self.ended[(micros.checked_ilog2().map_or(0, |bits| bits as usize + 1)).min(BUCKETS - 1)]
            .fetch_add(1, Relaxed);
    }
}
