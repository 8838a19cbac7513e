//! One database file's pages, under the rules of `sqlite3_pcache_methods2`.
//!
//! SQLite keeps a page pinned while it is in use or dirty, and does all the I/O. Where the interface leaves a
//! choice, this follows the built-in cache (`pcache1.c`), so that `cache_size`, `cache_spill` and the soft
//! heap limit mean what they did.

use clockhand::Replacer;
use clockhand::policy::{Policy, Slot};

use crate::memory::{Handle, Page, Shape};
use crate::table::{Entry, Table, entry_mut};
use crate::trace::{Source, is_recording};
use crate::usage::{Backlog, mark_limit};

/// What a fetch does about a page that is absent.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Create {
    Never,
    /// Refusing makes SQLite write a dirty page out, and ask again with `Always`.
    IfEasy,
    /// Even beyond the limit.
    Always,
}

pub(crate) struct Cache<P> {
    /// Its capacity is `limit`, or the number of pages while pins keep that higher.
    entries: Replacer<Entry, P>,
    table: Table,
    backlog: Backlog,
    shape: Shape,
    /// False for an in-memory database, whose pages are the only copy.
    purgeable: bool,
    /// `cache_size` in pages. Unbounded if the cache is not purgeable.
    limit: usize,
    /// No page has a higher number.
    max_key: u32,
    /// The latest victim's memory, for the next miss.
    spare: Option<Page>,
    source: Source,
}

