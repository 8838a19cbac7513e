//! LRU stack distances in one pass (Mattson et al., 1970), counted as Bennett and Kruskal do: each
//! key keeps the time of its latest access, and its distance is the number of such times from its own
//! on. Times are renumbered when they run out, so memory follows the keys and not the accesses.
//!
//! Keys may have weights. What they weigh beyond 1 is summed in a second tree over the same times, which
//! takes 64 bytes for each key and is not allocated while all weights are 1.

use alloc::vec::Vec;

use hashbrown::HashTable;

use super::mix;

const WORD: usize = u64::BITS as usize;

/// Times available after a renumbering, per key. More make renumbering rarer, and cost two bits each.
const TIMES_PER_KEY: usize = 8;

/// An LRU stack of 64-bit keys that tells how deep each key was, in O(log keys) amortised time.
#[derive(Clone, Debug, Default)]
pub struct StackDistance {
    /// Each key, with the time of its latest access.
    latest: HashTable<(u64, usize)>,
    /// Exactly the times in `latest`.
    times: TimeSet,
    /// Each key's weight less 1, at its time. It is empty, or spans `times`.
    excess: Sums,
    now: usize,
}

impl StackDistance {
    /// The number of keys on the stack.
    pub fn len(&self) -> usize {
        self.latest.len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.latest.is_empty()
    }

    /// Moves `key` to the top. Returns its depth from 1, which is the smallest capacity at which LRU
    /// hits, or `None` the first time. The key then weighs 1.
    pub fn access(&mut self, key: u64) -> Option<usize> {
        if self.excess.is_empty() {
            return self.lift(key);
        }
        self.access_weighted(key, 1).map(|depth| usize::try_from(depth).unwrap_or(usize::MAX))
    }

    /// Moves `key` to the top, with a `weight` of at least 1. Returns that weight plus those of the keys that
    /// were above it, or `None` the first time. All weights together must fit in a `u64`.
    #[inline(never)]
    pub fn access_weighted(&mut self, key: u64, weight: u64) -> Option<u64> {
        let mut excess_above = 0;
        if !self.excess.is_empty()
            && let Some(time) = self.time(key)
        {
            self.set_weight(time, 1);
            excess_above = self.excess.between(time, self.now);
        }
        let depth = self.lift(key);
        self.set_weight(self.now - 1, weight);
        depth.map(|depth| depth as u64 - 1 + excess_above + weight)
    }

    /// Gives `key` another `weight` of at least 1, if it is there, and leaves it in its place.
    pub fn reweigh(&mut self, key: u64, weight: u64) {
        if let Some(time) = self.time(key) {
            self.set_weight(time, weight);
        }
    }

    fn time(&self, key: u64) -> Option<usize> {
        self.latest.find(mix(key), |entry| entry.0 == key).map(|&(_, time)| time)
    }

    fn set_weight(&mut self, time: usize, weight: u64) {
        self.excess.set(time, weight - 1, self.times.span());
    }

    /// Moves `key`, which has no excess, to the top. Returns its depth in keys.
    #[inline(always)]
    fn lift(&mut self, key: u64) -> Option<usize> {
        if self.now == self.times.span() {
            self.renumber();
        }
        let (len, now) = (self.len(), self.now);
        let distance = match self.latest.find_mut(mix(key), |entry| entry.0 == key) {
            Some((_, time)) => {
                let before = core::mem::replace(time, now);
                self.times.set(before, false);
                Some(len - self.times.count_below(before))
            }
            None => {
                self.latest.insert_unique(mix(key), (key, now), |entry| mix(entry.0));
                None
            }
        };
        self.times.set(now, true);
        self.now += 1;
        distance
    }

    /// Forgets `key`, so that the keys under it rise. Tells whether it was there.
    pub fn remove(&mut self, key: u64) -> bool {
        let Ok(entry) = self.latest.find_entry(mix(key), |entry| entry.0 == key) else {
            return false;
        };
        let ((_, time), _) = entry.remove();
        self.times.set(time, false);
        self.set_weight(time, 1);
        true
    }

    #[cold]
    fn renumber(&mut self) {
        self.now = self.len();
        // After many removals, a walk over the empty buckets would cost more than the times it wins.
        self.latest.shrink_to(2 * self.now, |entry| mix(entry.0));
        let times = TimeSet::first(self.now, self.now * TIMES_PER_KEY / WORD + 1);
        let excess = core::mem::take(&mut self.excess);
        if !excess.is_empty() {
            for &(_, time) in &self.latest {
                let value = excess.between(time, time + 1);
                self.excess.set(self.times.count_below(time), value, times.span());
            }
        }
        self.latest.iter_mut().for_each(|(_, time)| *time = self.times.count_below(*time));
        self.times = times;
    }
}

/// A Fenwick tree over a number for each time. It stays empty until one of them is not 0.
#[derive(Clone, Debug, Default)]
struct Sums(Vec<u64>);

