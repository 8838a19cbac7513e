//! LRU's miss-ratio curve from a sample of the pages, in bounded memory.
//!
//! Waldspurger, Park, Garthwaite and Ahmad, "Efficient MRC Construction with SHARDS", FAST 2015. Misses
//! are divided by the true number of accesses, which removes the bias of hot pages in or out of the sample.
//!
//! A page's weight is its size in base pages, and a distance is a sum of weights. Unlike the paper, we sample
//! each page size at its own rate. At one rate for all, a few large pages among many small ones would be left
//! out, or counted many times over, and either would move the whole curve.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use clockhand::internal::{StackDistance, mix};
use parking_lot::Mutex;

/// Whenever the sample outgrows this, the rate halves for the size that has the most pages in it.
const MAX_PAGES: usize = 1 << 15;
/// A page of order k weighs 2^k, and k is below this.
const ORDERS: usize = 27;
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
    /// The share of accesses that would have missed with this many frames of the cache's own page size. A larger
    /// page takes as many frames as it covers. Below the size of the largest page, the estimate is too high.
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
    /// By order: one page in 2 to this power is sampled. They change under the lock.
    shifts: [AtomicU32; ORDERS],
    sample: Mutex<Sample>,
}

#[derive(Debug, Default)]
struct Sample {
    /// A sampled page stands for 2^(order + shift) base pages, and weighs that many here, divided by 2^`unit`.
    stack: StackDistance,
    /// The least order + shift in the sample. So pages of one size all weigh 1, which the stack counts faster.
    unit: u32,
    /// The keys on the stack, by order.
    keys: [Vec<u64>; ORDERS],
    by_distance: BTreeMap<u64, u64>,
}

fn is_sampled(key: u64, shift: u32) -> bool {
    // Inverted, or page 0 would be in every sample.
    mix(!key).leading_zeros() >= shift
}

impl CurveSampler {
    /// Notes an access to a page of `weight` base pages: a power of two up to 2^26, and fixed for a key.
    pub(crate) fn record(&self, key: u64, weight: usize) {
        debug_assert!(weight.is_power_of_two());
        let order = weight.trailing_zeros() as usize;
        if !is_sampled(key, self.shift(order)) {
            return;
        }
        let sample = &mut *self.sample.lock();
        if sample.stack.is_empty() || self.scale(order) < sample.unit {
            self.reweigh(sample, self.scale(order));
        }
        let Sample { stack, unit, keys, by_distance } = sample;
        let units = 1 << (self.scale(order) - *unit);
        let distance = stack.access_weighted(key, units).map(|depth| {
            // The pages above stand for others too, but this one needs room only for itself.
            let distance = ((depth - units) << *unit) + weight as u64;
            distance.next_multiple_of(1 << (distance.ilog2() + 1).saturating_sub(PRECISION))
        });
        *by_distance.entry(distance.unwrap_or(u64::MAX)).or_default() += 1 << self.shift(order);
        keys[order].extend(distance.is_none().then_some(key));
        if stack.len() > MAX_PAGES {
            self.thin(sample);
        }
    }

    fn shift(&self, order: usize) -> u32 {
        self.shifts[order].load(Relaxed)
    }

    /// A sampled page of this order stands for 2 to this power of base pages.
    fn scale(&self, order: usize) -> u32 {
        order as u32 + self.shift(order)
    }

    /// Halves the rate of the order with the most sampled pages.
    #[cold]
    fn thin(&self, sample: &mut Sample) {
        let Sample { stack, keys, .. } = sample;
        let order = (0..ORDERS).max_by_key(|&order| keys[order].len()).unwrap_or(0);
        let shift = self.shift(order) + 1;
        self.shifts[order].store(shift, Relaxed);
        keys[order].retain(|&key| is_sampled(key, shift) || !stack.remove(key));
        keys[order].shrink_to_fit();
        let scales = (0..ORDERS).filter(|&at| !keys[at].is_empty()).map(|at| self.scale(at));
        let unit = scales.min().unwrap_or(0);
        self.reweigh(sample, unit);
    }

    /// Weighs every sampled page anew, in a `unit` that is at most the scale of any of them.
    #[cold]
    fn reweigh(&self, sample: &mut Sample, unit: u32) {
        sample.unit = unit;
        for (order, keys) in sample.keys.iter().enumerate() {
            for &key in keys {
                sample.stack.reweigh(key, 1 << (self.scale(order) - unit));
            }
        }
    }

