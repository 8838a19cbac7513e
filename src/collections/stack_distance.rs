//! LRU stack distances in one pass (Mattson et al., 1970), counted as Bennett and Kruskal do: each
//! key keeps the time of its latest access, and its distance is the number of such times from its own
//! on. Times are renumbered when they run out, so memory follows the keys and not the accesses.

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
    /// hits, or `None` the first time.
    pub fn access(&mut self, key: u64) -> Option<usize> {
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

    /// Forgets `key`, so that the keys under it rise by one. Tells whether it was there.
    pub fn remove(&mut self, key: u64) -> bool {
        let Ok(entry) = self.latest.find_entry(mix(key), |entry| entry.0 == key) else {
            return false;
        };
        let ((_, time), _) = entry.remove();
        self.times.set(time, false);
        true
    }

    #[cold]
    fn renumber(&mut self) {
        self.now = self.len();
        // After many removals, a walk over the empty buckets would cost more than the times it wins.
        self.latest.shrink_to(2 * self.now, |entry| mix(entry.0));
        self.latest.iter_mut().for_each(|(_, time)| *time = self.times.count_below(*time));
        self.times = TimeSet::first(self.now, self.now * TIMES_PER_KEY / WORD + 1);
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
    fn memory_follows_the_keys_and_not_the_accesses() {
        let mut distances = StackDistance::default();
        for access in 0..200_000 {
            distances.access(access % 100);
        }
        assert!(distances.times.span() <= 100 * TIMES_PER_KEY + WORD);
    }
}
