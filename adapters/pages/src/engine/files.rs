//! Attaching and closing files.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, Release};

use super::patience::Patience;
use super::{Engine, FileState};
use crate::aligned::MAX_ALIGNMENT;
use crate::attachment::AttachedDevice;
use crate::{Error, FileOptions, Result};

const ALL_PAGES: Range<u64> = 0..u64::MAX;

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
        device: AttachedDevice,
        mut options: FileOptions,
    ) -> Result<Arc<FileState>> {
        let (alignment, page_size) = (device.alignment(), self.page_size());
        if alignment > MAX_ALIGNMENT || !page_size.is_multiple_of(alignment) {
            return Err(Error::invalid(format!(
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
}
