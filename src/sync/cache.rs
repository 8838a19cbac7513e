//! The cache's type, and its reads.

use alloc::vec::Vec;
use core::borrow::Borrow;
use core::fmt;
use core::hash::{BuildHasher, Hash};

use lock_api::RawRwLock;

use super::DefaultLock;
use super::events::Stats;
use super::layout::{POSITIONS, position};
use super::shard::Shard;
use super::state::{IfStale, State};
use crate::invariant::{InvariantError, ensure};
use crate::policy::{Auto, Policy, Slots};
use crate::{DefaultHashBuilder, Equivalent, FnWeigher, UnitWeigher, Weigher};

/// A bounded map shared between threads, which evicts by the policy `P`.
///
/// It keeps the rules of [`CacheMap`](crate::CacheMap). Its shards share one budget: a cache of capacity N
/// holds N entries however the keys hash, one entry may weigh all of it, and it never overshoots, even briefly.
///
/// Under a policy that [marks](crate::policy::Hits) hits, a hit takes no exclusive lock, and on a shard that
/// is mostly read it writes only the thread's own cache line. Other policies get their hits in batches, and
/// lose some only under contention.
///
/// Entries can [expire](super::Builder::time_to_live). An entry whose deadline has come is absent at once, and later
/// writes remove it; there is no background thread.
///
/// Loaders, the listener and the drops of entries run outside the locks, and may call the cache. `Eq`,
/// `Clone`, the weigher, the clock and other closures may run under a shard's lock, and must not.
///
/// ```
/// use clockhand::SyncCache;
///
/// let cache = SyncCache::new(100_000);
/// std::thread::scope(|threads| {
///     for _ in 0..4 {
///         // One thread loads, and the others wait for its value.
///         threads.spawn(|| assert_eq!(cache.get_or_insert_with("answer", || 42), 42));
///     }
/// });
/// assert_eq!(cache.get("answer"), Some(42));
/// ```
///
/// Values that cannot be shared keep the cache on its thread:
///
/// ```compile_fail,E0277
/// let cache = clockhand::SyncCache::new(1);
/// cache.insert(1, std::cell::Cell::new(1));
/// std::thread::scope(|threads| drop(threads.spawn(|| cache.len())));
/// ```
pub struct SyncCache<K, V, P = Auto, S = DefaultHashBuilder, W = UnitWeigher, R = DefaultLock> {
    pub(super) state: State<K, V, P, R>,
    pub(super) hasher: S,
    pub(super) weigher: W,
}

/// A [`SyncCache`] with weights, as a type for a struct's field. Build it with
/// [`weigher_fn`](crate::sync::Builder::weigher_fn).
///
/// ```
/// use clockhand::{SyncCache, WeightedSyncCache};
///
/// struct Server {
///     pages: WeightedSyncCache<u64, String>,
/// }
///
/// let pages = SyncCache::builder(1 << 20).weigher_fn(|_, page: &String| page.len()).build();
/// let server = Server { pages };
/// server.pages.insert(1, "hello".into());
/// assert_eq!(server.pages.weight(), 5);
/// ```
pub type WeightedSyncCache<K, V, P = Auto, S = DefaultHashBuilder> =
    SyncCache<K, V, P, S, FnWeigher<K, V>>;

/// A panic leaves the cache valid, unless it is the policy's.
impl<K, V, P, S, W, R> core::panic::RefUnwindSafe for SyncCache<K, V, P, S, W, R> {}
impl<K, V, P, S, W, R> core::panic::UnwindSafe for SyncCache<K, V, P, S, W, R> {}

impl<K, V> SyncCache<K, V> {
    /// A cache of up to `capacity` entries, under the default policy.
    pub fn new(capacity: usize) -> Self {
        Self::builder(capacity).build()
    }
}

impl<K, V, P: Policy + Clone> SyncCache<K, V, P> {
    /// A cache of up to `capacity` entries. Each shard gets a copy of `policy`.
    pub fn with_policy(capacity: usize, policy: P) -> Self {
        SyncCache::builder(capacity).policy(policy).build()
    }
}

