//! How many dirty pages a file may have while the daemon runs.
//!
//! A dirty page keeps its frame for as long as its device takes, and a device may take for ever. So a file may dirty
//! half of the frames that are not other files' dirty pages or in queued loads. However many devices hang, some frames
//! are then left. A file that is alone in its cache, or whose latest writes were quick, may dirty seven eighths. Its
//! reservation is always its own.

use crate::file::File;
use crate::pool::Pool;

#[derive(Clone, Copy, Debug)]
pub(crate) struct DirtyLimit(usize);

impl DirtyLimit {
    #[inline]
    pub(crate) fn of(pool: &Pool, file: &File) -> Self {
        let left = pool.size().saturating_sub(file.dirty.others());
        let kept = if pool.files() == 1 || file.throttle.is_quick() { left / 8 } else { left / 2 };
        Self(file.class.pages_in(left - kept).max(file.quota.reserved()).max(1))
    }

    /// Writers wait at this many.
    pub(crate) fn most(self) -> usize {
        self.0
    }

    /// The daemon starts to clean the file at this many.
    #[inline]
    pub(crate) fn clean_from(self) -> usize {
        self.0 - self.0 / 8
    }

    /// It stops at this many.
    pub(super) fn clean_to(self) -> usize {
        self.clean_from() - self.0 / 16 - 1
    }
}
