//! Checkpoints, and recovery from the last of them.

use std::sync::Arc;

use clockhand_pages::{Advice, FileOptions, PageCache, PagedFile, Result, device::Device};

use super::log::Log;
use super::tree::Tree;

impl Tree<PagedFile> {
    /// Opens the tree, and recovers from a crash if there was one.
    pub(crate) fn open(
        cache: &PageCache,
        data: impl Device,
        log: impl Device,
        value_len: usize,
    ) -> Result<Self> {
        let log = Arc::new(Log::open(log)?);
        let file =
            cache.attach_with(data, FileOptions::new().log(log.clone()).require_lsn(true))?;
        // Neighbours in the file are seldom neighbours in the tree, and a scan names the pages that it wants.
        file.advise(Advice::Random)?;
        log.replay(|lsn, page, offset, bytes| {
            // The crash may have undone the file's growth, which `write` makes again.
            let mut guard = file.write(page)?;
            guard[offset..][..bytes.len()].copy_from_slice(bytes);
            guard.set_lsn(lsn);
            Ok(())
        })?;
        Self::new(file, log, value_len)
    }

    /// Writes the pages that were changed before the call, while other threads go on using the tree. It calls `pause`
    /// after each `step` pages, which sets the pace. Returns the LSN before which the log is no longer needed.
    pub(crate) fn checkpoint(&self, step: usize, mut pause: impl FnMut()) -> Result<u64> {
        let start = self.log.sync()?;
        // A page that is written and changed again has a newer LSN, so this ends however busy the writers are.
        while self.pool.write_back(start - 1, step.max(1))? > 0 {
            pause();
        }
        self.pool.sync()?;
        self.log.start_replay_at(start)?;
        Ok(start)
    }
}
