//! LRU's miss-ratio curve from a sample of the pages, in bounded memory.
//!
//! Waldspurger, Park, Garthwaite and Ahmad, "Efficient MRC Construction with SHARDS", FAST 2015. Misses
//! are divided by the true number of accesses, which removes the bias of hot pages in or out of the sample.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use clockhand::internal::{StackDistance, mix};
use parking_lot::Mutex;

/// The sampling rate halves whenever the sample outgrows this.
const MAX_PAGES: usize = 1 << 15;
/// Distances keep this many leading bits, so they are off by under 1%.
const PRECISION: u32 = 8;

/// An estimate of how often LRU would have missed, at any size, on the accesses so far. Other policies
/// usually miss less, but gain and lose from memory in much the same places.
#[derive(Clone, Debug)]
pub struct MissRatioCurve {
    accesses: u64,
    /// Estimated accesses by the frames that they needed to hit; first accesses are at `u64::MAX`.
    by_distance: BTreeMap<u64, u64>,
}

impl MissRatioCurve {
    /// The share of accesses that would have missed with this many frames.
    pub fn miss_ratio(&self, frames: usize) -> f64 {
        let misses: u64 = self
            .by_distance
            .range((frames as u64).saturating_add(1)..)
            .map(|(_, count)| count)
            .sum();
        (misses as f64 / self.accesses.max(1) as f64).min(1.0)
    }
}

#[derive(Debug, Default)]
pub(crate) struct CurveSampler {
    /// One page in 2 to this power is sampled. It changes under the lock.
    shift: AtomicU32,
    sample: Mutex<Sample>,
}

#[derive(Debug, Default)]
struct Sample {
    stack: StackDistance,
    keys: Vec<u64>,
    by_distance: BTreeMap<u64, u64>,
}

fn is_sampled(key: u64, shift: u32) -> bool {
    // Inverted, or page 0 would be in every sample.
    mix(!key).leading_zeros() >= shift
}

impl CurveSampler {
    pub(crate) fn record(&self, key: u64) {
        if !is_sampled(key, self.shift.load(Relaxed)) {
            return;
        }
        let Sample { stack, keys, by_distance } = &mut *self.sample.lock();
        let shift = self.shift.load(Relaxed);
        let distance = stack.access(key).map(|depth| {
            let distance = ((depth as u64 - 1) << shift) + 1;
            distance.next_multiple_of(1 << (distance.ilog2() + 1).saturating_sub(PRECISION))
        });
        *by_distance.entry(distance.unwrap_or(u64::MAX)).or_default() += 1 << shift;
        keys.extend(distance.is_none().then_some(key));
        if keys.len() > MAX_PAGES {
            self.shift.store(shift + 1, Relaxed);
            keys.retain(|&key| is_sampled(key, shift + 1) || !stack.remove(key));
        }
    }

    pub(crate) fn curve(&self, accesses: u64) -> MissRatioCurve {
        MissRatioCurve { accesses, by_distance: self.sample.lock().by_distance.clone() }
    }
}
