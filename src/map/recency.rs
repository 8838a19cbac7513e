//! What only an LRU cache can do: show and change the order of its entries.
//!
//! A pinned entry whose turn to leave has come is parked: it is outside the order until it is unpinned.

use alloc::vec::Vec;
use core::borrow::Borrow;
use core::hash::{BuildHasher, Hash};

use crate::policy::{Lru, Slot};
use crate::replacer::slab::Cell;
use crate::{CacheMap, Weigher};

impl<K, V, S, W> CacheMap<K, V, Lru, S, W> {
    /// The least recently used entry that is not pinned. Not a hit.
    pub fn peek_lru(&self) -> Option<(&K, &V)> {
        self.unpinned().next().map(|slot| self.pair(slot))
    }

    /// The most recently used entry that is not pinned. Not a hit.
    pub fn peek_mru(&self) -> Option<(&K, &V)> {
        self.unpinned().next_back().map(|slot| self.pair(slot))
    }

    /// Removes and returns the least recently used entry that is not pinned.
    pub fn pop_lru(&mut self) -> Option<(K, V)> {
        self.evict()
    }

    /// Removes and returns the most recently used entry that is not pinned. Each call steps over the
    /// pinned entries that are more recent.
    pub fn pop_mru(&mut self) -> Option<(K, V)> {
        let slot = self.unpinned().next_back()?;
        Some(self.store.take(slot).item)
    }

    /// The entries, most recently used first. Not hits. Pinned entries whose turn to leave has
    /// already come are last, in no particular order. A hit does not move those, but [`promote`](Self::promote) does.
    pub fn iter_by_recency(&self) -> impl DoubleEndedIterator<Item = (&K, &V)> {
        let entries = &self.store.entries;
        let maybe_parked = if entries.pinned_len() == 0 { &[] } else { &entries.slab.cells[..] };
        let parked =
            maybe_parked.iter().filter_map(|cell| cell.entry().filter(|entry| entry.parked));
        let ordered = self.policy().order().rev().map(|slot| entries.slab.at(slot));
        ordered.chain(parked).map(|entry| (&entry.item.0, &entry.item.1))
    }

    /// Like [`iter_by_recency`](Self::iter_by_recency), with values to change in place. They keep their
    /// weights.
    ///
    /// The call itself takes O(n) time and allocates a pointer for each of n slots, where n is the most
    /// entries that the cache has held. If the order does not matter, [`iter_mut`](Self::iter_mut) costs
    /// neither.
    pub fn iter_mut_by_recency(&mut self) -> impl DoubleEndedIterator<Item = (&K, &mut V)> {
        let (policy, slab) = self.store.entries.policy_and_slab();
        // Safe code can split a slice into mutable borrows only in the slice's own order.
        let mut by_slot: Vec<_> = slab.cells.iter_mut().map(Cell::entry_mut).collect();
        let parked: Vec<_> =
            by_slot.iter_mut().filter_map(|held| held.take_if(|entry| entry.parked)).collect();
        let ordered = policy.order().rev().map(move |slot| {
            by_slot[slot as usize].take().expect("the order names each entry once")
        });
        ordered.chain(parked).map(|entry| (&entry.item.0, &mut entry.item.1))
    }

    /// The slots of the entries that may leave, least recently used first.
    fn unpinned(&self) -> impl DoubleEndedIterator<Item = Slot> {
        self.policy().order().filter(|&slot| !self.store.entries.is_pinned(slot))
    }

    fn pair(&self, slot: Slot) -> (&K, &V) {
        let (key, value) = &self.store.entries.slab.at(slot).item;
        (key, value)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher, W: Weigher<K, V>> CacheMap<K, V, Lru, S, W> {
    /// Makes the key the most recently used, pinned or not. Tells whether it is present.
    pub fn promote<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        let Some(slot) = self.slot(key) else { return false };
        self.store.entries.track(slot);
        self.store.entries.hit(slot);
        true
    }

    /// Makes the key the least recently used, so that it leaves next. Tells whether it is present.
    ///
    /// A pinned entry moves too, and keeps its pins. If it is still pinned at the next eviction, its
    /// turn passes, and it starts afresh when it is [unpinned](Self::unpin).
    pub fn demote<Q: Hash + Eq + ?Sized>(&mut self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        let Some(slot) = self.slot(key) else { return false };
        self.store.entries.track(slot);
        self.store.entries.policy_mut().demote(slot);
        true
    }
}