impl<P: Policy> Cache<P> {
    /// `None` if there is no memory.
    pub(crate) fn new(shape: Shape, purgeable: bool, policy: P) -> Option<Self> {
        let limit = if purgeable { 0 } else { usize::MAX };
        Some(Self {
            backlog: Backlog::default(),
            entries: Replacer::new(limit, policy),
            table: Table::new()?,
            shape,
            purgeable,
            limit,
            max_key: 0,
            spare: None,
            source: Source::default(),
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Whether hits may wait in the backlog, as pins always may.
    #[inline]
    fn defers_hits(&self) -> bool {
        mark_limit(self.entries.policy()).is_some()
    }

    pub(crate) fn set_limit(&mut self, pages: usize) {
        if self.purgeable {
            self.limit = pages;
            self.evict_down_to(pages);
        }
    }

    /// The usual case of [`fetch`](Self::fetch), which calls nothing. `None` means that it does not apply.
    #[inline]
    pub(crate) fn fetch_quickly(&mut self, key: u32) -> Option<Handle> {
        if !self.defers_hits() || is_recording() {
            return None;
        }
        self.table.find(&mut self.entries, key, |_, entry| {
            entry.usage.is_listed().then(|| {
                entry.usage.pin_and_count();
                entry.page.handle()
            })
        })?
    }

    /// Pins the page. `None` if it is absent, and `create` forbids adding it or there is no memory.
    #[inline]
    pub(crate) fn fetch(&mut self, key: u32, create: Create) -> Option<Handle> {
        let defers_hits = self.defers_hits();
        let found = self.table.find(&mut self.entries, key, |slot, Entry { page, usage, .. }| {
            self.backlog.list(slot, usage);
            (slot, page.handle(), if defers_hits { usage.pin_and_count() } else { usage.pin() })
        });
        let Some((slot, handle, is_hit)) = found else { return self.add(key, create) };
        if is_hit {
            if !defers_hits {
                self.entries.hit(slot);
            }
            self.source.record(key);
        }
        Some(handle)
    }

    #[inline(never)]
    fn add(&mut self, key: u32, create: Create) -> Option<Handle> {
        if create == Create::Never {
            return None;
        }
        self.backlog.settle(&mut self.entries);
        let pinned = self.entries.pinned_weight();
        let (unpinned, is_full) = (self.len() - pinned, self.len() >= self.limit);
        let short_of_memory = self.purgeable && !is_full && self.shape.exceeds_soft_limit();
        let crowded = pinned >= self.limit - self.limit.div_ceil(10)
            || (short_of_memory && unpinned < pinned);
        if create == Create::IfEasy && crowded {
            return None;
        }

        if pinned >= self.entries.capacity() {
            self.entries.set_capacity(pinned + 1);
        }
        let Some(page) = self.obtain_page(short_of_memory) else {
            self.fit_capacity();
            return None;
        };
        // The pages never exceed the capacity and all weigh 1, so there is one victim at most.
        let mut evicted = None;
        let entry = Entry::new(page, key);
        let inserted = self.entries.insert(key.into(), 1, entry, |victim| evicted = Some(victim));
        if let Some(victim) = evicted {
            self.table.unlink(&mut self.entries, victim.slot, &victim.item);
            self.spare = Some(victim.item.page);
        }
        let slot = inserted.ok()?;
        self.table.link(&mut self.entries, slot);
        self.table.grow(&mut self.entries);
        self.max_key = self.max_key.max(key);
        if self.purgeable {
            self.source.record(key);
        }
        let entry = entry_mut(&mut self.entries, slot);
        self.backlog.list(slot, &mut entry.usage);
        entry.usage.pin();
        entry.page.assign(slot);
        Some(entry.page.handle())
    }

    /// The usual case of [`unpin`](Self::unpin), which calls nothing. `None` means that it does not apply.
    #[inline]
    pub(crate) fn unpin_quickly(&mut self, slot: Slot) -> Option<()> {
        let fits = self.len() <= self.limit;
        let usage = &mut self.entries.get_mut(slot)?.usage;
        (fits && usage.is_listed()).then(|| usage.unpin())
    }

    /// One call undoes any number of fetches.
    pub(crate) fn unpin(&mut self, slot: Slot) {
        let usage = &mut entry_mut(&mut self.entries, slot).usage;
        self.backlog.list(slot, usage);
        usage.unpin();
        if self.len() > self.limit {
            self.evict_down_to(self.limit);
        }
    }

    /// Drops the page, pinned or not.
    pub(crate) fn discard(&mut self, slot: Slot) {
        if let Some(entry) = self.entries.remove(slot) {
            self.table.unlink(&mut self.entries, slot, &entry);
            self.fit_capacity();
        }
    }

    /// Renumbers the page, in place of any that has that number. It keeps its standing with the policy.
    pub(crate) fn rekey(&mut self, slot: Slot, key: u32) {
        if let Some(other) = self.slot_of(key).filter(|&other| other != slot) {
            self.discard(other);
        }
        self.table.rekey(&mut self.entries, slot, key);
        self.max_key = self.max_key.max(key);
    }

    /// Drops the pages numbered `first` and up, pinned or not. SQLite asks after every commit, so the cost
    /// follows the numbers cut or the pages held, whichever are fewer.
    pub(crate) fn truncate(&mut self, first: u32) {
        let Some(beyond) = self.max_key.checked_sub(first) else { return };
        if (beyond as usize) < self.len() {
            for key in first..=self.max_key {
                if let Some(slot) = self.slot_of(key) {
                    self.discard(slot);
                }
            }
        } else {
            let mut unseen = self.len();
            let mut slot = 0;
            while unseen > 0 {
                if let Some(entry) = self.entries.get(slot) {
                    unseen -= 1;
                    if entry.key >= first {
                        self.discard(slot);
                    }
                }
                slot += 1;
            }
        }
        self.max_key = first.saturating_sub(1);
    }

    /// Frees every page that can be read again.
    pub(crate) fn shrink(&mut self) {
        self.evict_down_to(0);
        self.spare = None;
    }

    fn slot_of(&mut self, key: u32) -> Option<Slot> {
        self.table.find(&mut self.entries, key, |slot, _| slot)
    }

    /// Memory for a page and its bookkeeping. When a heap is short or exhausted, a victim gives up its own.
    fn obtain_page(&mut self, short_of_memory: bool) -> Option<Page> {
        if self.entries.try_reserve().and(self.backlog.reserve(self.len() + 1)).is_err() {
            return self.evict();
        }
        self.spare
            .take()
            .or_else(|| short_of_memory.then(|| self.evict())?)
            .or_else(|| Page::allocate(self.shape))
            .or_else(|| self.evict())
    }

    /// The backlog must be settled, so that the replacer knows the pins.
    fn evict(&mut self) -> Option<Page> {
        if !self.purgeable || self.entries.pinned_weight() == self.len() {
            return None;
        }
        let victim = self.entries.evict()?;
        self.table.unlink(&mut self.entries, victim.slot, &victim.item);
        Some(victim.item.page)
    }

    #[cold]
    fn evict_down_to(&mut self, pages: usize) {
        self.backlog.settle(&mut self.entries);
        while self.len() > pages && self.evict().is_some() {}
        self.fit_capacity();
    }

    fn fit_capacity(&mut self) {
        let capacity = self.limit.max(self.len());
        if capacity != self.entries.capacity() {
            self.entries.set_capacity(capacity);
        }
    }

    #[cfg(test)]
    pub(crate) fn check_invariants(&mut self) {
        self.entries.check_invariants().unwrap();
        assert_eq!(self.entries.capacity(), self.limit.max(self.len()));
        let held: Vec<_> = self.entries.iter().map(|(slot, entry)| (slot, entry.key)).collect();
        for (slot, key) in held {
            assert_eq!(self.slot_of(key), Some(slot));
            assert!(key <= self.max_key);
        }
    }

    #[cfg(test)]
    pub(crate) fn keys(&self) -> std::collections::BTreeSet<u32> {
        self.entries.iter().map(|(_, entry)| entry.key).collect()
    }
}
