//! Pins.

use core::borrow::Borrow;
use core::fmt;
use core::hash::{BuildHasher, Hash};

use lock_api::RawRwLock;

use super::DefaultLock;
use super::cache::Core;
use super::transaction::Transaction;
use crate::SyncCache;
use crate::policy::{Auto, Policy, Slot};

/// One pin on an entry of a [`SyncCache`], undone when this is dropped. If the entry is removed first, the
/// guard does nothing, even if the key comes back.
#[must_use = "the entry is unpinned at once"]
pub struct PinGuard<'a, K, V, P: Policy = Auto, R: RawRwLock = DefaultLock> {
    core: &'a Core<K, V, P, R>,
    home: usize,
    slot: Slot,
    serial: u64,
}

type LockedEntry<'a, K, V, P, R> = (Transaction<'a, K, V, P, R>, Slot);

impl<K: Hash + Eq, V, P: Policy, S: BuildHasher, W, R: RawRwLock> SyncCache<K, V, P, S, W, R> {
    /// Protects the key from eviction until it is unpinned as many times. Tells whether it is present.
    pub fn pin<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.lock_entry(key)
            .map(|(mut change, slot)| change.shard().store.entries.pin(slot))
            .is_some()
    }

    /// Undoes one [`pin`](Self::pin), if there is any. Tells whether the key was present.
    pub fn unpin<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.lock_entry(key).map(|(change, slot)| unpin(change, slot)).is_some()
    }

    /// Pins the key, if it is present, for as long as the guard lives.
    pub fn pin_guard<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<PinGuard<'_, K, V, P, R>>
    where
        K: Borrow<Q>,
    {
        let (mut change, slot) = self.lock_entry(key)?;
        let (home, shard) = (change.home, change.shard());
        shard.store.entries.pin(slot);
        shard.serial += 1;
        Some(PinGuard {
            core: &self.core,
            home,
            slot,
            serial: *shard.guarded.entry(slot).or_insert(shard.serial),
        })
    }

    fn lock_entry<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<LockedEntry<'_, K, V, P, R>>
    where
        K: Borrow<Q>,
    {
        let hash = self.hasher.hash_one(key);
        let mut change = Transaction::begin(&self.core, self.core.home(hash));
        let slot = change.find(hash, key)?;
        Some((change, slot))
    }
}

fn unpin<K, V, P: Policy, R: RawRwLock>(mut change: Transaction<'_, K, V, P, R>, slot: Slot) {
    change.shard().unpin(slot);
    change.evict_excess();
    change.commit();
}

impl<K, V, P: Policy, R: RawRwLock> Drop for PinGuard<'_, K, V, P, R> {
    fn drop(&mut self) {
        let mut change = Transaction::begin(self.core, self.home);
        if change.shard().guarded.get(&self.slot) == Some(&self.serial) {
            unpin(change, self.slot);
        }
    }
}

impl<K, V, P: Policy, R: RawRwLock> fmt::Debug for PinGuard<'_, K, V, P, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PinGuard").finish_non_exhaustive()
    }
}
