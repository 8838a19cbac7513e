//! A file in the cache, and the ways to reach its bytes.

mod bytes;
mod cursor;
mod guard;
mod hints;
mod hot_pages;
mod owned;

use std::fmt;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;

pub use cursor::Cursor;
pub use guard::{ReadGuard, WriteGuard};
pub use owned::{OwnedReadGuard, OwnedWriteGuard};

use crate::attachment::FileState;
use crate::engine::{Access, Engine, Handle};
use crate::frame::PageKey;
use crate::{FileStats, Result};

/// A device's bytes, seen through a [`PageCache`](crate::PageCache).
///
/// Clones are handles to one file. Dropping the last does what [`close`](Self::close) does, but cannot
/// report a failure, and gives up what it could not write.
///
/// A page has any number of read guards or one write guard. A call that needs a guarded page waits, and
/// fails with [`PageBusy`](crate::Error::PageBusy) instead of deadlocking.
#[derive(Clone)]
pub struct PagedFile(Arc<Shared>);

struct Shared {
    /// The file's number again, one load nearer to a hit.
    id: u64,
    state: Arc<FileState>,
    engine: Arc<Engine>,
    /// Keeps the daemon running.
    _cache: Arc<Handle>,
}

impl Drop for Shared {
    fn drop(&mut self) {
        // A device that panics must not leave frames behind, or abort a thread that is already unwinding.
        let close = std::panic::AssertUnwindSafe(|| self.engine.close(&self.state, true));
        if std::panic::catch_unwind(close).is_err() {
            self.engine.detach(&self.state);
        }
    }
}

impl PagedFile {
    pub(crate) fn new(cache: Arc<Handle>, state: Arc<FileState>) -> Self {
        Self(Arc::new(Shared { id: state.id, state, engine: cache.engine.clone(), _cache: cache }))
    }

    /// The length in bytes, with every finished write.
    #[inline]
    pub fn len(&self) -> u64 {
        self.state().len()
    }

    /// Whether the length is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The page size in bytes.
    #[inline]
    pub fn page_size(&self) -> usize {
        self.engine().page_size()
    }

    /// The number of pages, a partial last one included.
    pub fn page_count(&self) -> u64 {
        self.engine().pages_in(self.len())
    }

    /// Whether writes are refused.
    pub fn is_read_only(&self) -> bool {
        self.state().read_only
    }

