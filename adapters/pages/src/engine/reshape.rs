//! Changing a file's length, and dropping its pages.

use std::ops::Range;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use super::{Engine, FileState};
use crate::attachment::MAX_LEN;
use crate::frame::State;
use crate::pool::Pool;
use crate::{Error, Result};

impl Engine {
    /// A length that a file may have. `None` stands for one that overflowed.
    #[inline]
    pub(crate) fn check_len(&self, whole_pages: bool, len: Option<u64>) -> Result<u64> {
        match len.filter(|&len| len <= MAX_LEN) {
            None => Err(Error::invalid(format!("a file can be at most {MAX_LEN} bytes long"))),
            Some(len) if whole_pages && !len.is_multiple_of(self.page_size() as u64) => {
                Err(Error::invalid(format!(
                    "a file with a codec must be whole pages of {} bytes, so it cannot be {len} bytes long",
                    self.page_size()
                )))
            }
            Some(len) => Ok(len),
        }
    }

    /// Makes the file at least `len` long, and tells whether it is exactly that. It does without
    /// `reshaping`, whose holder may be waiting for the caller's guard.
    pub(crate) fn grow(&self, file: &FileState, len: u64) -> Result<bool> {
        // A close takes this lock to flush, so either it sees the length or it is seen here.
        let _dirty = file.dirty.lock();
        file.check_writable()?;
        Ok(file.len.fetch_max(len, AcqRel) <= len)
    }

    pub(crate) fn set_len(&self, file: &FileState, len: u64) -> Result<()> {
        self.check_len(file.codec.is_some(), Some(len))?;
        if self.grow(file, len)? {
            return Ok(());
        }
        let _reshaping = file.reshaping.lock();
        // Another shrink may have come first.
        if self.grow(file, len)? {
            return Ok(());
        }
        let (cut_page, kept) =
            (len / self.page_size() as u64, (len % self.page_size() as u64) as usize);
        let _fence = self.fence(file, cut_page..u64::MAX)?;
        let device = file.device.write();
        if file.device_len.load(Acquire) > len {
            let device = device.as_deref().ok_or(Error::Closed)?;
            device
                .set_len(len)
                .map_err(|error| Error::io(format!("shrink the file to {len} bytes"), error))?;
            file.device_len.store(len, Release);
        }
        let mut pool = self.pool.lock();
        file.len.store(len, Release);
        self.drop_pages(&mut pool, file, self.pages_in(len)..u64::MAX);
        if let Some(frame) = self.frames.find(file.key(cut_page)) {
            let mut latch = frame
                .try_exclusive(State::NONE, State::NONE, State::NONE)
                .expect("the fence has drained");
            latch.bytes_mut()[kept..].fill(0);
            self.frames.sleepers.wake(frame, latch.release());
        }
        Ok(())
    }

    pub(crate) fn discard(&self, file: &FileState, pages: Range<u64>) -> Result<()> {
        let _reshaping = file.reshaping.lock();
        let _fence = self.fence(file, pages.clone())?;
        let _no_writes = file.device.write();
        self.drop_pages(&mut self.pool.lock(), file, pages);
        Ok(())
    }

    /// Takes pages out of use. Dirty ones go to the modified pool.
    pub(crate) fn dont_need(&self, file: &FileState, pages: Range<u64>) -> Result<()> {
        let mut pool = self.pool.lock();
        pool.tenant(file)?;
        self.report_hits(&mut pool);
        for id in pool.frames_in(&self.frames, file, &pages) {
            pool.evict_early(&self.frames, id);
        }
        self.order_refill(&mut pool);
        self.room.notify_all();
        Ok(())
    }

    /// The caller holds the device exclusively, so no write is in flight.
    fn drop_pages(&self, pool: &mut Pool, file: &FileState, pages: Range<u64>) {
        let mut dirty = file.dirty.lock();
        for id in pool.frames_in(&self.frames, file, &pages) {
            dirty.pages.remove(&self.frames.get(id).key().page);
            pool.drop_page(&self.frames, id);
        }
    }
}
