//! The frames that hold one file's pages, and finding those in a range.
//!
//! Keeping them sorted would cost every miss two tree operations, for the sake of calls that most files never make.
//! So new frames join an unsorted array, and a frame that is reused within the file costs nothing at all. A narrow
//! range is looked up in the page table. A wide one sorts the array into a tree first, which each load pays for once
//! at most. Either way, dropping a range costs what it removes.

use std::collections::BTreeMap;
use std::ops::Range;

use super::ledger::{Ledger, NONE};
use crate::frame::{FrameId, Frames, PageKey};
use crate::settings::SLICE;

#[derive(Debug, Default)]
pub(super) struct Residents {
    /// Each knows its position here.
    unsorted: Vec<FrameId>,
    /// These have no position.
    sorted: BTreeMap<u64, FrameId>,
    /// No resident page is at or past this, except those that are being dropped.
    end: u64,
}

/// How far a walk over a range of pages has come.
#[derive(Debug)]
pub(super) struct Cursor {
    pages: Range<u64>,
    /// The frames that the last slice left unsorted.
    unsorted: usize,
}

impl Cursor {
    pub(super) fn is_done(&self) -> bool {
        self.pages.is_empty()
    }
}

impl Residents {
    pub(super) fn len(&self) -> usize {
        self.unsorted.len() + self.sorted.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = FrameId> + Clone {
        self.unsorted.iter().chain(self.sorted.values()).copied()
    }

    pub(super) fn add(&mut self, id: FrameId, ledger: &mut Ledger) {
        ledger[id].position = self.unsorted.len() as u32;
        self.unsorted.push(id);
    }

    #[inline]
    pub(super) fn note_page(&mut self, page: u64) {
        self.end = self.end.max(page + 1);
    }

    /// Takes out a frame that has, or last had, this page.
    pub(super) fn remove(&mut self, id: FrameId, page: u64, ledger: &mut Ledger) {
        match std::mem::replace(&mut ledger[id].position, NONE) {
            NONE => drop(self.sorted.remove(&page)),
            position => {
                self.unsorted.swap_remove(position as usize);
                if let Some(&moved) = self.unsorted.get(position as usize) {
                    ledger[moved].position = position;
                }
                self.fit();
            }
        }
    }

    /// Starts a walk over `pages`. If it `drops` them all, later walks need not look there.
    pub(super) fn cursor(&mut self, pages: Range<u64>, drops: bool) -> Cursor {
        let clipped = pages.start..pages.end.min(self.end);
        if drops && pages.end >= self.end {
            self.end = self.end.min(pages.start);
        }
        Cursor { pages: clipped, unsorted: usize::MAX }
    }

    /// Does a bounded amount of the walk, and returns the frames that it passed. No frame may be lent.
    pub(super) fn advance(
        &mut self,
        cursor: &mut Cursor,
        file: u64,
        frames: &Frames,
        ledger: &mut Ledger,
    ) -> Vec<FrameId> {
        let Range { start, end } = cursor.pages;
        if end - start <= self.unsorted.len() as u64 {
            cursor.pages.start = end.min(start + SLICE as u64);
            let find = |page| frames.find_exactly(PageKey { file, page });
            return (start..cursor.pages.start).filter_map(find).map(|frame| frame.id()).collect();
        }
        // It also sorts as many as have arrived since the last slice, so that misses cannot outrun it.
        cursor.unsorted = self.unsorted.len().min(cursor.unsorted).saturating_sub(SLICE);
        for id in self.unsorted.drain(cursor.unsorted..) {
            ledger[id].position = NONE;
            self.sorted.insert(frames.get(id).key().page, id);
        }
        self.fit();
        if cursor.unsorted != 0 {
            return Vec::new();
        }
        let mut found = self.sorted.range(start..end);
        let slice = found.by_ref().take(SLICE).map(|(_, &id)| id).collect();
        cursor.pages.start = found.next().map_or(end, |(&page, _)| page);
        slice
    }

    fn fit(&mut self) {
        if self.unsorted.capacity() > 4 * self.unsorted.len() + 16 {
            self.unsorted.shrink_to(2 * self.unsorted.len());
        }
    }
}