    /// A shared guard on the page, which stays in its frame while that lives. A partial last page is
    /// padded with zeros.
    ///
    /// # Errors
    /// The page is wholly past the end, poisoned or corrupt; the device fails; no frame comes free; a write guard
    /// on the page stays too long; or the file is closed.
    #[inline(always)]
    pub fn read(&self, page: u64) -> Result<ReadGuard<'_>> {
        self.read_with(page, Access::WAIT).map(waited)
    }

    /// The exclusive guard on the page, which becomes dirty. The file grows to the end of the page.
    ///
    /// # Errors
    /// As for [`read`](Self::read), except that any page may be written; or the file is read-only.
    #[inline]
    pub fn write(&self, page: u64) -> Result<WriteGuard<'_>> {
        self.write_with(page, Access::WAIT, self.end_of(page)?).map(waited)
    }

    /// Like [`write`](Self::write) for a new or wholly replaced page: it starts as zeros, and the device is
    /// not read. This also cures a poisoned or corrupt page.
    ///
    /// # Errors
    /// The file is read-only or closed, no frame comes free, or a guard on the page stays too long.
    pub fn overwrite(&self, page: u64) -> Result<WriteGuard<'_>> {
        let mut guard = waited(self.write_with(page, Access::OVERWRITE, self.end_of(page)?)?);
        guard.fill(0);
        Ok(guard)
    }

    /// Like [`read`](Self::read), but `None` instead of waiting for another thread. It may still do I/O.
    ///
    /// # Errors
    /// As for `read`.
    #[inline]
    pub fn try_read(&self, page: u64) -> Result<Option<ReadGuard<'_>>> {
        self.read_with(page, Access::TRY)
    }

    /// Like [`write`](Self::write), but `None` instead of waiting for another thread. It may still do I/O.
    ///
    /// # Errors
    /// As for `write`.
    #[inline]
    pub fn try_write(&self, page: u64) -> Result<Option<WriteGuard<'_>>> {
        self.write_with(page, Access::TRY, self.end_of(page)?)
    }

    /// Changes the length. Growth reads as zeros, also after a shrink. A shrink reaches the device at once,
    /// and neither is durable until a flush.
    ///
    /// # Errors
    /// A page that it cuts stays guarded; the device fails; the file is read-only or closed; or the length is too
    /// large, or not whole pages under a codec. Nothing has changed then.
    pub fn set_len(&self, len: u64) -> Result<()> {
        self.engine().set_len(self.state(), len)
    }

    /// Makes every write that finished before the call durable, and the length.
    ///
    /// # Errors
    /// A write fails, or a dirty page is poisoned or stays guarded: a later flush may succeed. Or a sync
    /// fails, now or earlier: no later one will.
    pub fn flush(&self) -> Result<()> {
        self.flush_pages(..)
    }

    /// Like [`flush`](Self::flush), for a range of pages.
    ///
    /// # Errors
    /// As for `flush`.
    pub fn flush_pages(&self, pages: impl RangeBounds<u64>) -> Result<()> {
        self.engine().flush(self.state(), to_range(pages))
    }

    /// Drops a range of pages without writing them, poisoned ones too. They then read as the device has
    /// them, which includes any changes that were already written back. The length stays.
    ///
    /// # Errors
    /// One of the pages stays guarded. Nothing has been dropped then.
    pub fn discard(&self, pages: impl RangeBounds<u64>) -> Result<()> {
        self.engine().discard(self.state(), to_range(pages))
    }

    /// Flushes, frees the file's frames and drops its device. Other handles, and threads that wait on the
    /// file, then get [`Closed`](crate::Error::Closed). Read guards stay valid. Closing again does nothing.
    ///
    /// # Errors
    /// As for [`flush`](Self::flush). The file then stays open, with its dirty pages.
    pub fn close(&self) -> Result<()> {
        self.engine().close(self.state(), false)
    }

    /// Like [`close`](Self::close), but the file closes even on an error, and gives up what it could not
    /// write.
    ///
    /// # Errors
    /// As for [`flush`](Self::flush).
    pub fn force_close(&self) -> Result<()> {
        self.engine().close(self.state(), true)
    }

    /// Whether both are handles to one attached file.
    pub fn is_same_file(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// The lowest log sequence number among changes that are not durable yet, whether they are still dirty
    /// or were written and not synced. Recovery must replay the log from there. O(dirty pages).
    pub fn oldest_dirty_lsn(&self) -> Option<u64> {
        self.state().dirty.lock().oldest_lsn(&self.engine().frames)
    }

    /// Lets the file keep `min` frames however hard its neighbours scan, and hold `max` at most, at which
    /// it replaces its own pages. Reserved frames that it is not using are lent out. The defaults are 0 and
    /// `usize::MAX`. Pinned pages above a new maximum leave at the file's next miss.
    ///
    /// # Errors
    /// `max` is 0 or below `min`, or the minimums of all files would exceed the frames.
    pub fn set_frame_limits(&self, min: usize, max: usize) -> Result<()> {
        self.engine().set_frame_limits(self.state(), min, max)
    }

    /// The file's weight under [`Allocator::Priority`](crate::Allocator::Priority). The default is 1.
    ///
    /// # Errors
    /// The file is closed.
    pub fn set_priority(&self, priority: u32) -> Result<()> {
        let mut pool = self.engine().pool.lock();
        pool.tenant(self.state())?;
        pool.budget.set_priority(self.state().owner, priority);
        self.engine().rebalance(&mut pool);
        Ok(())
    }

    /// The file's frames, fault rate and working set.
    ///
    /// # Errors
    /// The file is closed.
    pub fn stats(&self) -> Result<FileStats> {
        self.engine().file_stats(self.state())
    }

    #[inline]
    fn engine(&self) -> &Engine {
        &self.0.engine
    }

    #[inline]
    fn state(&self) -> &FileState {
        &self.0.state
    }

    #[inline]
    fn end_of(&self, page: u64) -> Result<u64> {
        self.engine().check_len(
            false,
            page.checked_add(1).and_then(|pages| pages.checked_mul(self.page_size() as u64)),
        )
    }

    #[inline(always)]
    fn read_with(&self, page: u64, access: Access) -> Result<Option<ReadGuard<'_>>> {
        if let Some(latch) = self.engine().plain_hit(PageKey { file: self.0.id, page }) {
            return Ok(Some(ReadGuard::new(self, latch)));
        }
        std::hint::cold_path();
        let latch = self.engine().fetch(self.state(), page, access)?;
        Ok(latch.map(|latch| ReadGuard::new(self, latch)))
    }

    #[inline]
    fn write_with(&self, page: u64, access: Access, end: u64) -> Result<Option<WriteGuard<'_>>> {
        Ok(self
            .engine()
            .write(self.state(), page, access, end)?
            .map(|latch| WriteGuard::new(self, latch)))
    }
}

#[inline]
fn waited<G>(guard: Option<G>) -> G {
    guard.expect("an access that waits ends in a guard or an error")
}

/// No file has a page `u64::MAX`, so saturating loses nothing.
fn to_range(pages: impl RangeBounds<u64>) -> Range<u64> {
    let start = match pages.start_bound() {
        Bound::Included(&page) => page,
        Bound::Excluded(&page) => page.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match pages.end_bound() {
        Bound::Included(&page) => page.saturating_add(1),
        Bound::Excluded(&page) => page,
        Bound::Unbounded => u64::MAX,
    };
    start..end.max(start)
}

impl fmt::Debug for PagedFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PagedFile")
            .field("len", &self.len())
            .field("page_size", &self.page_size())
            .finish_non_exhaustive()
    }
}
