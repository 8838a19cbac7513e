//! Exact memory of evicted keys.

use super::{Column, Index, Links, List, NIL, Place, Reserve, Weights, prefetch};
use crate::invariant::{InvariantError, ensure};
use crate::slots::{Slot, Slots};

/// Packed to ten bytes.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, packed(2))]
struct Record {
    hash: u64,
    place: Place,
    home: u8,
}

/// `N` FIFO lists of ghosts that share one index. A ghost is a hash and a weight of at least 1.
/// Each has a dense id, under which a policy may keep more about it.
#[derive(Clone, Debug)]
pub(crate) struct Ghosts<const N: usize = 1> {
    index: Index,
    records: Column<Record>,
    weights: Weights,
    links: Links,
    lists: [List; N],
    /// Wider than a weight, since history may be a multiple of the capacity.
    totals: [u128; N],
    /// The top of a stack of ids, each of whose records has the next in place of a hash.
    unused: Slot,
    /// The newest ghost stays out of the index while its group is fetched from memory.
    unfiled: Option<(u64, Slot)>,
}

impl<const N: usize> Default for Ghosts<N> {
    fn default() -> Self {
        Self {
            index: Index::default(),
            records: Column::default(),
            weights: Weights::default(),
            links: Links::default(),
            lists: [List::default(); N],
            totals: [0; N],
            unused: NIL,
            unfiled: None,
        }
    }
}

impl<const N: usize> Ghosts<N> {
    #[inline]
    pub(crate) fn weight(&self, list: usize) -> u128 {
        self.totals[list]
    }

    #[cfg(feature = "arc")]
    #[inline]
    pub(crate) fn len(&self, list: usize) -> usize {
        self.lists[list].len()
    }

    /// One more than the highest id in use or ready for use.
    pub(crate) fn span(&self) -> usize {
        self.records.len()
    }

    #[inline(always)]
    pub(crate) fn find(&self, hash: u64) -> Option<Slot> {
        match self.unfiled {
            Some((unfiled, id)) if unfiled == hash => Some(id),
            _ => self.index.find(hash, move |id| (self.records[id].hash == hash).then_some(id)),
        }
    }

    /// The list that holds ghost `id`.
    #[inline]
    pub(crate) fn home(&self, id: Slot) -> usize {
        if N == 1 { 0 } else { usize::from(self.records[id].home) % N }
    }

    #[inline]
    pub(crate) fn oldest(&self, list: usize) -> Option<Slot> {
        self.lists[list].front()
    }

    /// Remembers the entry in `slot` as the newest ghost of `list`, and returns the ghost's id, unless there is
    /// no memory for it.
    /// `limit` is the weight to which the caller trims all lists together; it guides allocation.
    #[inline(always)]
    pub(crate) fn push(
        &mut self,
        list: usize,
        slot: Slot,
        slots: &impl Slots,
        limit: usize,
    ) -> Option<Slot> {
        let id = if self.unused == NIL { self.grow(slots.span(), limit)? } else { self.unused };
        let (hash, weight) = (slots.hash(slot), slots.weight(slot).max(1));
        self.unused = self.records[id].hash as Slot;
        self.links.push_back(&mut self.lists[list], id);
        self.index.prefetch(hash);
        if let Some((hash, id)) = self.unfiled.replace((hash, id)) {
            self.records[id].place = self.index.insert(hash, id);
        }
        self.records[id] = Record { hash, place: Place::default(), home: list as u8 };
        self.weights.set(id, self.records.len(), weight);
        self.totals[list] += weight as u128;
        Some(id)
    }

    /// Like [`push`](Self::push) to the first list, for a policy that keeps `notes` under each ghost's id.
    #[inline]
    pub(crate) fn push_noted(
        &mut self,
        notes: &mut impl Reserve,
        slot: Slot,
        slots: &impl Slots,
        limit: usize,
    ) -> Option<Slot> {
        let id = self.push(0, slot, slots, limit)?;
        notes.reserve_for(self.span()).inspect_err(|_| self.remove(id)).ok().map(|()| id)
    }

    #[inline(always)]
    pub(crate) fn remove(&mut self, id: Slot) {
        self.remove_from(self.home(id), id);
    }

    /// Forgets a ghost of `list`.
    #[inline(always)]
    pub(crate) fn remove_from(&mut self, list: usize, id: Slot) {
        if self.unfiled.take_if(|unfiled| unfiled.1 == id).is_none() {
            self.index.remove(self.records[id].hash, id, self.records[id].place);
        }
        self.links.remove(&mut self.lists[list], id);
        self.release(id);
        self.totals[list] -= self.weights.get(id) as u128;
    }

    #[inline(always)]
    fn release(&mut self, id: Slot) {
        self.records[id].hash = core::mem::replace(&mut self.unused, id).into();
    }

    /// Forgets the ghost of `hash`, and returns the id that it had.
    #[inline]
    pub(crate) fn take(&mut self, hash: u64) -> Option<Slot> {
        self.find(hash).inspect(|&id| self.remove(id))
    }

    /// Forgets the oldest ghosts of `list` until it weighs at most `limit`.
    #[inline(always)]
    pub(crate) fn trim(&mut self, list: usize, limit: u128) {
        while self.totals[list] > limit && self.forget_oldest(list) {}
    }

    /// Tells whether `list` had a ghost to forget.
    #[inline(always)]
    pub(crate) fn forget_oldest(&mut self, list: usize) -> bool {
        let Some(id) = self.oldest(list) else { return false };
        prefetch(&self.records[self.links.newer(id)]);
        self.remove_from(list, id);
        true
    }

    /// Adds unused ids and returns the first. With unit weights the first call usually adds all
    /// that will ever be needed, so that a full cache does not allocate later.
    #[cold]
    fn grow(&mut self, resident: usize, limit: usize) -> Option<Slot> {
        let old = self.span();
        let enough = limit.saturating_add(2);
        let wanted = old.max(resident).saturating_mul(2).saturating_add(2);
        let span =
            if old < enough { wanted.min(enough) } else { old + old / 4 + 1 }.min(NIL as usize);
        self.records.reserve_for(span).ok()?;
        self.links.reserve_for(span).ok()?;
        (self.index, self.unfiled) = (Index::try_with_room(span)?, None);
        self.records.cover(span as Slot - 1, span);
        self.links.cover(span as Slot - 1, span);
        for id in self.lists.iter().flat_map(|list| self.links.iter(list)) {
            self.records[id].place = self.index.insert(self.records[id].hash, id);
        }
        (old..span).rev().for_each(|id| self.release(id as Slot));
        Some(old as Slot)
    }

    fn filed(&self) -> impl Iterator<Item = (u64, Slot, Place)> {
        let ids = self.lists.iter().flat_map(|list| self.links.iter(list));
        ids.filter(|&id| self.unfiled != Some((self.records[id].hash, id)))
            .map(|id| (self.records[id].hash, id, self.records[id].place))
    }

    /// Checks the structure, and that all lists together weigh at most `limit`.
    pub(crate) fn check(&self, limit: u128) -> Result<(), InvariantError> {
        for (list, total) in self.lists.iter().zip(self.totals) {
            ensure(self.links.is_sound(list), "a ghost list's links are broken")?;
            let weight: u128 = self.links.iter(list).map(|id| self.weights.get(id) as u128).sum();
            ensure(weight == total, "a ghost list's weight is not the sum of its ghosts")?;
        }
        ensure(self.index.holds_exactly(self.filed()), "the ghost index is out of step")?;
        ensure(self.totals.iter().sum::<u128>() <= limit, "history exceeds its bound")
    }
}
