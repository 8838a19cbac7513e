//! Making a latched page dirty.

use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Instant;

use super::Engine;
use crate::attachment::FileState;
use crate::frame::{Exclusive, Frame, State};
use crate::{Error, Result};

impl Engine {
    /// Marks a latched page dirty, and grows the file to `end`. It fails if the file is closing.
    #[inline]
    pub(super) fn begin_write<'a>(
        &self,
        file: &FileState,
        page: u64,
        latch: Exclusive<'a>,
        end: u64,
    ) -> Result<Exclusive<'a>> {
        let frame = latch.frame();
        // Writeback cannot clear `DIRTY` under this latch. It can clear `WRITING`, and then it either sees
        // `DIRTY` and keeps the entry, or removes it under the lock before `list` can add it. If it fails, it
        // turns `WRITING` into `DIRTY`, perhaps between these two looks.
        let listed =
            frame.state().has(State::DIRTY) || frame.set(State::DIRTY).has(State::UNWRITTEN);
        // A close that these checks miss has yet to flush this page, and will wait for the latch.
        if listed && file.is_closing() {
            self.release_exclusive(latch);
            return Err(Error::Closed);
        }
        if !listed && !self.list(file, page, frame) {
            // The page is clean, or was never read, so the frame must not keep it.
            self.abandon(latch);
            return Err(Error::Closed);
        }
        if file.len.load(Acquire) < end {
            file.len.fetch_max(end, Release);
        }
        Ok(latch)
    }

    fn list(&self, file: &FileState, page: u64, frame: Frame<'_>) -> bool {
        let since = Instant::now();
        let mut dirty = file.dirty.lock();
        if file.is_closing() {
            return false;
        }
        dirty.add(page, frame.id(), since);
        let first = dirty.pages.len() == 1;
        drop(dirty);
        if first {
            self.watch_dirty_pages();
        }
        true
    }
}