    pub(crate) fn curve(&self, accesses: u64) -> MissRatioCurve {
        MissRatioCurve { accesses, by_distance: self.sample.lock().by_distance.clone() }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    /// A key and its weight.
    type Access = (u64, usize);

    fn sampler_after(accesses: &[Access]) -> CurveSampler {
        let sampler = CurveSampler::default();
        accesses.iter().for_each(|&(key, weight)| sampler.record(key, weight));
        sampler
    }

    /// Runs a cache that evicts its least recent pages until it is within `budget`.
    fn lru_miss_ratio(accesses: &[Access], budget: usize) -> f64 {
        let (mut times, mut pages) = (HashMap::new(), BTreeMap::new());
        let (mut used, mut misses) = (0, 0);
        for (now, &(key, weight)) in accesses.iter().enumerate() {
            if times.insert(key, now).and_then(|before| pages.remove(&before)).is_none() {
                (used, misses) = (used + weight, misses + 1);
            }
            pages.insert(now, weight);
            while used > budget {
                used -= pages.pop_first().unwrap().1;
            }
        }
        f64::from(misses) / accesses.len() as f64
    }

    /// A key below `keys`, more often a low one.
    fn skewed(at: u64, keys: u64) -> u64 {
        mix(at) % (1 + mix(!at) % keys)
    }

    #[test]
    fn a_small_load_gives_the_misses_of_weighted_lru_exactly() {
        for orders in [&[0][..], &[3], &[4, 2, 0], &[26, 0, 13, 0, 0, 0, 0, 0, 0, 0]] {
            let page = |key: u64| (key, 1 << orders[key as usize % orders.len()]);
            let accesses: Vec<Access> = (0..5000).map(|at| page(skewed(at, 200))).collect();
            let curve = sampler_after(&accesses).curve(5000);
            // Distances are rounded up to budgets such as these.
            for budget in (1..256).step_by(5).map(|count| count << orders[0].max(4) >> 4) {
                let expected = lru_miss_ratio(&accesses, budget);
                assert_eq!(curve.miss_ratio(budget), expected, "{orders:?} in {budget}");
            }
        }
    }

    #[test]
    fn a_sample_follows_weighted_lru_with_few_large_pages_among_many_small_ones() {
        let page = |at: u64| match at % 50 {
            0 => ((1 << 44) + mix(at) % 5, 1 << 15),
            1..15 => ((2 << 44) + skewed(at, 60_000), 4),
            _ => (skewed(at, 150_000), 1),
        };
        let accesses: Vec<Access> = (0..600_000).map(page).collect();
        let sampler = sampler_after(&accesses);
        assert!(sampler.shift(0) > 1 && sampler.shift(2) > 0 && sampler.shift(15) == 0);
        assert!(sampler.sample.lock().stack.len() <= MAX_PAGES);
        let curve = sampler.curve(600_000);
        for budget in (50_000..500_000).step_by(70_000) {
            let (live, exact) = (curve.miss_ratio(budget), lru_miss_ratio(&accesses, budget));
            assert!((live - exact).abs() < 0.015, "{live} for {exact} in {budget}");
        }
    }

    #[test]
    fn pages_of_weight_one_are_sampled_as_in_the_paper() {
        let accesses: Vec<Access> = (0..400_000).map(|at| (skewed(at, 200_000), 1)).collect();
        let (mut stack, mut keys, mut shift) = (StackDistance::default(), Vec::new(), 0);
        let mut expected = BTreeMap::<u64, u64>::new();
        for &(key, _) in &accesses {
            if !is_sampled(key, shift) {
                continue;
            }
            let distance = stack.access(key).map(|depth| ((depth as u64 - 1) << shift) + 1);
            let rounded = distance.map_or(u64::MAX, |distance| {
                distance.next_multiple_of(1 << (distance.ilog2() + 1).saturating_sub(PRECISION))
            });
            *expected.entry(rounded).or_default() += 1 << shift;
            keys.extend(distance.is_none().then_some(key));
            if keys.len() > MAX_PAGES {
                shift += 1;
                keys.retain(|&key| is_sampled(key, shift) || !stack.remove(key));
            }
        }
        assert!(shift > 1);
        assert!(sampler_after(&accesses).curve(400_000).by_distance == expected);
    }
}
