//! Hints in the manner of `madvise`. None changes what a file holds.

use std::ops::RangeBounds;

use super::{PagedFile, to_range};
use crate::{Advice, Result};

impl PagedFile {
    /// Says how the file will be read, until the next advice.
    ///
    /// # Errors
    /// The file is closed.
    pub fn advise(&self, advice: Advice) -> Result<()> {
        self.engine().pool.lock().tenant(self.state())?.advice = advice;
        Ok(())
    }

    /// Loads a range or list of pages now, sorted and with neighbours in one call. It takes as many from
    /// the start as the file can hold, skips those past the end, and stops if no frame is to be had. A page
    /// counts as used only once it is asked for, and is among the first to go if it never is.
    ///
    /// # Errors
    /// A read fails.
    pub fn will_need(&self, pages: impl IntoIterator<Item = u64>) -> Result<()> {
        let mut pages: Vec<u64> = pages.into_iter().take(self.room()?).collect();
        pages.sort_unstable();
        pages.dedup();
        self.engine().prefetch(self.state(), &pages)
    }

    /// Gives up the frames of a range of pages. Dirty ones go to the modified pool, and pinned ones stay.
    ///
    /// # Errors
    /// The file is closed.
    pub fn dont_need(&self, pages: impl RangeBounds<u64>) -> Result<()> {
        self.engine().dont_need(self.state(), to_range(pages))
    }

    /// The most frames that the file can hold.
    pub(super) fn room(&self) -> Result<usize> {
        let mut pool = self.engine().pool.lock();
        pool.tenant(self.state())?;
        Ok(pool.budget.frames().min(pool.budget[self.state().owner].max))
    }
}
