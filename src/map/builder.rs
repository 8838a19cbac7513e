use core::{fmt, marker::PhantomData};

use super::store::Store;
use crate::policy::{Auto, Policy};
use crate::{CacheMap, DefaultHashBuilder, UnitWeigher};

/// Settings for a [`CacheMap`], from [`CacheMap::builder`].
#[must_use]
pub struct Builder<K, V, P = Auto, S = DefaultHashBuilder, W = UnitWeigher> {
    capacity: usize,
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
            policy: self.policy,
            hasher,
            weigher: self.weigher,
            entries: PhantomData,
        }
    }

    /// How entries are [weighed](crate::Weigher). By default each weighs 1. Pass a `fn` pointer or a
    /// boxed closure if you need to name the cache's type.
    pub fn weigher<X: Fn(&K, &V) -> usize>(self, weigher: X) -> Builder<K, V, P, S, X> {
        Builder {
            capacity: self.capacity,
            policy: self.policy,
            hasher: self.hasher,
            weigher,
            entries: PhantomData,
        }
    }

    /// The empty cache. It allocates as entries arrive.
    pub fn build(self) -> CacheMap<K, V, P, S, W>
    where
        P: Policy,
    {
        CacheMap {
            store: Store::new(self.capacity, self.policy),
            hasher: self.hasher,
            weigher: self.weigher,
        }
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
