//! Exact memory of evicted keys.

use super::{Column, Index, Links, List, NIL, Place, Weights};
use crate::invariant::{InvariantError, ensure};
use crate::policy::{Slot, Slots};

/// `N` FIFO lists of ghosts that share one index. A ghost is a hash and a weight of at least 1.
/// Each has a dense id, under which a policy may keep more about it.
#[derive(Clone, Debug)]
pub(crate) struct Ghosts<const N: usize = 1> {
    index: Index,
    hashes: Column<u64>,
    places: Column<Place>,
    homes: Column<u8>,
    weights: Weights,
    links: Links,
    lists: [List; N],
    /// Wider than a weight, since history may be a multiple of the capacity.
    totals: [u128; N],
    unused: List,
}

impl<const N: usize> Default for Ghosts<N> {
    fn default() -> Self {
        Self {
            index: Index::default(),
            hashes: Column::default(),
            places: Column::default(),
            homes: Column::default(),
            weights: Weights::default(),
            links: Links::default(),
            lists: [List::default(); N],
            totals: [0; N],
            unused: List::default(),
        }
    }
}

impl<const N: usize> Ghosts<N> {
    #[inline]
    pub(crate) fn weight(&self, list: usize) -> u128 {
        self.totals[list]
    }

    /// One more than the highest id in use or ready for use.
    pub(crate) fn span(&self) -> usize {
        self.hashes.len()
    }

    #[inline]
    pub(crate) fn find(&self, hash: u64) -> Option<Slot> {
        self.index.find(hash, move |id| (self.hashes[id] == hash).then_some(id))
    }

    /// The list that holds ghost `id`.
    #[inline]
    pub(crate) fn home(&self, id: Slot) -> usize {
        if N == 1 { 0 } else { usize::from(self.homes[id]) }
    }

    #[inline]
    pub(crate) fn oldest(&self, list: usize) -> Option<Slot> {
        self.lists[list].front()
    }

    /// Remembers the entry in `slot` as the newest ghost of `list`, and returns the ghost's id.
    /// `limit` is the weight to which the caller trims all lists together; it guides allocation.
    #[inline]
    pub(crate) fn push(
        &mut self,
        list: usize,
        slot: Slot,
        slots: &impl Slots,
        limit: usize,
    ) -> Slot {
        let id = self.unused.front().unwrap_or_else(|| self.grow(slots.span(), limit));
        let (hash, weight) = (slots.hash(slot), slots.weight(slot).max(1));
        self.links.remove(&mut self.unused, id);
        self.links.push_back(&mut self.lists[list], id);
        self.places[id] = self.index.insert(hash, id);
        self.hashes[id] = hash;
        if N > 1 {
            self.homes.set(id, self.hashes.len(), list as u8);
        }
        self.weights.set(id, self.hashes.len(), weight);
        self.totals[list] += weight as u128;
        id
    }

    #[inline]
    pub(crate) fn remove(&mut self, id: Slot) {
        let list = self.home(id);
        self.index.remove(self.hashes[id], id, self.places[id]);
        self.links.remove(&mut self.lists[list], id);
        self.links.push_front(&mut self.unused, id);
        self.totals[list] -= self.weights.get(id) as u128;
    }

    /// Forgets the ghost of `hash`, and returns the id that it had.
    #[inline]
    pub(crate) fn take(&mut self, hash: u64) -> Option<Slot> {
        self.find(hash).inspect(|&id| self.remove(id))
    }

    /// Forgets the oldest ghosts of `list` until it weighs at most `limit`.
    #[inline]
    pub(crate) fn trim(&mut self, list: usize, limit: u128) {
        while self.totals[list] > limit
            && let Some(id) = self.oldest(list)
        {
            self.remove(id);
        }
    }

    /// Adds unused ids and returns the first. With unit weights the first call usually adds all
    /// that will ever be needed, so that a full cache does not allocate later.
    #[cold]
    fn grow(&mut self, resident: usize, limit: usize) -> Slot {
        let old = self.span();
        let enough = limit.saturating_add(2);
        let wanted = old.max(resident).saturating_mul(2).saturating_add(2);
        let span =
            if old < enough { wanted.min(enough) } else { old + old / 4 + 1 }.min(NIL as usize);
        self.hashes.cover(old as Slot, span);
        self.links.cover(old as Slot, span);
        self.places.cover(old as Slot, span);
        self.index = Index::with_room(span);
        for id in self.lists.iter().flat_map(|list| self.links.iter(list)) {
            self.places[id] = self.index.insert(self.hashes[id], id);
        }
        (old..span).for_each(|id| self.links.push_back(&mut self.unused, id as Slot));
        old as Slot
    }

    fn ids(&self) -> impl Iterator<Item = Slot> {
        self.lists.iter().flat_map(|list| self.links.iter(list))
    }

    /// Checks the structure, and that all lists together weigh at most `limit`.
    pub(crate) fn check(&self, limit: u128) -> Result<(), InvariantError> {
        for (list, total) in self.lists.iter().zip(self.totals) {
            ensure(self.links.is_sound(list), "a ghost list's links are broken")?;
            let weight: u128 = self.links.iter(list).map(|id| self.weights.get(id) as u128).sum();
            ensure(weight == total, "a ghost list's weight is not the sum of its ghosts")?;
        }
        ensure(
            self.index.holds_exactly(self.ids().map(|id| (self.hashes[id], id, self.places[id]))),
            "the ghost index is out of step",
        )?;
        ensure(self.totals.iter().sum::<u128>() <= limit, "history exceeds its bound")
    }
}
