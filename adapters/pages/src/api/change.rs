//! What a write guard has done to its page, and what follows when it ends.

use std::thread::panicking;

use super::handle::OpenFile;
use crate::error::Error;
use crate::frame::{Exclusive, Latch, Shared, State};

#[derive(Clone, Copy)]
pub(super) struct Change {
    /// The guard was taken during an unwind, which then did not interrupt it.
    began_in_unwind: bool,
    is_touched: bool,
    is_logged: bool,
}

impl Change {
    #[inline]
    pub(super) fn begin() -> Self {
        Self { began_in_unwind: panicking(), is_touched: false, is_logged: false }
    }

    #[inline]
    pub(super) fn touch<'b>(&mut self, latch: &'b mut Exclusive<'_>) -> &'b mut [u8] {
        self.is_touched = true;
        latch.bytes_mut()
    }

    #[inline]
    pub(super) fn log(&mut self, open: &OpenFile, latch: &mut Exclusive<'_>, lsn: u64) {
        self.is_logged = true;
        latch.set_lsn(lsn);
        open.file.backlog.note_lsn(lsn);
    }

    /// Ends the write, and poisons the page if a panic interrupted it.
    #[inline]
    pub(super) fn finish(self, open: &OpenFile, latch: Exclusive<'_>) {
        if panicking() && !self.began_in_unwind {
            latch.frame().set(State::POISONED);
        } else {
            self.check_log(open, &latch);
        }
        open.context.pool.release(latch);
    }

    pub(super) fn downgrade<'a>(self, open: &OpenFile, latch: Exclusive<'a>) -> Shared<'a> {
        self.check_log(open, &latch);
        let (latch, state) = latch.downgrade();
        open.context.frames.wake(latch.frame(), state);
        latch
    }

    #[inline]
    fn check_log(self, open: &OpenFile, latch: &Exclusive<'_>) {
        if open.file.requires_lsn && self.is_touched && !self.is_logged {
            std::hint::cold_path();
            let page = latch.frame().key().page;
            latch.frame().set(State::POISONED | State::UNLOGGED);
            open.file.background.report(page, &Error::Unlogged { page });
        }
    }
}
