//! Clearing a range of pages of their users, so that it can be dropped.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::file::File;
use crate::frame::{Frame, State, guard_wait_limit};
use crate::pool::Pool;
use crate::wait::Patience;

/// A range of pages in which nobody has a guard or can get one, while this lives.
pub(super) struct Clearance<'a> {
    pool: &'a Pool,
    file: &'a File,
    pages: Range<u64>,
}

impl<'a> Clearance<'a> {
    /// Raises the file's fence, and waits until no guard or load holds any of the pages. The caller is reshaping it.
    pub(super) fn obtain(pool: &'a Pool, file: &'a File, pages: Range<u64>) -> Result<Self> {
        file.fence.raise(pages.clone());
        let (clearance, mut patience) = (Self { pool, file, pages }, Patience::default());
        loop {
            let mut pinned = Vec::new();
            pool.for_each_frame(file, clearance.pages.clone(), |frame| {
                pinned.extend(
                    frame
                        .set(State::FENCED)
                        .has(State::PINNED)
                        .then_some((frame, frame.key().page)),
                );
            })?;
            for (frame, page) in pinned {
                clearance.drain(frame, page, &mut patience)?;
            }
            if file.fence.try_seal() {
                return Ok(clearance);
            }
            let waited = pool.settings().long_wait();
            patience
                .left_of(waited)
                .ok_or(Error::PageBusy { page: clearance.pages.start, waited })?;
        }
    }

    fn drain(&self, frame: Frame<'_>, page: u64, patience: &mut Patience) -> Result<()> {
        let key = self.file.key(page);
        while let Some(wait) = self
            .pool
            .frames()
            .listen(frame, State::PINNED, State::NONE)
            .filter(|_| frame.holds(key))
        {
            if frame.has_owned_guard() {
                self.file.fence.note_owned_guard();
            }
            let (is_loading, waited) =
                (frame.state().has(State::LOADING), guard_wait_limit(frame, self.pool.settings()));
            wait.at_most(patience.left_of(waited).ok_or(Error::PageBusy { page, waited })?).block();
            if is_loading {
                patience.restart();
            }
        }
        Ok(())
    }
}

impl Drop for Clearance<'_> {
    fn drop(&mut self) {
        self.file.dirty.lock().doom(0..0);
        // A file that is closed has no frames left to clear.
        let _ = self
            .pool
            .for_each_frame(self.file, self.pages.clone(), |frame| _ = frame.clear(State::FENCED));
        self.file.fence.lower();
    }
}
