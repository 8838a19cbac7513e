//! The cache's writes.

use alloc::vec::Vec;
use core::borrow::Borrow;
use core::hash::{BuildHasher, Hash};
use core::sync::atomic::Ordering::Relaxed;

use lock_api::RawRwLock;

use super::Cause;
use super::transaction::{Room, Transaction};
use crate::map::{IntoIter, Refused, keep_second};
use crate::policy::{Policy, Slot};
use crate::{SyncCache, Weigher};

/// What [`SyncCache::compute`] should do with a key.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Change<V> {
    /// Leave it as it is.
    Keep,
    /// Give it this value.
    Insert(V),
    /// Remove it.
    Remove,
}

impl<K: Hash + Eq, V, P: Policy, S: BuildHasher, W: Weigher<K, V>, R: RawRwLock>
    SyncCache<K, V, P, S, W, R>
{
    /// Stores the entry, as [`CacheMap::insert`](crate::CacheMap::insert) does, and returns the value that it
    /// replaced. It wins over a load of the key that is in flight.
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        self.try_insert(key, value).unwrap_or_else(Refused::into_replaced)
    }

    /// Like [`insert`](Self::insert).
    ///
    /// # Errors
    /// Hands back an entry that cannot fit.
    #[inline(never)]
    pub fn try_insert(&self, key: K, value: V) -> Result<Option<V>, Refused<K, V>> {
        let (hash, weight) = (self.hasher.hash_one(&key), self.weigher.weigh(&key, &value));
        let home = self.core.home(hash);
        let mut shard = self.core.lock(home);
        if !self.core.can_exchange(&shard, weight) || shard.store.find(hash, &key).is_some() {
            let change = Transaction::resume(&self.core, home, shard);
            return self.insert_in((hash, weight), key, value, change);
        }
        let victim = shard.exchange(hash, (key, value));
        drop(shard);
        match victim {
            Ok((key, value)) => self.core.announce(&key, &value, Cause::Evicted),
            Err((key, value)) => return Err(Refused { key, value, replaced: None }),
        }
        Ok(None)
    }

    /// The general case of an insertion. Here and in `store`, `change` comes last, so that a panic releases its
    /// locks before it drops the entry.
    #[inline(never)]
    fn insert_in(
        &self,
        (hash, weight): (u64, usize),
        key: K,
        value: V,
        mut change: Transaction<'_, K, V, P, R>,
    ) -> Result<Option<V>, Refused<K, V>> {
        loop {
            let slot = change.find(hash, &key);
            change.overtake_load(hash, &key);
            match change.make_room(hash, weight, slot) {
                Room::Escalated => {}
                room => return self.store(room, slot, (hash, weight), key, value, change),
            }
        }
    }

    /// Reads and changes one key atomically, and returns the value that it replaced or removed. `decide` runs
    /// under a lock, and must not call the cache. It runs a second time if the first answer needs room from
    /// other shards; only its last answer counts.
    ///
    /// ```
    /// use clockhand::{SyncCache, sync::Change};
    ///
    /// let visits = SyncCache::new(100);
    /// for _ in 0..3 {
    ///     visits.compute("home", |count| Change::Insert(count.unwrap_or(&0) + 1));
    /// }
    /// assert_eq!(visits.get("home"), Some(3));
    /// ```
    pub fn compute(&self, key: K, mut decide: impl FnMut(Option<&V>) -> Change<V>) -> Option<V> {
        let hash = self.hasher.hash_one(&key);
        // Declared first, so that they are dropped after the locks are released.
        let (mut _first_answer, mut answer) = (None, None);
        let mut change = Transaction::begin(&self.core, self.core.home(hash));
        loop {
            let slot = change.find(hash, &key);
            let value = match decide(
                slot.and_then(|slot| change.shard().store.entries.get(slot))
                    .map(|(_, value)| value),
            ) {
                Change::Keep => return None,
                Change::Remove => return self.remove_in(change, hash, &key),
                Change::Insert(value) => answer.insert(value),
            };
            let weight = self.weigher.weigh(&key, value);
            change.overtake_load(hash, &key);
            match change.make_room(hash, weight, slot) {
                Room::Escalated => _first_answer = answer.take(),
                room => {
                    return self
                        .store(room, slot, (hash, weight), key, answer?, change)
                        .unwrap_or_else(Refused::into_replaced);
                }
            }
        }
    }

    /// Removes the key, pinned or not, and returns its value. It wins over a load of the key that is in flight.
    pub fn remove<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let hash = self.hasher.hash_one(key);
        self.remove_in(Transaction::begin(&self.core, self.core.home(hash)), hash, key)
    }

    fn remove_in<Q: Eq + ?Sized>(
        &self,
        mut change: Transaction<'_, K, V, P, R>,
        hash: u64,
        key: &Q,
    ) -> Option<V>
    where
        K: Borrow<Q>,
    {
        let slot = change.find(hash, key);
        change.overtake_load(hash, key);
        let removed = slot.map(|slot| change.remove(slot));
        change.commit();
        removed.map(|entry| self.hand_back(entry, Cause::Removed))
    }

    /// Tells the listener of an entry whose value goes to the caller.
    fn hand_back(&self, entry: (K, V), cause: Cause) -> V {
        self.core.announce(&entry.0, &entry.1, cause);
        keep_second(entry)
    }

    /// Finishes an insertion once it is known whether there is `room`.
    #[inline]
    fn store(
        &self,
        room: Room,
        slot: Option<Slot>,
        (hash, weight): (u64, usize),
        key: K,
        value: V,
        mut change: Transaction<'_, K, V, P, R>,
    ) -> Result<Option<V>, Refused<K, V>> {
        match (room, slot) {
            (Room::Made, None) => {
                change.place(hash, weight, key, value);
                change.commit();
                Ok(None)
            }
            (Room::Made, Some(slot)) => {
                let old = change.shard().store.replace(slot, weight, value);
                change.commit();
                Ok(Some(self.hand_back((key, old), Cause::Replaced)))
            }
            _ => {
                let old = slot.map(|slot| change.remove(slot));
                change.commit();
                let replaced = old.map(|entry| self.hand_back(entry, Cause::Replaced));
                Err(Refused { key, value, replaced })
            }
        }
    }
}

