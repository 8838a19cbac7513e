//! Adding and removing files and their pages: attach, truncate, discard and close.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use super::patience::Patience;
use super::{Engine, FileState, MAX_LEN};
use crate::device::{Device, MAX_ALIGNMENT};
use crate::frame::{Frame, State};
use crate::pool::{FenceStage, Pool};
use crate::{Error, FileOptions, Result};

const ALL_PAGES: Range<u64> = 0..u64::MAX;

/// Keeps new latches and loads away from a range of pages while it lives.
struct Fence<'a> {
    engine: &'a Engine,
    file: &'a FileState,
}

impl Drop for Fence<'_> {
    fn drop(&mut self) {
        let mut pool = self.engine.pool.lock();
        let pages = std::mem::take(&mut pool.at(self.file.owner).fence);
        for id in pool.frames_in(&self.engine.frames, self.file, &pages) {
            self.engine.frames.get(id).clear(State::FENCED);
        }
        drop(pool);
        self.engine.room.notify_all();
    }
}

/// Lets writers in again unless a close got as far as detaching.
struct Reopen<'a>(&'a FileState);

impl Drop for Reopen<'_> {
    fn drop(&mut self) {
        self.0.closing.store(0, Release);
    }
}

impl Engine {
    pub(crate) fn attach(
        &self,
        device: Box<dyn Device>,
        mut options: FileOptions,
    ) -> Result<Arc<FileState>> {
        let (alignment, page_size) = (device.alignment(), self.page_size());
        if alignment > MAX_ALIGNMENT || !page_size.is_multiple_of(alignment) {
            return Err(Error::Invalid(format!(
                "the device needs an alignment of {alignment} bytes, which must be at most {MAX_ALIGNMENT} and divide the page size of {page_size}"
            )));
        }
        let len = device.len().map_err(|error| Error::io("find the device's length", error))?;
        // Even under a codec: a crash can leave part of a last page, and recovery must be able to mend it.
        self.check_len(false, Some(len))?;
        options.read_only |= device.is_read_only();
        let id = self.files_attached.fetch_add(1, Relaxed) + 1;
        let mut pool = self.pool.lock();
        let file =
            pool.attach(&self.frames, |owner| FileState::new(id, owner, device, len, options));
        if pool.budget.is_local() {
            self.rebalance(&mut pool);
        }
        Ok(file)
    }

    /// A length that a file may have. `None` stands for one that overflowed.
    #[inline]
    pub(crate) fn check_len(&self, whole_pages: bool, len: Option<u64>) -> Result<u64> {
        match len.filter(|&len| len <= MAX_LEN) {
            None => Err(Error::Invalid(format!("a file can be at most {MAX_LEN} bytes long"))),
            Some(len) if whole_pages && !len.is_multiple_of(self.page_size() as u64) => {
                Err(Error::Invalid(format!(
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

    /// Flushes and detaches. If the flush fails the file stays attached, unless this is its `last` chance.
    pub(crate) fn close(&self, file: &FileState, last: bool) -> Result<()> {
        let _reshaping = file.reshaping.lock();
        if file.is_closing() {
            return if *file.sync_failed.lock() { Err(Error::SyncFailed) } else { Ok(()) };
        }
        file.closing.store(1, Release);
        let reopen = Reopen(file);
        // With no handle left, a guard can only have been leaked.
        let patience =
            if last { Patience::new(self.settings.wait_limit) } else { self.file_patience() };
        let flushed = self.flush_within(file, ALL_PAGES, patience);
        if flushed.is_ok() || last {
            std::mem::forget(reopen);
            self.detach(file);
        }
        flushed
    }

    /// Drops the file's pages, dirty or not, and its device. It may be repeated.
    pub(crate) fn detach(&self, file: &FileState) {
        file.closing.store(1, Release);
        let mut slot = file.device.write();
        let Some(device) = slot.take() else { return };
        let mut pool = self.pool.lock();
        file.dirty.lock().pages.clear();
        pool.detach(&self.frames, file.owner);
        if pool.budget.is_local() || self.monitor.is_stamping() {
            self.rebalance(&mut pool);
        }
        drop((pool, slot));
        self.room.notify_all();
        self.turn.notify_all();
        drop(device);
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

    /// Fences `pages`, and waits until no guard or load holds any of them.
    fn fence<'a>(&'a self, file: &'a FileState, pages: Range<u64>) -> Result<Fence<'a>> {
        let mut patience = self.file_patience();
        self.pool.lock().tenant(file)?;
        let fence = Fence { engine: self, file };
        let mut pool = self.pool.lock();
        pool.at(file.owner).fence = pages.clone();
        loop {
            pool.at(file.owner).fence_stage = FenceStage::Draining;
            let frames = pool.frames_in(&self.frames, file, &pages);
            frames.iter().for_each(|&id| _ = self.frames.get(id).set(State::FENCED));
            drop(pool);
            for id in frames {
                self.drain(file, self.frames.get(id), &mut patience)?;
            }
            pool = self.pool.lock();
            let stage = &mut pool.at(file.owner).fence_stage;
            if *stage == FenceStage::Draining {
                *stage = FenceStage::Sealed;
                return Ok(fence);
            }
            if patience.left().is_none() {
                return Err(Error::PageBusy { page: pages.start, waited: patience.limit });
            }
        }
    }

    fn drain(&self, file: &FileState, frame: Frame<'_>, patience: &mut Patience) -> Result<()> {
        // A frame that was reused has lost the flag, or has it from another file's fence.
        let is_ours = || frame.key().file == file.id && frame.state().has(State::FENCED);
        while frame.state().has(State::PINNED) && is_ours() {
            let loading = frame.state().has(State::LOADING);
            let left = patience
                .left()
                .ok_or(Error::PageBusy { page: frame.key().page, waited: patience.limit })?;
            self.frames.sleepers.sleep(frame, State::PINNED, State::NONE, left, is_ours);
            if loading {
                patience.restart();
            }
        }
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
