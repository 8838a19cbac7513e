use core::{fmt, marker::PhantomData};

use super::store::Store;
use crate::policy::{Auto, Policy};
use crate::{CacheMap, DefaultHashBuilder, FnWeigher, UnitWeigher};

/// Settings for a [`CacheMap`], from [`CacheMap::builder`].
#[must_use]
pub struct Builder<K, V, P = Auto, S = DefaultHashBuilder, W = UnitWeigher> {
    capacity: usize,
    /// The number of entries to allocate for.
    reserved: usize,
    /// Whether `W` is other than `UnitWeigher`. `build` has no bound on `W` to ask by.
    weighted: bool,
    policy: P,
    hasher: S,
    weigher: W,
    entries: PhantomData<fn() -> (K, V)>,
}

impl<K, V> CacheMap<K, V> {
    /// Starts a cache whose entries may weigh `capacity` in total.
    pub fn builder(capacity: usize) -> Builder<K, V> {
        Builder {
            capacity,
            reserved: 0,
            weighted: false,
            policy: Auto::default(),
            hasher: DefaultHashBuilder::default(),
            weigher: UnitWeigher,
            entries: PhantomData,
        }
    }
}

impl<K, V, P, S, W> Builder<K, V, P, S, W> {
    /// The replacement policy. The default is [`Auto`].
    pub fn policy<Q: Policy>(self, policy: Q) -> Builder<K, V, Q, S, W> {
        Builder {
            capacity: self.capacity,
            reserved: self.reserved,
            weighted: self.weighted,
            policy,
            hasher: self.hasher,
            weigher: self.weigher,
            entries: PhantomData,
        }
    }

    /// How keys are hashed. The default is [`DefaultHashBuilder`].
    pub fn hasher<T>(self, hasher: T) -> Builder<K, V, P, T, W> {
        Builder {
            capacity: self.capacity,
            reserved: self.reserved,
            weighted: self.weighted,
            policy: self.policy,
            hasher,
            weigher: self.weigher,
            entries: PhantomData,
        }
    }

    /// How entries are [weighed](crate::Weigher). By default each weighs 1. To name the cache's type, use
    /// [`weigher_fn`](Self::weigher_fn), or pass a boxed closure.
    pub fn weigher<X: Fn(&K, &V) -> usize>(self, weigher: X) -> Builder<K, V, P, S, X> {
        Builder {
            capacity: self.capacity,
            reserved: self.reserved,
            weighted: true,
            policy: self.policy,
            hasher: self.hasher,
            weigher,
            entries: PhantomData,
        }
    }

    /// Like [`weigher`](Self::weigher), for a [`WeightedCache`](crate::WeightedCache), whose type can be written.
    pub fn weigher_fn(self, weigher: FnWeigher<K, V>) -> Builder<K, V, P, S, FnWeigher<K, V>> {
        self.weigher(weigher)
    }

    /// Allocates for this many entries when the cache is built, so that it does not have to grow until it holds
    /// more. Without a weigher, the number is capped at the capacity. If the memory is not there, nothing is
    /// reserved and the cache grows as usual.
    ///
    /// A policy's history of evicted keys is still allocated when evictions begin. [`clear`](CacheMap::clear),
    /// [`drain`](CacheMap::drain) and [`shrink_to_fit`](CacheMap::shrink_to_fit) give the reserved memory back.
    pub fn reserve(mut self, entries: usize) -> Self {
        self.reserved = entries;
        self
    }

    /// The empty cache. It allocates as entries arrive, beyond those [reserved](Self::reserve).
    pub fn build(self) -> CacheMap<K, V, P, S, W>
    where
        P: Policy,
    {
        let mut store = Store::new(self.capacity, self.policy);
        if self.weighted {
            store.reserve(if self.capacity == 0 { 0 } else { self.reserved });
            store.reserve_weights();
        } else {
            store.reserve(self.reserved.min(self.capacity));
        }
        CacheMap { store, hasher: self.hasher, weigher: self.weigher }
    }
}

impl<K, V, P: fmt::Debug, S, W> fmt::Debug for Builder<K, V, P, S, W> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("capacity", &self.capacity)
            .field("policy", &self.policy)
            .finish_non_exhaustive()
    }
}
