use alloc::boxed::Box;
use core::{fmt, marker::PhantomData};

use lock_api::RawRwLock;

use super::cache::Core;
use super::events::Listener;
use super::lanes::{Padded, owned_lanes};
use super::primitives::AtomicUsize;
use super::shard::Shard;
use super::shards::Shards;
use super::{Cause, DefaultLock};
use crate::policy::{Auto, Hits, Policy};
use crate::{DefaultHashBuilder, SyncCache, UnitWeigher, Weigher};

const MAX_SHARDS: usize = 1024;
/// With fewer entries than this, a shard's policy starts to miss more than one policy for all would.
const ENTRIES_PER_SHARD: usize = 1024;
/// The same where the capacity is a weight, taken to be bytes.
const WEIGHT_PER_SHARD: usize = 1 << 18;

/// Settings for a [`SyncCache`], from [`SyncCache::builder`].
#[must_use]
pub struct Builder<K, V, P = Auto, S = DefaultHashBuilder, W = UnitWeigher, R = DefaultLock> {
    common: Common<K, V>,
    policy: P,
    hasher: S,
    weigher: W,
    lock: PhantomData<fn() -> R>,
}

/// The settings that do not show in the type.
struct Common<K, V> {
    capacity: usize,
    shards: Option<usize>,
    listener: Option<Listener<K, V>>,
}

impl<K, V> SyncCache<K, V> {
    /// Starts a cache whose entries may weigh `capacity` in total.
    pub fn builder(capacity: usize) -> Builder<K, V> {
        let common = Common { capacity, shards: None, listener: None };
        Builder {
            common,
            policy: Auto::default(),
            hasher: DefaultHashBuilder::default(),
            weigher: UnitWeigher,
            lock: PhantomData,
        }
    }
}

impl<K, V, P, S, W, R> Builder<K, V, P, S, W, R> {
    /// The replacement policy, of which each shard gets a copy. The default is [`Auto`].
    pub fn policy<Q: Policy + Clone>(self, policy: Q) -> Builder<K, V, Q, S, W, R> {
        Builder {
            common: self.common,
            policy,
            hasher: self.hasher,
            weigher: self.weigher,
            lock: PhantomData,
        }
    }

    /// How keys are hashed. The default is [`DefaultHashBuilder`].
    pub fn hasher<T>(self, hasher: T) -> Builder<K, V, P, T, W, R> {
        Builder {
            common: self.common,
            policy: self.policy,
            hasher,
            weigher: self.weigher,
            lock: PhantomData,
        }
    }

    /// How entries are [weighed](Weigher). By default each weighs 1.
    pub fn weigher<X: Fn(&K, &V) -> usize>(self, weigher: X) -> Builder<K, V, P, S, X, R> {
        Builder {
            common: self.common,
            policy: self.policy,
            hasher: self.hasher,
            weigher,
            lock: PhantomData,
        }
    }

    /// The shards' lock. The default is [`DefaultLock`].
    pub fn lock<L: RawRwLock>(self) -> Builder<K, V, P, S, W, L> {
        Builder {
            common: self.common,
            policy: self.policy,
            hasher: self.hasher,
            weigher: self.weigher,
            lock: PhantomData,
        }
    }

    /// The number of shards, rounded up to a power of two, at most 1,024. By default there is one for every
    /// 1,024 entries of capacity (or 2¹⁸ of weight), up to four for each core but at least 32; without `std`,
    /// up to four. Set it if the cache will be resized far, or if weights are not bytes.
    pub fn shards(mut self, shards: usize) -> Self {
        self.common.shards = Some(shards.clamp(1, MAX_SHARDS).next_power_of_two());
        self
    }

    /// Hears once of each entry that leaves, on the thread that made it leave, after the locks are released.
    /// It may call the cache. It does not hear of entries that never fitted, nor of those dropped with the cache.
    pub fn listener(mut self, listener: impl Fn(&K, &V, Cause) + Send + Sync + 'static) -> Self {
        self.common.listener = Some(Box::new(listener));
        self
    }

    /// The empty cache. It allocates as entries arrive.
    pub fn build(self) -> SyncCache<K, V, P, S, W, R>
    where
        P: Policy + Clone,
        W: Weigher<K, V>,
        R: RawRwLock,
    {
        let Common { capacity, shards, listener } = self.common;
        let fitting = capacity / if W::UNIT { ENTRIES_PER_SHARD } else { WEIGHT_PER_SHARD };
        let count = shards.unwrap_or_else(|| 1 << fitting.clamp(1, owned_lanes().max(4)).ilog2());
        let shards =
            Shards::new((0..count).map(|_| Shard::new(capacity / count, self.policy.clone())));
        let core = Core {
            shards,
            marks_hits: self.policy.hits() != Hits::Exclusive,
            capacity: AtomicUsize::new(capacity),
            used: Padded(AtomicUsize::new(0)),
            listener,
        };
        SyncCache { core, hasher: self.hasher, weigher: self.weigher }
    }
}

impl<K, V, P: fmt::Debug, S, W, R> fmt::Debug for Builder<K, V, P, S, W, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Builder")
            .field("capacity", &self.common.capacity)
            .field("policy", &self.policy)
            .finish_non_exhaustive()
    }
}
