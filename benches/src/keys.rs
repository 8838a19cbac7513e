//! The keys that contenders are asked for.

use std::sync::Arc;

use clockhand::internal::mix;
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rand_distr::Zipf;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pattern {
    /// Uniform over keys that all fit.
    Hits,
    /// Skew 0.99 over ten times the capacity.
    Zipf,
    /// No key comes again while it could be remembered.
    Misses,
    /// One key.
    Hot,
}

impl Pattern {
    pub const MAIN: [Self; 3] = [Self::Hits, Self::Zipf, Self::Misses];

    pub fn name(self) -> &'static str {
        ["all hits", "Zipf", "all misses", "one hot key"][self as usize]
    }

    /// Numbers from 0, drawn ahead so that drawing is not timed.
    pub fn ranks(self, capacity: usize) -> Sequence<u64> {
        let len =
            (capacity * if self == Self::Misses { 8 } else { 4 }).max(1 << 20).next_power_of_two();
        let (mut random, zipf) =
            (SmallRng::seed_from_u64(1), Zipf::new(10.0 * capacity as f64, 0.99).unwrap());
        let draw = |at| match self {
            Self::Hits => random.random_range(0..capacity as u64),
            Self::Zipf => random.sample(zipf) as u64 - 1,
            Self::Misses => at,
            Self::Hot => 0,
        };
        Sequence((0..len as u64).map(draw).collect())
    }

    /// The same, scattered over all 64-bit numbers.
    pub fn keys(self, capacity: usize) -> Sequence<u64> {
        self.ranks(capacity).map(|&rank| mix(rank))
    }
}

/// A power of two of keys, repeated without end.
pub struct Sequence<K>(Arc<[K]>);

impl<K> Clone for Sequence<K> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<K> Sequence<K> {
    #[inline]
    pub fn at(&self, position: usize) -> &K {
        &self.0[position & (self.0.len() - 1)]
    }

    pub fn period(&self) -> usize {
        self.0.len()
    }

    pub fn map<L>(&self, convert: impl FnMut(&K) -> L) -> Sequence<L> {
        Sequence(self.0.iter().map(convert).collect())
    }
}
