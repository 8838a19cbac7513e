//! The cache's type, and its reads.

use alloc::vec::Vec;
use core::borrow::Borrow;
use core::fmt;
use core::hash::{BuildHasher, Hash};
use core::sync::atomic::Ordering::Relaxed;

use lock_api::RawRwLock;

use super::events::{Listener, Stats};
use super::lanes::Padded;
use super::primitives::AtomicUsize;
use super::shard::Shard;
use super::shards::{Shards, WriteGuard};
use super::{Cause, DefaultLock};
use crate::collections::{Probe, spread};
use crate::invariant::{InvariantError, ensure};
use crate::policy::{Auto, Hits, Policy, Slots};
use crate::{DefaultHashBuilder, UnitWeigher, Weigher};

/// A bounded map shared between threads, which evicts by the policy `P`.
///
/// It keeps the rules of [`CacheMap`](crate::CacheMap). Its shards share one budget: a cache of capacity N
/// holds N entries however the keys hash, one entry may weigh all of it, and it never overshoots, even briefly.
///
/// Under a policy that [marks](crate::policy::Hits) hits, a hit takes no exclusive lock, and on a shard that
/// is mostly read it writes only the thread's own cache line. Other policies get their hits in batches, and
/// lose some only under contention.
///
/// Loaders, the listener and the drops of entries run outside the locks, and may call the cache. `Eq`,
/// `Clone`, the weigher and other closures may run under a shard's lock, and must not.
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
    pub(super) core: Core<K, V, P, R>,
    pub(super) hasher: S,
    pub(super) weigher: W,
}

pub(super) struct Core<K, V, P, R> {
    /// A power of two of them.
    pub(super) shards: Shards<Shard<K, V, P, R>, R>,
    /// Whether the policy does, which its type may not say.
    pub(super) marks_hits: bool,
    /// Changes only under every lock.
    pub(super) capacity: AtomicUsize,
    /// The weight of the entries, and of room claimed for entries under a lock.
    pub(super) used: Padded<AtomicUsize>,
    pub(super) listener: Option<Listener<K, V>>,
}

pub(super) type ShardGuard<'a, K, V, P, R> = WriteGuard<'a, Shard<K, V, P, R>, R>;

/// A panic leaves the cache valid, unless it is the policy's.
impl<K, V, P, S, W, R> core::panic::RefUnwindSafe for SyncCache<K, V, P, S, W, R> {}
impl<K, V, P, S, W, R> core::panic::UnwindSafe for SyncCache<K, V, P, S, W, R> {}

impl<K, V, P: Policy, R: RawRwLock> Core<K, V, P, R> {
    /// The bits just below those that a shard's index uses.
    #[inline]
    pub(super) fn home(&self, hash: u64) -> usize {
        (spread(hash) >> 22) as usize & (self.shards.len() - 1)
    }

    #[inline]
    pub(super) fn share(&self, capacity: usize) -> usize {
        capacity >> self.shards.len().trailing_zeros()
    }

