//! Finds a page's slot from its number.
//!
//! The chains run through the replacer's own entries, so a hit reads one bucket and then the entry that it
//! must update anyway. Page numbers are dense, so their low bits are the hash.

use clockhand::{Replacer, policy::Slot};

use crate::memory::Page;
use crate::usage::Usage;

/// Ends a chain. No entry has this slot.
const END: Slot = Slot::MAX;
const MIN_BUCKETS: usize = 64;

/// What the replacer holds for a page.
pub(crate) struct Entry {
    pub(crate) page: Page,
    pub(crate) key: u32,
    /// The next slot in the same bucket.
    next: Slot,
    pub(crate) usage: Usage,
}

impl Entry {
    pub(crate) fn new(page: Page, key: u32) -> Self {
        Self { page, key, next: END, usage: Usage::default() }
    }
}

impl AsMut<Usage> for Entry {
    fn as_mut(&mut self) -> &mut Usage {
        &mut self.usage
    }
}

pub(crate) struct Table {
    /// A power of two of them.
    buckets: Vec<Slot>,
}

impl Table {
    /// `None` if there is no memory.
    pub(crate) fn new() -> Option<Self> {
        Self::with_buckets(MIN_BUCKETS)
    }

    fn with_buckets(count: usize) -> Option<Self> {
        let mut buckets = Vec::new();
        buckets.try_reserve_exact(count).ok()?;
        buckets.resize(count, END);
        Some(Self { buckets })
    }

    #[inline]
    fn bucket(&self, key: u32) -> usize {
        key as usize & (self.buckets.len() - 1)
    }

    /// What `found` makes of the entry for `key`, if there is one.
    #[inline]
    pub(crate) fn find<P, R>(
        &self,
        entries: &mut Replacer<Entry, P>,
        key: u32,
        found: impl FnOnce(Slot, &mut Entry) -> R,
    ) -> Option<R> {
        let mut slot = *self.buckets.get(self.bucket(key))?;
        loop {
            let entry = entries.get_mut(slot)?;
            if entry.key == key {
                return Some(found(slot, entry));
            }
            slot = entry.next;
        }
    }

    /// Adds the entry in `slot`, under its key.
    pub(crate) fn link<P>(&mut self, entries: &mut Replacer<Entry, P>, slot: Slot) {
        let entry = entry_mut(entries, slot);
        let bucket = self.bucket(entry.key);
        entry.next = std::mem::replace(&mut self.buckets[bucket], slot);
    }

    /// Takes out `gone`, which has left `slot`. The slot may have a new entry that is not linked yet.
    pub(crate) fn unlink<P>(&mut self, entries: &mut Replacer<Entry, P>, slot: Slot, gone: &Entry) {
        self.bypass(entries, slot, gone.key, gone.next);
    }

    /// Moves the entry in `slot` to `key`, which no other entry has.
    pub(crate) fn rekey<P>(&mut self, entries: &mut Replacer<Entry, P>, slot: Slot, key: u32) {
        let entry = entry_mut(entries, slot);
        let (old, next) = (std::mem::replace(&mut entry.key, key), entry.next);
        self.bypass(entries, slot, old, next);
        self.link(entries, slot);
    }

    /// Points the link that leads to `slot`, in the chain of `key`, at `next`.
    fn bypass<P>(&mut self, entries: &mut Replacer<Entry, P>, slot: Slot, key: u32, next: Slot) {
        let bucket = self.bucket(key);
        let mut link = &mut self.buckets[bucket];
        while *link != slot {
            let before = *link;
            link = &mut entry_mut(entries, before).next;
        }
        *link = next;
    }

    /// Keeps two buckets or more to an entry. Without memory for that, the chains just get longer.
    pub(crate) fn grow<P>(&mut self, entries: &mut Replacer<Entry, P>) {
        if entries.len() <= self.buckets.len() / 2 {
            return;
        }
        let Some(larger) = Self::with_buckets(self.buckets.len() * 2) else { return };
        for mut slot in std::mem::replace(self, larger).buckets {
            while let Some(next) = entries.get(slot).map(|entry| entry.next) {
                self.link(entries, slot);
                slot = next;
            }
        }
    }
}

pub(crate) fn entry_mut<P>(entries: &mut Replacer<Entry, P>, slot: Slot) -> &mut Entry {
    entries.get_mut(slot).expect("the slot holds a page")
}
