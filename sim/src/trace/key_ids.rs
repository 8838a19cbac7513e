//! Numbers keys in order of first use.
//!
//! On a large trace nearly every look-up misses the processor's cache. Unlike a general hash map,
//! this table can fetch the buckets of many keys at once, so that those misses overlap.

use std::hash::BuildHasher;

use clockhand::internal::prefetch;
use foldhash::quality::RandomState;

const VACANT: u32 = u32::MAX;

/// Page numbers and row ids mostly lie under this. Their array takes up to 16 MiB, as it is touched.
const SMALL_KEYS: usize = 1 << 22;

/// Packed to 12 bytes.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Bucket {
    key: u64,
    id: u32,
}

/// An array for small keys, and open addressing with linear probing for the rest.
pub(super) struct KeyIds {
    /// By key: its id plus one, or 0. It is a fifth the size of buckets, and keeps neighbours together.
    small: Vec<u32>,
    /// A power of two of them, at most five eighths full.
    buckets: Vec<Bucket>,
    filled: usize,
    len: u32,
    hasher: RandomState,
}

impl KeyIds {
    /// A sample is not `dense`: it would touch the whole array for a few keys.
    pub(super) fn new(dense: bool) -> Self {
        let small = vec![0; if dense { SMALL_KEYS } else { 0 }];
        Self { small, buckets: vacant(1024), filled: 0, len: 0, hasher: RandomState::default() }
    }

    /// Starts to fetch the bucket of `key`.
    #[inline]
    pub(super) fn prefetch(&self, key: u64) {
        match self.small_index(key) {
            Some(at) => prefetch(&self.small[at]),
            None => prefetch(&self.buckets[self.home(key)]),
        }
    }

    #[inline]
    pub(super) fn get(&self, key: u64) -> Option<u32> {
        match self.small_index(key) {
            Some(at) => self.small[at].checked_sub(1),
            None => Some(self.buckets[self.probe(key)].id).filter(|&id| id != VACANT),
        }
    }

    /// Gives a new key its id, which is the number of keys before it.
    #[inline(never)]
    pub(super) fn add(&mut self, key: u64) -> u32 {
        let id = self.len;
        self.len += 1;
        if let Some(at) = self.small_index(key) {
            self.small[at] = id + 1;
            return id;
        }
        let at = self.probe(key);
        self.buckets[at] = Bucket { key, id };
        self.filled += 1;
        if self.filled > self.buckets.len() / 8 * 5 {
            self.grow();
        }
        id
    }

    #[inline]
    fn small_index(&self, key: u64) -> Option<usize> {
        (key < self.small.len() as u64).then_some(key as usize)
    }

    /// The hash's top bits, so that growing keeps the buckets in order and writes them in sequence.
    #[inline]
    fn home(&self, key: u64) -> usize {
        (self.hasher.hash_one(key) >> (u64::BITS - self.buckets.len().trailing_zeros())) as usize
    }

    /// The bucket that holds `key`, or the vacant one where it belongs.
    #[inline]
    fn probe(&self, key: u64) -> usize {
        let mut at = self.home(key);
        while self.buckets[at].key != key && self.buckets[at].id != VACANT {
            at = (at + 1) & (self.buckets.len() - 1);
        }
        at
    }

    #[cold]
    fn grow(&mut self) {
        let larger = vacant(2 * self.buckets.len());
        for bucket in std::mem::replace(&mut self.buckets, larger) {
            if bucket.id != VACANT {
                let at = self.probe(bucket.key);
                self.buckets[at] = bucket;
            }
        }
    }
}

fn vacant(len: usize) -> Vec<Bucket> {
    vec![Bucket { key: 0, id: VACANT }; len]
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    #[test]
    fn ids_equal_those_of_a_plain_map_through_growth() {
        let (mut ids, mut map) = (KeyIds::new(true), HashMap::new());
        for at in 0..100_000_u64 {
            let key = (at * at % 30_011).wrapping_sub(1).rotate_left(at as u32 % 2 * 40);
            let next = map.len() as u32;
            assert_eq!(
                ids.get(key).unwrap_or_else(|| ids.add(key)),
                *map.entry(key).or_insert(next)
            );
        }
    }
}
