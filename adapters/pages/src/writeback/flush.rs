//! Making finished writes durable.
//!
//! A flush draws a ticket. A page is due until a write that claimed it under that ticket, or a later one, has
//! succeeded. So a flush covers what had finished before it began, and ends however fast pages are dirtied again.

use std::ops::Range;

use super::batch::Origin;
use super::writer::Writer;
use crate::error::{Error, Result};
use crate::file::File;
use crate::frame::{Frame, Frames, State, guard_wait_limit};
use crate::observe::Counter;
use crate::wait::Patience;

const LAST_CHANCE_DIVISOR: u32 = 8;

/// Tries every page that is not busy, and unless one fails, waits for the busy ones. It syncs either way, then reports
/// the first failure. If it `is_hurried`, it does not
/// wait long for any guard.
pub(crate) fn flush(
    writer: &Writer,
    file: &File,
    pages: Range<u64>,
    origin: Origin,
    is_hurried: bool,
) -> Result<()> {
    let flush = Flush::begin(writer, file, origin, is_hurried);
    let ticket = flush.ticket;
    let written = flush.write(|| file.dirty.select(pages.clone(), |page| page.ticket < ticket));
    let synced = sync(writer, file);
    if matches!(synced, Err(Error::SyncFailed)) { synced } else { written.and(synced) }
}

/// Writes up to `most` of the pages whose oldest change has a log sequence number up to `lsn`, oldest first, and
/// returns how many. It waits for busy ones as a flush does.
pub(crate) fn write_back(writer: &Writer, file: &File, lsn: u64, most: usize) -> Result<usize> {
    file.check_open()?;
    let mut pages = file.backlog.oldest(&file.dirty, writer.pool().frames(), lsn, most);
    pages.sort_unstable();
    Flush::begin(writer, file, Origin::Flush, false).write(|| pages.clone())?;
    // A close may have given the pages up.
    file.check_open().map(|()| pages.len())
}

pub(crate) fn sync(writer: &Writer, file: &File) -> Result<()> {
    file.sync(|| writer.monitor().count(Counter::Syncs, 1))
}

struct Flush<'a> {
    writer: &'a Writer,
    file: &'a File,
    ticket: u64,
    origin: Origin,
    is_hurried: bool,
    patience: Patience,
}

impl<'a> Flush<'a> {
    fn begin(writer: &'a Writer, file: &'a File, origin: Origin, is_hurried: bool) -> Self {
        let ticket = file.dirty.lock().draw_ticket();
        Self { writer, file, ticket, origin, is_hurried, patience: Patience::default() }
    }

    /// `pages` gives, in order, those to write. It may leave out any that are no longer due.
    fn write(mut self, pages: impl Fn() -> Vec<u64>) -> Result<()> {
        self.writer.write_pages(self.file, &pages(), self.origin)?;
        pages().into_iter().map(|page| self.write_busy_page(page)).fold(Ok(()), Result::and)
    }

    fn frame_if_due(&self, page: u64) -> Option<Frame<'a>> {
        let dirty = self.file.dirty.lock();
        let entry = dirty.get(page).filter(|entry| entry.ticket < self.ticket)?;
        Some(self.writer.pool().frames().get(entry.frame))
    }

    /// Waits out whatever kept the page from being written, until it is no longer due.
    fn write_busy_page(&mut self, page: u64) -> Result<()> {
        let (frames, settings) = (self.writer.pool().frames(), self.writer.pool().settings());
        let mut last_chance = Patience::default();
        while let Some(frame) = self.frame_if_due(page) {
            let (state, key) = (frame.state(), self.file.key(page));
            let listen = |blockers, announce| {
                frames.listen(frame, blockers, announce).filter(|_| frame.holds(key))
            };
            if state.has(State::WRITING) {
                listen(State::WRITING, State::NONE).into_iter().for_each(|wait| wait.block());
                self.patience.restart();
                continue;
            }
            let _announcement = if state.has(State::EXCLUSIVE) {
                let waited = if self.is_hurried {
                    settings.wait_limit
                } else {
                    guard_wait_limit(frame, settings)
                };
                // Once the limit has run out on one page, each of the others still gets a little time.
                let left = self
                    .patience
                    .left_of(waited)
                    .or_else(|| last_chance.left_of(waited / LAST_CHANCE_DIVISOR));
                let left = left.ok_or(Error::PageBusy { page, waited })?;
                // Keeps other writers out until the copy is made, so that they cannot starve the flush.
                listen(State::EXCLUSIVE, State::FLUSH_WAITING)
                    .into_iter()
                    .for_each(|wait| wait.at_most(left).block());
                Some(Announcement(frames, frame))
            } else if state.has(State::POISONED) && frame.holds(key) {
                return Err(state.poison_error(page));
            } else {
                None
            };
            self.writer.write_pages(self.file, &[page], self.origin)?;
        }
        self.patience.restart();
        Ok(())
    }
}

/// Lets writers in again, however the flush of a page ends.
struct Announcement<'a>(&'a Frames, Frame<'a>);

impl Drop for Announcement<'_> {
    fn drop(&mut self) {
        self.0.withdraw(self.1, State::FLUSH_WAITING);
    }
}
