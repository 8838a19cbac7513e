//! The capacity that all shards share.
//!
//! Room is claimed before an entry goes in, so the cache never overshoots. The counters change only under some shard's
//! lock, so they are exact for whoever holds every lock. The locks order all of it, and the atomics are relaxed.

use core::sync::atomic::Ordering::Relaxed;

use super::lanes::Padded;
use super::primitives::AtomicUsize;

pub(super) struct Budget {
    /// Changes only under every lock.
    capacity: AtomicUsize,
    /// If not, every entry weighs 1, and they need no count of their own.
    is_weighted: bool,
    held: Padded<Held>,
}

#[derive(Default)]
struct Held {
    /// The weight of the entries, and the room in open accounts.
    weight: AtomicUsize,
    entries: AtomicUsize,
}

impl Budget {
    pub(super) fn new(capacity: usize, is_weighted: bool) -> Self {
        Self { capacity: AtomicUsize::new(capacity), is_weighted, held: Padded::default() }
    }

    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.capacity.load(Relaxed)
    }

    pub(super) fn set_capacity(&self, capacity: usize) {
        self.capacity.store(capacity, Relaxed);
    }

    #[inline]
    pub(super) fn used(&self) -> usize {
        self.held.weight.load(Relaxed)
    }

    #[inline]
    pub(super) fn entries(&self) -> usize {
        if self.is_weighted { self.held.entries.load(Relaxed) } else { self.used() }
    }
}

/// One transaction's dealings with the budget. It passes on only their sum, so trading a victim for a newcomer of the
/// same weight writes no shared counter. Dropping it settles it, which must happen before the locks are released.
pub(super) struct Account<'a> {
    budget: &'a Budget,
    /// Room that was claimed or freed, and that no entry has.
    spare: usize,
    added: isize,
}

impl<'a> Account<'a> {
    #[inline]
    pub(super) fn open(budget: &'a Budget) -> Self {
        Self { budget, spare: 0, added: 0 }
    }

    /// The weight of the cache, without this account's spare room.
    #[inline]
    pub(super) fn used(&self) -> usize {
        self.budget.used() - self.spare
    }

    #[inline]
    pub(super) fn entries(&self) -> usize {
        if self.budget.is_weighted {
            self.budget.entries().saturating_add_signed(self.added)
        } else {
            self.used()
        }
    }

    /// By how much the spare room is short of `need`.
    #[inline]
    pub(super) fn lack(&self, need: usize) -> usize {
        need.saturating_sub(self.spare)
    }

    /// Claims unused room towards `need`, and tells whether there is now enough.
    #[inline]
    pub(super) fn claim(&mut self, need: usize) -> bool {
        let (lack, capacity) = (self.lack(need), self.budget.capacity());
        let available = |used: usize| lack.min(capacity.saturating_sub(used));
        let take = |used| Some(used + available(used)).filter(|&after| after != used);
        self.spare +=
            self.budget.held.weight.fetch_update(Relaxed, Relaxed, take).map_or(0, available);
        self.spare >= need
    }

    /// Gives spare room to a new entry.
    #[inline]
    pub(super) fn add(&mut self, weight: usize) {
        self.spare -= weight;
        self.added += 1;
    }

    #[inline]
    pub(super) fn reweigh(&mut self, old: usize, new: usize) {
        self.spare = self.spare + old - new;
    }

    /// Takes back the room of entries that have left.
    #[inline]
    pub(super) fn remove(&mut self, entries: usize, weight: usize) {
        self.spare += weight;
        self.added -= entries.cast_signed();
    }

    #[inline]
    pub(super) fn settle(&mut self) {
        let (spare, added) = (core::mem::take(&mut self.spare), core::mem::take(&mut self.added));
        if spare != 0 {
            self.budget.held.weight.fetch_sub(spare, Relaxed);
        }
        if added != 0 && self.budget.is_weighted {
            self.budget.held.entries.fetch_add(added.cast_unsigned(), Relaxed);
        }
    }
}

impl Drop for Account<'_> {
    #[inline]
    fn drop(&mut self) {
        self.settle();
    }
}