impl<K, V, P: Policy, S, W: Weigher<K, V>, R: RawRwLock> SyncCache<K, V, P, S, W, R> {
    /// The number of entries, including those that have expired and are not yet [removed](Self::remove_expired).
    pub fn len(&self) -> usize {
        self.state.budget.entries()
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The total weight of the entries, those on their way in included. It exceeds the capacity only during
    /// a [`resize`](Self::resize), or after one below what is pinned.
    pub fn weight(&self) -> usize {
        self.state.budget.used()
    }

    /// The total weight that the cache may hold.
    pub fn capacity(&self) -> usize {
        self.state.budget.capacity()
    }

    /// The counters. Each thread keeps its own, so counting shares no cache line.
    pub fn stats(&self) -> Stats {
        let shards = &self.state.shards;
        let sum = |count: fn(&Shard<K, V, P, R>) -> u64| {
            (0..shards.len()).map(|at| shards.read_locked(at, count)).sum()
        };
        Stats {
            hits: shards.readers().map(|reader| reader.hits.get()).sum(),
            misses: shards.readers().map(|reader| reader.misses.get()).sum(),
            evictions: sum(|shard| shard.evictions),
            expirations: sum(|shard| shard.expirations),
        }
    }

    /// Clones of the entries, in no particular order, taken a shard at a time. It holds no lock between
    /// items. An entry that is there throughout appears once. Not hits.
    pub fn iter(&self) -> impl Iterator<Item = (K, V)>
    where
        K: Clone,
        V: Clone,
    {
        let (state, mut from) = (&self.state, 0);
        let next_shard = move || {
            (from < POSITIONS).then_some(())?;
            // Outside the lock, where a panic may drop what was cloned.
            let (mut pairs, mut key) = (Vec::new(), None);
            ((), from) = state.visit(from, |shard| {
                let now = if state.layout.get().is_timed() { state.lifetimes.now() } else { 0 };
                let entries = &shard.store.entries;
                for (slot, pair) in entries.iter() {
                    if position(entries.slab.hash(slot)) >= from && !shard.has_expired(slot, now) {
                        key = Some(pair.0.clone());
                        let value = pair.1.clone();
                        pairs.extend(key.take().map(|key| (key, value)));
                    }
                }
            });
            Some(pairs)
        };
        core::iter::from_fn(next_shard).flatten()
    }

    /// Checks the cache and its policies, in O(n) and under every lock. It works in release builds.
    ///
    /// # Errors
    /// The first broken invariant.
    pub fn check_invariants(&self) -> Result<(), InvariantError> {
        let shards: Vec<_> = (0..self.state.shards.len()).map(|at| self.state.lock(at)).collect();
        let (layout, mut weight, mut len) = (self.state.layout.get(), 0, 0);
        for (at, shard) in shards.iter().enumerate() {
            let entries = &shard.store.entries;
            shard.check()?;
            ensure(
                entries
                    .iter()
                    .all(|(slot, _)| layout.home(position(entries.slab.hash(slot))) == at),
                "an entry is in the wrong shard",
            )?;
            (weight, len) = (weight + entries.weight(), len + entries.len());
        }
        ensure(
            (weight, len) == (self.weight(), self.len()),
            "the budget is not the sum of the shards",
        )
    }
}

impl<K: Hash + Eq, V, P: Policy, S: BuildHasher, W, R: RawRwLock> SyncCache<K, V, P, S, W, R> {
    /// A clone of the key's value. Counts as a hit.
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        V: Clone,
    {
        self.view(key, V::clone)
    }

    /// Shows the key's value to `view` in place, without a clone. Counts as a hit. Writers of the shard wait
    /// meanwhile, so `view` should be short, and must not call the cache.
    #[inline]
    pub fn view<Q: Hash + Eq + ?Sized, O>(&self, key: &Q, view: impl FnOnce(&V) -> O) -> Option<O>
    where
        K: Borrow<Q>,
    {
        self.state.get(self.hasher.hash_one(key), |held| held.borrow() == key, IfStale::Serve, view)
    }

    /// Like [`get`](Self::get), by an [`Equivalent`] of the key.
    #[inline]
    pub fn get_equivalent<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V>
    where
        V: Clone,
    {
        let hash = self.hasher.hash_one(key);
        self.state.get(hash, |held| key.equivalent(held), IfStale::Serve, V::clone)
    }

    /// Like [`peek`](Self::peek), by an [`Equivalent`] of the key.
    pub fn peek_equivalent<Q: Hash + Equivalent<K> + ?Sized>(&self, key: &Q) -> Option<V>
    where
        V: Clone,
    {
        self.state.peek(self.hasher.hash_one(key), |held| key.equivalent(held), V::clone)
    }

    /// A clone of the key's value. Not a hit.
    pub fn peek<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        V: Clone,
    {
        self.state.peek(self.hasher.hash_one(key), |held| held.borrow() == key, V::clone)
    }

    /// Whether the key is present. Not a hit.
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.state.peek(self.hasher.hash_one(key), |held| held.borrow() == key, |_| ()).is_some()
    }
}

impl<K, V, P, S, W, R> fmt::Debug for SyncCache<K, V, P, S, W, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (weight, capacity) = (self.state.budget.used(), self.state.budget.capacity());
        f.debug_struct("SyncCache")
            .field("weight", &weight)
            .field("capacity", &capacity)
            .finish_non_exhaustive()
    }
}
