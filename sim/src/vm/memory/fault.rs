//! Bringing pages in: on demand, ahead of demand, and when a process resumes.

use std::iter::successors;

use clockhand::internal::OwnerId;
use clockhand::policy::Slot;

use super::Memory;
use crate::vm::page::{Backing, PageId, Place};

/// A fault that has been served.
pub(super) struct Fault {
    pub(super) slot: Slot,
    /// The processor's time, beyond the trap.
    pub(super) cpu_ns: f64,
    /// When the page may be used.
    pub(super) ready: f64,
}

impl Memory<'_> {
    /// Makes a page present.
    pub(super) fn fault(&mut self, id: PageId, now: f64) -> Fault {
        self.see_in_this_tick(id);
        let page = &self.pages[id as usize];
        let (owner, counts) = (page.owner, &mut self.counts[page.owner]);
        counts.compulsory_faults += u64::from(!page.ever_used);
        if page.place != Place::Absent {
            counts.rescues += 1;
            Fault { slot: self.rescue(id), cpu_ns: 0.0, ready: now }
        } else if page.backing == Backing::Zeros {
            counts.zero_fills += 1;
            let slot = self.assign_frame(id, now);
            Fault {
                slot,
                cpu_ns: self.machine.costs.zero_ns,
                ready: self.pages[id as usize].busy_until,
            }
        } else {
            counts.hard_faults += 1;
            let most = self.machine.prepage.min(self.allowance(owner) as u64 - 1) as usize;
            let following = successors(page.successor, |&id| self.pages[id as usize].successor);
            let ahead = following.take(most).filter(|&id| self.is_on_disk(id)).collect();
            let ready = self.read(owner, ahead, Some(id), now);
            let Place::Present(slot) = self.pages[id as usize].place else {
                unreachable!("the faulting page takes its frame last, so nothing has evicted it")
            };
            Fault { slot, cpu_ns: 0.0, ready }
        }
    }

    /// Brings back as much of a working set as the process may hold, and tells when it is there.
    /// Its pages count as referenced, as they were when they left, or they would evict each other.
    pub(in crate::vm) fn swap_in(
        &mut self,
        owner: OwnerId,
        mut pages: Vec<PageId>,
        now: f64,
    ) -> f64 {
        pages.sort_unstable_by_key(|&id| self.pages[id as usize].number);
        pages.truncate(self.allowance(owner));
        // These come first, or the others would take their frames.
        for &id in &pages {
            if matches!(self.pages[id as usize].place, Place::Free | Place::Modified) {
                let slot = self.rescue(id);
                self.orders.hit(owner, slot);
            }
        }
        pages.retain(|&id| self.is_on_disk(id));
        let ready = self.read(owner, pages, None, now);
        self.tidy(owner, now);
        ready
    }

    /// The most pages that it makes sense to bring in at once: at least 1.
    fn allowance(&self, owner: OwnerId) -> usize {
        self.budget[owner].share.clamp(1, self.budget.frames())
    }

    fn is_on_disk(&self, id: PageId) -> bool {
        let page = &self.pages[id as usize];
        page.place == Place::Absent && page.backing != Backing::Zeros
    }

    fn rescue(&mut self, id: PageId) -> Slot {
        let page = &self.pages[id as usize];
        let slot = self.orders.add(id, page);
        if page.place == Place::Modified {
            self.orders.set_dirty(page.owner, slot);
        }
        self.relocate(id, Place::Present(slot));
        slot
    }

    /// Reads the pages `ahead` and the one `wanted` into frames, and tells when all have arrived. With
    /// none wanted, they are a returning working set.
    fn read(
        &mut self,
        owner: OwnerId,
        ahead: Vec<PageId>,
        wanted: Option<PageId>,
        now: f64,
    ) -> f64 {
        let all = || ahead.iter().copied().chain(wanted);
        for id in all() {
            let slot = self.assign_frame(id, now);
            if wanted.is_none() {
                self.orders.hit(owner, slot);
            }
            self.pages[id as usize].prepaged = Some(id) != wanted;
        }
        let mut blocks: Vec<_> = all().map(|id| self.pages[id as usize].backing).collect();
        let ready = self.disk.read(&mut blocks, now);
        all().for_each(|id| self.pages[id as usize].busy_until = ready);
        self.counts[owner].pages_read += blocks.len() as u64;
        self.counts[owner].prepaged += ahead.len() as u64;
        ready
    }
}
