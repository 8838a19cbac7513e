//! Making finished writes durable.

use std::ops::Range;

use super::patience::Patience;
use super::writeback::Writer;
use super::{Counter, Engine, FileState};
use crate::frame::State;
use crate::{Error, Result};

impl Engine {
    pub(crate) fn flush(&self, file: &FileState, pages: Range<u64>) -> Result<()> {
        self.flush_within(file, pages, self.file_patience())
    }

    /// Writes what it can and syncs even if a page fails, then reports the first failure.
    pub(super) fn flush_within(
        &self,
        file: &FileState,
        pages: Range<u64>,
        mut patience: Patience,
    ) -> Result<()> {
        let mut dirty = file.dirty.lock();
        dirty.ticket += 1;
        let (ticket, due) = (dirty.ticket, dirty.select(pages.clone(), |_| true));
        drop(dirty);
        let written = self.write_pages(file, &due, Writer::Flush).and_then(|()| {
            let skipped = file.dirty.lock().select(pages, |entry| entry.ticket < ticket);
            let outcomes = skipped
                .into_iter()
                .map(|page| self.flush_busy_page(file, page, ticket, &mut patience));
            outcomes.fold(Ok(()), Result::and)
        });
        let synced = self.sync(file);
        if matches!(synced, Err(Error::SyncFailed)) { synced } else { written.and(synced) }
    }

    /// Sees to it that a write of the page which began under `ticket` or later has succeeded.
    fn flush_busy_page(
        &self,
        file: &FileState,
        page: u64,
        ticket: u64,
        patience: &mut Patience,
    ) -> Result<()> {
        let is_due = || {
            file.dirty
                .lock()
                .pages
                .get(&page)
                .filter(|entry| entry.ticket < ticket)
                .map(|entry| entry.frame)
        };
        while let Some(frame) = is_due().map(|id| self.frames.get(id)) {
            let state = frame.state();
            let unchanged = || frame.holds(file.key(page));
            if state.has(State::WRITING) {
                self.frames.sleepers.sleep(
                    frame,
                    State::WRITING,
                    State::NONE,
                    self.long_patience().limit,
                    unchanged,
                );
                patience.restart();
            } else if state.has(State::EXCLUSIVE) {
                let left =
                    patience.left().ok_or(Error::PageBusy { page, waited: patience.limit })?;
                // Keeps other writers out until the copy is made, so that they cannot starve the flush.
                self.frames.sleepers.sleep(
                    frame,
                    State::EXCLUSIVE,
                    State::FLUSH_WAITING,
                    left,
                    unchanged,
                );
                let _withdraw = Withdraw(self, frame);
                self.write_pages(file, &[page], Writer::Flush)?;
            } else if state.has(State::POISONED) && unchanged() {
                return Err(Error::Poisoned { page });
            } else {
                self.write_pages(file, &[page], Writer::Flush)?;
            }
        }
        patience.restart();
        Ok(())
    }

    fn sync(&self, file: &FileState) -> Result<()> {
        let mut failed = file.sync_failed.lock();
        if *failed {
            return Err(Error::SyncFailed);
        }
        let device = file.device.read();
        let device = device.as_deref().ok_or(Error::Closed)?;
        if file.read_only {
            return Ok(());
        }
        file.extend_device(device, file.len())?;
        file.dirty.lock().begin_sync();
        self.count(Counter::Syncs, 1);
        // Set first, so that a panic counts as a failure.
        *failed = true;
        device.sync().map_err(|error| Error::io("sync the file", error))?;
        *failed = false;
        file.dirty.lock().end_sync();
        Ok(())
    }
}

/// Lets writers in again, however the flush of a page ends.
struct Withdraw<'a>(&'a Engine, crate::frame::Frame<'a>);

impl Drop for Withdraw<'_> {
    fn drop(&mut self) {
        self.0.withdraw(self.1, State::FLUSH_WAITING);
    }
}
