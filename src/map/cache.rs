use alloc::boxed::Box;
use core::hash::{BuildHasher, Hash};

use crate::policy::Policy;
use crate::{CacheMap, InvariantError, Weigher};

/// What every single-threaded cache does, usable as an object. [`CacheMap`] documents the rules. You may
/// implement it: methods added later will have defaults.
///
/// ```
/// use clockhand::{Cache, ClockCache, LruCache};
///
/// let caches: [Box<dyn Cache<u64, u64>>; 2] = [Box::new(LruCache::new(10)), Box::new(ClockCache::new(10))];
/// for mut cache in caches {
///     cache.insert(1, 100);
///     assert_eq!(cache.get(&1), Some(&100));
/// }
/// ```
pub trait Cache<K, V> {
    /// Stores the entry if it can fit, and returns the key's old value either way.
    fn insert(&mut self, key: K, value: V) -> Option<V>;

    /// The key's value. Counts as a hit.
    fn get(&mut self, key: &K) -> Option<&V>;

    /// The key's value, to change in place. Counts as a hit.
    fn get_mut(&mut self, key: &K) -> Option<&mut V>;

    /// The key's value. Not a hit.
    fn peek(&self, key: &K) -> Option<&V>;

    /// Whether the key is present. Not a hit.
    fn contains_key(&self, key: &K) -> bool {
        self.peek(key).is_some()
    }

    /// Removes the key, and returns its value.
    fn remove(&mut self, key: &K) -> Option<V>;

    /// Protects the key from eviction until it is unpinned as many times. Tells whether it is present.
    fn pin(&mut self, key: &K) -> bool;

    /// Undoes one [`pin`](Self::pin). Tells whether the key was present.
    fn unpin(&mut self, key: &K) -> bool;

    /// Removes and returns the entry that would be evicted next.
    fn evict(&mut self) -> Option<(K, V)>;

    /// The number of entries.
    fn len(&self) -> usize;

    /// Whether there are no entries.
    fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The total weight of the entries.
    fn weight(&self) -> usize;

    /// The total weight that the cache may hold.
    fn capacity(&self) -> usize;

    /// Changes the capacity, and evicts down to it.
    fn resize(&mut self, capacity: usize);

    /// Removes every entry.
    fn clear(&mut self);

    /// The entries, in no particular order. Not hits.
    fn iter(&self) -> Box<dyn Iterator<Item = (&K, &V)> + '_>;

    /// Checks the cache's structure.
    ///
    /// # Errors
    /// The first broken invariant.
    fn check_invariants(&self) -> Result<(), InvariantError>;
}

macro_rules! forward {
    ($($method:ident(self: $receiver:ty $(, $argument:ident: $kind:ty)*) -> $output:ty;)*) => {$(
        #[inline]
        fn $method(self: $receiver $(, $argument: $kind)*) -> $output {
            CacheMap::$method(self $(, $argument)*)
        }
    )*};
}

impl<K: Hash + Eq, V, P: Policy, S: BuildHasher, W: Weigher<K, V>> Cache<K, V>
    for CacheMap<K, V, P, S, W>
{
    forward! {
        insert(self: &mut Self, key: K, value: V) -> Option<V>;
        get(self: &mut Self, key: &K) -> Option<&V>;
        get_mut(self: &mut Self, key: &K) -> Option<&mut V>;
        peek(self: &Self, key: &K) -> Option<&V>;
        remove(self: &mut Self, key: &K) -> Option<V>;
        pin(self: &mut Self, key: &K) -> bool;
        unpin(self: &mut Self, key: &K) -> bool;
        evict(self: &mut Self) -> Option<(K, V)>;
        len(self: &Self) -> usize;
        weight(self: &Self) -> usize;
        capacity(self: &Self) -> usize;
        resize(self: &mut Self, capacity: usize) -> ();
        clear(self: &mut Self) -> ();
        check_invariants(self: &Self) -> Result<(), InvariantError>;
    }

    fn iter(&self) -> Box<dyn Iterator<Item = (&K, &V)> + '_> {
        Box::new(CacheMap::iter(self))
    }
}
