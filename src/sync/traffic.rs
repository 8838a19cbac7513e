//! Judges whether a shard is read often enough to be worth its [bias](super::shards). Any verdict is safe.
//!
//! Ending the bias costs a writer a cache miss for each running thread. In general only a long run of reads repays
//! that, and the next write ends the bias for good. Where at most two threads run, two reads repay it. So a short run
//! earns the bias and writers keep it. Biased reads are not counted here, so every 256th write lets it lapse, and
//! the readers must earn it again.

use core::sync::atomic::{AtomicU8, Ordering::Relaxed};

const LONG_RUN: u8 = if cfg!(loom) { 1 } else { 128 };
/// At two reads for each write, a run of this length comes once in 256 writes, as often as the bias lapses.
const SHORT_RUN: u8 = 9;

#[derive(Default)]
pub(super) struct Traffic {
    /// Roughly the reads since the last write: readers race for it.
    quiet_reads: AtomicU8,
    /// The writes that found the shard biased, wrapping.
    biased_writes: AtomicU8,
}

impl Traffic {
    /// Counts a read under the shared lock.
    #[inline(always)]
    pub(super) fn read_earns_bias(&self, at_most_two_run: impl FnOnce() -> bool) -> bool {
        let reads = self.quiet_reads.load(Relaxed) + 1;
        let earns = reads >= LONG_RUN || (reads >= SHORT_RUN && at_most_two_run());
        if !earns {
            self.quiet_reads.store(reads, Relaxed);
        }
        earns
    }

    /// Counts a write under the exclusive lock.
    #[inline(always)]
    pub(super) fn write_keeps_bias(
        &self,
        biased: bool,
        at_most_two_run: impl FnOnce() -> bool,
    ) -> bool {
        self.quiet_reads.store(0, Relaxed);
        if !biased {
            return false;
        }
        let writes = self.biased_writes.load(Relaxed).wrapping_add(1);
        self.biased_writes.store(writes, Relaxed);
        writes != 0 && at_most_two_run()
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;
    use crate::collections::SplitMix;

    /// The percentage of look-ups that find the shard biased, when each miss is followed by a write.
    fn percent_biased(hits_per_mille: usize, two_run: bool, mut biased: bool) -> usize {
        const LOOK_UPS: usize = 200_000;
        let (traffic, mut random, mut found) = (Traffic::default(), SplitMix(1), 0);
        for _ in 0..LOOK_UPS {
            found += usize::from(biased);
            biased = biased || traffic.read_earns_bias(|| two_run);
            if random.below(1000) >= hits_per_mille {
                biased = traffic.write_keeps_bias(biased, || two_run);
            }
        }
        found * 100 / LOOK_UPS
    }

    #[test]
    fn the_bias_follows_the_traffic_and_not_the_past() {
        for (two_run, hits_per_mille, expected) in [
            (true, 0, 0..=0),
            (true, 250, 0..=2),
            (true, 500, 35..=65),
            (true, 750, 94..=99),
            (true, 1000, 99..=100),
            (false, 750, 0..=0),
            (false, 999, 80..=95),
            (false, 1000, 99..=100),
        ] {
            for at_first in [false, true] {
                let percent = percent_biased(hits_per_mille, two_run, at_first);
                assert!(
                    expected.contains(&percent),
                    "{percent}% at {hits_per_mille}, {two_run}, {at_first}"
                );
            }
        }
    }
}
