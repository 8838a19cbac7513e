//! A file's pages that differ from its device.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry::Occupied;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use crate::frame::{Copying, Frame, FrameId, Frames, NO_LSN, State};

#[derive(Debug)]
pub(crate) struct Entry {
    pub(crate) frame: FrameId,
    /// Every change that finished before this ticket was drawn has reached the device.
    pub(crate) ticket: u64,
    pub(crate) since: Instant,
    /// The first log sequence number among the changes that were copied and are not written yet.
    first_lsn: u64,
}

/// A page is here from its first change until a write ends with the page unchanged since its copy. So
/// long, its frame is `DIRTY` or `WRITING`, and cannot be reused.
#[derive(Debug)]
pub(crate) struct DirtyPages {
    pub(crate) pages: BTreeMap<u64, Entry>,
    /// Each flush draws a new ticket.
    pub(crate) ticket: u64,
    /// The first log sequence number among pages written since the last sync began, and before it if it
    /// has not succeeded.
    unsynced_lsn: u64,
    syncing_lsn: u64,
}

impl Default for DirtyPages {
    fn default() -> Self {
        Self { pages: BTreeMap::new(), ticket: 0, unsynced_lsn: NO_LSN, syncing_lsn: NO_LSN }
    }
}

impl DirtyPages {
    pub(crate) fn len(&self) -> usize {
        self.pages.len()
    }

    pub(crate) fn add(&mut self, page: u64, frame: FrameId, since: Instant) {
        let earlier =
            self.pages.insert(page, Entry { frame, ticket: self.ticket, since, first_lsn: NO_LSN });
        debug_assert!(earlier.is_none(), "page {page} is listed twice");
    }

    /// The pages in `range` whose entries pass `test`, in order.
    pub(crate) fn select(&self, range: Range<u64>, test: impl Fn(&Entry) -> bool) -> Vec<u64> {
        self.pages.range(range).filter(|(_, entry)| test(entry)).map(|(&page, _)| page).collect()
    }

    pub(crate) fn claim<'a>(&mut self, frames: &'a Frames, page: u64) -> Option<Copying<'a>> {
        let entry = self.pages.get_mut(&page)?;
        let latch = frames.get(entry.frame).try_copy()?;
        entry.first_lsn = entry.first_lsn.min(latch.frame().header.first_lsn.swap(NO_LSN, Relaxed));
        Some(latch)
    }

    /// Ends the write of a page that was claimed under `ticket`, or fails it if that is `None`.
    /// Returns the frame's state before.
    pub(crate) fn finish(&mut self, frame: Frame<'_>, page: u64, ticket: Option<u64>) -> State {
        let Some(ticket) = ticket else {
            let (Ok(state) | Err(state)) =
                frame.update(|state| Some(state.without(State::WRITING) | State::DIRTY));
            return state;
        };
        let Occupied(mut listed) = self.pages.entry(page) else {
            unreachable!("a page that is being written is listed")
        };
        let entry = listed.get_mut();
        self.unsynced_lsn = self.unsynced_lsn.min(std::mem::replace(&mut entry.first_lsn, NO_LSN));
        let state = frame.clear(State::WRITING);
        if state.has(State::DIRTY) {
            (entry.ticket, entry.since) = (ticket, Instant::now());
        } else {
            listed.remove();
        }
        state
    }

    pub(crate) fn begin_sync(&mut self) {
        self.syncing_lsn = self.syncing_lsn.min(std::mem::replace(&mut self.unsynced_lsn, NO_LSN));
    }

    pub(crate) fn end_sync(&mut self) {
        self.syncing_lsn = NO_LSN;
    }

    pub(crate) fn oldest_lsn(&self, frames: &Frames) -> Option<u64> {
        let dirty = self.pages.values().map(|entry| {
            entry.first_lsn.min(frames.get(entry.frame).header.first_lsn.load(Relaxed))
        });
        dirty.chain([self.unsynced_lsn, self.syncing_lsn]).min().filter(|&lsn| lsn != NO_LSN)
    }
}
