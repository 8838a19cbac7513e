//! A cache's settings and their defaults.

use std::time::Duration;

use clockhand::allocation::Allocator;

use crate::error::{Error, Result};

const MAX_PAGE_SIZE: usize = 1 << 30;
/// One device call moves at most this many bytes, or one page.
const MAX_TRANSFER: usize = 1 << 20;
/// An operation over many frames lets go of its locks after this many.
pub(crate) const SLICE: usize = if cfg!(loom) { 2 } else { 512 };
/// A guard that cannot be the caller's own is waited for this many times the wait limit.
const BENEFIT_OF_DOUBT: u32 = 30;

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) page_size: usize,
    pub(crate) daemon: bool,
    pub(crate) read_ahead: bool,
    pub(crate) io_uring: bool,
    pub(crate) wait_limit: Duration,
    pub(crate) max_dirty_age: Duration,
    pub(crate) free_pool: Option<(usize, usize)>,
    pub(crate) modified_pool: Option<usize>,
    pub(crate) allocator: Allocator,
    pub(crate) load_control: Option<Duration>,
    pub(crate) track_working_sets: bool,
    pub(crate) track_miss_ratio: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            page_size: 4096,
            daemon: true,
            read_ahead: true,
            io_uring: true,
            wait_limit: Duration::from_secs(1),
            max_dirty_age: Duration::from_secs(5),
            free_pool: None,
            modified_pool: None,
            allocator: Allocator::Global,
            load_control: None,
            track_working_sets: false,
            track_miss_ratio: false,
        }
    }
}

impl Settings {
    /// The limit on a wait that is nearly always for another thread.
    pub(crate) fn long_wait(&self) -> Duration {
        self.wait_limit.saturating_mul(BENEFIT_OF_DOUBT)
    }

    /// Refuses a budget of `frames` that cannot hold one page of this weight.
    pub(crate) fn check_fit(&self, weight: usize, frames: usize) -> Result<()> {
        if weight <= frames {
            return Ok(());
        }
        let [page, budget] = [weight, frames].map(|count| count * self.page_size);
        Err(Error::invalid(format!(
            "a cache of {budget} bytes cannot hold a file's page of {page} bytes"
        )))
    }

    /// Whether anything needs the files' fault rates and working sets.
    pub(crate) fn measures_working_sets(&self) -> bool {
        self.track_working_sets || self.allocator.is_measured() || self.load_control.is_some()
    }
}

/// The most pages in one device call, if it may tie up this many `frames`.
pub(crate) fn transfer_limit(page_size: usize, frames: usize) -> usize {
    (MAX_TRANSFER >> page_size.trailing_zeros()).min(frames).max(1)
}

pub(crate) fn check_page_size(size: usize, least: usize) -> Result<usize> {
    if size.is_power_of_two() && (least..=MAX_PAGE_SIZE).contains(&size) {
        return Ok(size);
    }
    Err(Error::invalid(format!(
        "the page size must be a power of two from {least} to {MAX_PAGE_SIZE}, not {size}"
    )))
}