impl<K, V, P: Policy, S, W, R: RawRwLock> SyncCache<K, V, P, S, W, R> {
    /// Changes the capacity, as [`CacheMap::resize`](crate::CacheMap::resize) does, under every lock. The
    /// number of shards stays.
    pub fn resize(&self, capacity: usize) {
        let mut change = Transaction::begin(&self.core, 0);
        change.escalate();
        let shrinks = capacity < self.core.capacity.swap(capacity, Relaxed);
        change.evict_excess();
        for shard in change.escalate() {
            let planned = self.core.share(capacity).max(shard.store.entries.weight());
            shard.store.entries.set_capacity(planned);
            if shrinks {
                shard.store.compact_if_sparse();
            }
        }
        change.commit();
    }

    /// Removes every entry, pinned or not, a shard at a time. Loads in flight are not cached.
    pub fn clear(&self) {
        for at in 0..self.core.shards.len() {
            let mut shard = self.core.lock(at);
            shard.flights.overtake_all();
            shard.guarded.clear();
            self.core.give_back(shard.store.entries.weight());
            let entries = shard.store.take_all();
            shard.store.entries.set_capacity(self.core.share(self.core.capacity.load(Relaxed)));
            drop(shard);
            IntoIter::new(entries)
                .for_each(|(key, value)| self.core.announce(&key, &value, Cause::Removed));
        }
    }

    /// Keeps only the entries for which `keep` is true, pinned or not, a shard at a time. `keep` runs under a
    /// lock, and must not call the cache. It cannot judge loads in flight, so they are not cached.
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        for at in 0..self.core.shards.len() {
            let mut change = Transaction::begin(&self.core, at);
            change.shard().flights.overtake_all();
            let entries = change.shard().store.entries.iter();
            let doomed: Vec<Slot> = entries
                .filter(|(_, (key, value))| !keep(key, value))
                .map(|(slot, _)| slot)
                .collect();
            let removed: Vec<_> = doomed.into_iter().map(|slot| change.remove(slot)).collect();
            change.commit();
            removed.iter().for_each(|(key, value)| self.core.announce(key, value, Cause::Removed));
        }
    }
}
