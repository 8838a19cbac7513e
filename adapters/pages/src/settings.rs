//! A cache's settings and their defaults.

use std::time::Duration;

use clockhand::policy::AnyPolicy;

use crate::frame::MAX_FRAMES;
use crate::pool::Watermarks;
use crate::{Allocator, Error, Result};

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) page_size: usize,
    /// At the start; the pool knows it after a resize.
    pub(crate) frames: usize,
    pub(crate) policy: AnyPolicy,
    pub(crate) daemon: bool,
    pub(crate) read_ahead: bool,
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
            frames: 0,
            policy: AnyPolicy::default(),
            daemon: true,
            read_ahead: true,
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

pub(crate) fn check_frames(frames: usize) -> Result<usize> {
    match frames {
        2..=MAX_FRAMES => Ok(frames),
        _ => {
            Err(Error::invalid(format!("a cache has from 2 to {MAX_FRAMES} frames, not {frames}")))
        }
    }
}

impl Settings {
    pub(crate) fn watermarks(&self, frames: usize) -> Watermarks {
        let (low, high) =
            self.free_pool.unwrap_or(((frames / 32).min(1024), (frames / 16).min(2048)));
        let batch = self.modified_pool.unwrap_or((frames / 16).min(1024));
        Watermarks {
            low: low.min(frames / 2),
            high: high.min(frames / 2),
            batch: batch.min(frames / 2).max(1),
            // Watermarks that the user chose are kept to the letter.
            in_passing: self.daemon && self.free_pool.is_none(),
        }
    }
}