    #[inline]
    pub(super) fn lock(&self, at: usize) -> ShardGuard<'_, K, V, P, R> {
        let mut shard = self.shards.write(at);
        shard.catch_up();
        shard
    }

    pub(super) fn try_lock(&self, at: usize) -> Option<ShardGuard<'_, K, V, P, R>> {
        let mut shard = self.shards.try_write(at)?;
        shard.catch_up();
        Some(shard)
    }

    /// Whether a new entry in this locked shard only takes a victim's slot, which needs no transaction.
    #[inline]
    pub(super) fn can_exchange(&self, shard: &Shard<K, V, P, R>, weight: usize) -> bool {
        let capacity = self.capacity.load(Relaxed);
        shard.store.entries.can_exchange(weight)
            && self.used.load(Relaxed) == capacity
            && !shard.store.entries.is_empty()
            && !shard.is_poor(self.share(capacity))
            && shard.flights.is_empty()
    }

    /// Claims as much of `need` as is unused, and returns that.
    pub(super) fn claim(&self, need: usize, capacity: usize) -> usize {
        let available = |used: usize| need.min(capacity.saturating_sub(used));
        self.used
            .fetch_update(Relaxed, Relaxed, |used| Some(used + available(used)))
            .map_or(0, available)
    }

    #[inline]
    pub(super) fn give_back(&self, weight: usize) {
        if weight != 0 {
            self.used.fetch_sub(weight, Relaxed);
        }
    }

    #[inline]
    pub(super) fn announce(&self, key: &K, value: &V, cause: Cause) {
        if let Some(listener) = &self.listener {
            listener(key, value, cause);
        }
    }

    /// Looks the key up as a hit or a miss.
    #[inline]
    pub(super) fn get<Q: Eq + ?Sized, O>(
        &self,
        hash: u64,
        key: &Q,
        view: impl FnOnce(&V) -> O,
    ) -> Option<O>
    where
        K: Borrow<Q>,
    {
        // The fewer instructions a look-up has, the more of them can wait for memory at once. So the usual case makes
        // no call, and saves no registers for one.
        if (P::HITS != Hits::Exclusive || self.marks_hits)
            && let Some(shard) = self.shards.try_claim(self.home(hash))
            && let Hits::Marked(limit) = shard.store.entries.policy().hits()
        {
            match shard.store.probe(hash, key) {
                Probe::Found(entry) => {
                    shard.lane.add(&shard.lane.state.hits, 1);
                    entry.mark.raise(limit);
                    return Some(view(&entry.item.1));
                }
                Probe::Absent => {
                    shard.lane.add(&shard.lane.state.misses, 1);
                    return None;
                }
                Probe::Undecided => {}
            }
        }
        self.get_in_general(hash, key, view)
    }

    #[inline(never)]
    fn get_in_general<Q: Eq + ?Sized, O>(
        &self,
        hash: u64,
        key: &Q,
        view: impl FnOnce(&V) -> O,
    ) -> Option<O>
    where
        K: Borrow<Q>,
    {
        let at = self.home(hash);
        let (value, drain) = self.shards.read(
            at,
            #[inline(always)]
            move |shard, lane| {
                let Some((slot, entry)) = shard.store.find(hash, key) else {
                    lane.add(&lane.state.misses, 1);
                    return None;
                };
                lane.add(&lane.state.hits, 1);
                let drain = shard.note_hit(slot, entry);
                Some((view(&entry.item.1), drain))
            },
        )?;
        if drain {
            self.try_lock(at);
        }
        Some(value)
    }

    fn each_shard<O>(&self, look: impl Fn(&Shard<K, V, P, R>) -> O) -> impl Iterator<Item = O> {
        (0..self.shards.len()).map(move |at| self.shards.read_locked(at, &look))
    }
}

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
    /// The number of entries. With a weigher it is summed shard by shard.
    pub fn len(&self) -> usize {
        if W::UNIT {
            self.weight()
        } else {
            self.core.each_shard(|shard| shard.store.entries.len()).sum()
        }
    }

    /// Whether there are no entries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The total weight of the entries, those on their way in included. It exceeds the capacity only during
    /// a [`resize`](Self::resize), or after one below what is pinned.
    pub fn weight(&self) -> usize {
        self.core.used.load(Relaxed)
    }

    /// The total weight that the cache may hold.
    pub fn capacity(&self) -> usize {
        self.core.capacity.load(Relaxed)
    }

    /// The counters. Each thread keeps its own, so counting shares no cache line.
    pub fn stats(&self) -> Stats {
        Stats {
            hits: self.core.shards.readers().map(|reader| reader.hits.get()).sum(),
            misses: self.core.shards.readers().map(|reader| reader.misses.get()).sum(),
            evictions: self.core.each_shard(|shard| shard.evictions).sum(),
        }
    }

    /// Clones of the entries, in no particular order, taken a shard at a time. It holds no lock between
    /// items. An entry that is there throughout appears once. Not hits.
    pub fn iter(&self) -> impl Iterator<Item = (K, V)>
    where
        K: Clone,
        V: Clone,
    {
        (0..self.core.shards.len()).flat_map(|at| {
            // Outside the lock, where a panic may drop what was cloned.
            let (mut pairs, mut key) = (Vec::new(), None);
            self.core.shards.read_locked(at, |shard| {
                for (_, pair) in shard.store.entries.iter() {
                    key = Some(pair.0.clone());
                    let value = pair.1.clone();
                    pairs.extend(key.take().map(|key| (key, value)));
                }
            });
            pairs
        })
    }

    /// Checks the cache and its policies, in O(n) and under every lock. It works in release builds.
    ///
    /// # Errors
    /// The first broken invariant.
    pub fn check_invariants(&self) -> Result<(), InvariantError> {
        let shards: Vec<_> = (0..self.core.shards.len()).map(|at| self.core.lock(at)).collect();
        for (at, shard) in shards.iter().enumerate() {
            let entries = &shard.store.entries;
            shard.store.check()?;
            ensure(
                entries.slab.iter().all(|(slot, _)| self.core.home(entries.slab.hash(slot)) == at),
                "an entry is in the wrong shard",
            )?;
            let pinned = |slot| entries.get(slot).is_some() && entries.is_pinned(slot);
            ensure(shard.guarded.keys().copied().all(pinned), "a guard's entry is not pinned")?;
        }
        let weight: usize = shards.iter().map(|shard| shard.store.entries.weight()).sum();
        ensure(weight == self.weight(), "the budget is not the sum of the shards")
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
        self.core.get(self.hasher.hash_one(key), key, view)
    }

    /// A clone of the key's value. Not a hit.
    pub fn peek<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
        V: Clone,
    {
        self.peek_with(key, V::clone)
    }

    /// Whether the key is present. Not a hit.
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.peek_with(key, |_| ()).is_some()
    }

    fn peek_with<Q: Hash + Eq + ?Sized, O>(&self, key: &Q, view: impl FnOnce(&V) -> O) -> Option<O>
    where
        K: Borrow<Q>,
    {
        let hash = self.hasher.hash_one(key);
        self.core.shards.read(self.core.home(hash), |shard, _| {
            shard.store.find(hash, key).map(|(_, entry)| view(&entry.item.1))
        })
    }
}

impl<K, V, P, S, W, R> fmt::Debug for SyncCache<K, V, P, S, W, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (weight, capacity) = (self.core.used.load(Relaxed), self.core.capacity.load(Relaxed));
        f.debug_struct("SyncCache")
            .field("weight", &weight)
            .field("capacity", &capacity)
            .finish_non_exhaustive()
    }
}