impl Sums {
    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Sets the number at `time`, in a tree of `span` times.
    fn set(&mut self, time: usize, value: u64, span: usize) {
        if self.is_empty() {
            if value == 0 {
                return;
            }
            self.0.resize(span, 0);
        }
        let (old, mut at) = (self.between(time, time + 1), time);
        while old != value
            && let Some(sum) = self.0.get_mut(at)
        {
            *sum = *sum - old + value;
            at |= at + 1;
        }
    }

    /// The sum over `start..end`. The two ends' paths to the root cancel from where they meet.
    fn between(&self, mut start: usize, mut end: usize) -> u64 {
        let mut sum = 0;
        while end > start {
            sum += self.0[end - 1];
            end &= end - 1;
        }
        while start > end {
            sum -= self.0[start - 1];
            start &= start - 1;
        }
        sum
    }
}

/// A bit set with a Fenwick tree over the counts of its words.
#[derive(Clone, Debug, Default)]
struct TimeSet {
    words: Vec<u64>,
    /// `sums[i]` counts the bits in `words[i & (i + 1)..=i]`.
    sums: Vec<usize>,
}

impl TimeSet {
    /// The times `0..count`, in a set of `len` words.
    fn first(count: usize, len: usize) -> Self {
        let below = |word: usize| count.min(word * WORD);
        let word = |at| ((1_u128 << (below(at + 1) - below(at))) - 1) as u64;
        Self {
            words: (0..len).map(word).collect(),
            sums: (0..len).map(|at| below(at + 1) - below(at & (at + 1))).collect(),
        }
    }

    fn span(&self) -> usize {
        self.words.len() * WORD
    }

    /// Changes the bit of `time`, which must differ from `present`.
    fn set(&mut self, time: usize, present: bool) {
        let mut at = time / WORD;
        self.words[at] ^= 1 << (time % WORD);
        while let Some(sum) = self.sums.get_mut(at) {
            *sum = if present { *sum + 1 } else { *sum - 1 };
            at |= at + 1;
        }
    }

    fn count_below(&self, time: usize) -> usize {
        let mut end = time / WORD;
        let mut count = (self.words[end] & ((1 << (time % WORD)) - 1)).count_ones() as usize;
        while end > 0 {
            count += self.sums[end - 1];
            end &= end - 1;
        }
        count
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collections::SplitMix;

    #[test]
    fn distances_equal_depths_in_a_plain_stack() {
        for keys in [1, 2, 7, 64, 65, 700] {
            let mut random = SplitMix(keys as u64);
            let (mut distances, mut stack) = (StackDistance::default(), Vec::new());
            for _ in 0..30_000 {
                let key = mix(random.below(keys) as u64);
                let depth = stack.iter().position(|&held| held == key);
                stack.retain(|&held| held != key);
                if random.below(10) == 0 {
                    assert_eq!(distances.remove(key), depth.is_some());
                } else {
                    assert_eq!(distances.access(key), depth.map(|depth| depth + 1));
                    stack.insert(0, key);
                }
                assert_eq!(distances.len(), stack.len());
            }
        }
    }

    #[test]
    fn weighted_distances_equal_sums_over_a_plain_stack() {
        for keys in [1, 2, 7, 64, 65, 300] {
            let mut random = SplitMix(keys as u64);
            let (mut distances, mut stack) = (StackDistance::default(), Vec::<(u64, u64)>::new());
            for step in 0..30_000 {
                let key = mix(random.below(keys) as u64);
                // Phases without heavy keys let the second tree go and come back.
                let weight = if step / 5000 % 2 == 0 { 1 } else { 1 << random.below(27) };
                let place = stack.iter().position(|held| held.0 == key);
                let action = random.below(10);
                if action == 0 {
                    distances.reweigh(key, weight);
                    place.into_iter().for_each(|place| stack[place].1 = weight);
                    continue;
                }
                stack.retain(|held| held.0 != key);
                if action == 1 {
                    assert_eq!(distances.remove(key), place.is_some());
                    continue;
                }
                let depth = match weight {
                    1 if usize::BITS == 64 => distances.access(key).map(|depth| depth as u64),
                    _ => distances.access_weighted(key, weight),
                };
                let above = |place| stack[..place].iter().map(|held| held.1).sum::<u64>();
                assert_eq!(depth, place.map(|place| above(place) + weight));
                stack.insert(0, (key, weight));
            }
        }
    }

    #[test]
    fn memory_follows_the_keys_and_not_the_accesses() {
        let mut distances = StackDistance::default();
        for access in 0..200_000 {
            distances.access(access % 100);
        }
        assert!(distances.times.span() <= 100 * TIMES_PER_KEY + WORD);
        assert!(distances.excess.is_empty());
        for access in 0..200_000 {
            distances.access_weighted(access % 100, 1 << 26);
        }
        assert!(distances.excess.0.len() <= 100 * TIMES_PER_KEY + WORD);
    }
}
