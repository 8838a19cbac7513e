//! Pins.

use core::borrow::Borrow;
use core::fmt;
use core::hash::{BuildHasher, Hash};

use lock_api::RawRwLock;

use super::layout::position;
use super::room::evict_excess;
use super::state::State;
use super::transaction::{Held, Transaction};
use super::{Cause, DefaultLock};
use crate::SyncCache;
use crate::policy::{Auto, Policy, Slot};

/// One pin on an entry of a [`SyncCache`], undone when this is dropped. If the entry is removed first, the
/// guard does nothing, even if the key comes back.
#[must_use = "the entry is unpinned at once"]
pub struct PinGuard<'a, K, V, P: Policy = Auto, R: RawRwLock = DefaultLock> {
    state: &'a State<K, V, P, R>,
    position: usize,
    serial: u64,
}

impl<K: Hash + Eq, V, P: Policy, S: BuildHasher, W, R: RawRwLock> SyncCache<K, V, P, S, W, R> {
    /// Protects the key from eviction until it is unpinned as many times. Tells whether it is present.
    ///
    /// A pinned entry still expires. It is then absent for look-ups, but keeps its room until it is unpinned, and a new
    /// value for its key takes over its pins.
    pub fn pin<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        let (mut change, _, held) = self.lock_entry(key);
        held.live().map(|slot| change.shard().store.entries.pin(slot)).is_some()
    }

    /// Undoes one [`pin`](Self::pin), if there is any. Tells whether the key was present, which it is not once it has
    /// expired.
    pub fn unpin<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        let (change, _, held) = self.lock_entry(key);
        if let Some(slot) = held.slot() {
            unpin(change, slot);
        }
        held.live().is_some()
    }

    /// Pins the key, if it is present, for as long as the guard lives.
    pub fn pin_guard<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<PinGuard<'_, K, V, P, R>>
    where
        K: Borrow<Q>,
    {
        let (mut change, position, held) = self.lock_entry(key);
        Some(PinGuard { state: &self.state, position, serial: change.shard().guard(held.live()?) })
    }

    fn lock_entry<Q: Hash + Eq + ?Sized>(
        &self,
        key: &Q,
    ) -> (Transaction<'_, K, V, P, R>, usize, Held)
    where
        K: Borrow<Q>,
    {
        let hash = self.hasher.hash_one(key);
        let mut change = Transaction::begin(&self.state, position(hash));
        let held = change.find(hash, |held| held.borrow() == key);
        (change, position(hash), held)
    }
}

/// It reads no clock, so that dropping a guard cannot fail before the entry is unpinned.
fn unpin<K, V, P: Policy, R: RawRwLock>(mut change: Transaction<'_, K, V, P, R>, slot: Slot) {
    let (now, shard) = (change.now(), change.shard());
    shard.unpin(slot);
    if !shard.store.entries.is_pinned(slot) && shard.has_expired(slot, now) {
        change.remove(slot, Cause::Expired);
    }
    evict_excess(&mut change);
    change.commit();
}

impl<K, V, P: Policy, R: RawRwLock> Drop for PinGuard<'_, K, V, P, R> {
    fn drop(&mut self) {
        let mut change = Transaction::begin(self.state, self.position);
        if let Some(slot) = change.shard().guarded(self.serial) {
            unpin(change, slot);
        }
    }
}

impl<K, V, P: Policy, R: RawRwLock> fmt::Debug for PinGuard<'_, K, V, P, R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PinGuard").finish_non_exhaustive()
    }
}
