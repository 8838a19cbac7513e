//! What the public types do: hits and misses, writeback, truncation and the daemon.
//!
//! Locks are taken in this order, and a thread that holds any but the first two never waits for a latch:
//! the cache's `resizing`; a file's `reshaping`, `sync_failed`, `device` and `extent`; the pool; a
//! file's `dirty`, the monitor's locks and the sleepers' stripes. Neither the pool nor anything after it
//! is held across I/O.

mod counters;
mod daemon;
mod fence;
mod fetch;
mod files;
mod flush;
mod hits;
mod latching;
mod load;
mod modify;
mod monitor;
mod patience;
mod report;
mod reshape;
mod room;
mod round;
mod writeback;

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use clockhand::internal::{Budget, Lanes, Padded};
use clockhand::policy::{Hits, Policy};

use crate::aligned::AlignedBuffer;
use crate::attachment::FileState;
use crate::frame::Frames;
use crate::pool::Pool;
use crate::primitives::{Condvar, Mutex};
use crate::settings::Settings;
use crate::{Error, Result};
pub(crate) use counters::Counter;
pub(crate) use daemon::Handle;
pub(crate) use fetch::{Access, Fill};
use monitor::Monitor;
pub(crate) use patience::GuardCount;

/// One device call moves at most this many bytes, or one page.
const MAX_TRANSFER: usize = 1 << 20;

/// Everything that the handles of one cache and its daemon share.
#[derive(Debug)]
pub(crate) struct Engine {
    pub(crate) frames: Frames,
    pub(crate) settings: Settings,
    hits: Hits,
    lanes: Lanes<counters::Lane>,
    pub(crate) monitor: Monitor,
    /// The pool's number of frames, readable without its lock.
    frame_count: AtomicUsize,
    pub(crate) pool: Padded<Mutex<Pool>>,
    /// With the pool: a frame may have come free, or a fence has gone.
    room: Condvar,
    /// With the pool: load control may have resumed a file.
    turn: Condvar,
    /// With the pool: the daemon has orders.
    work: Condvar,
    resizing: Mutex<()>,
    files_attached: AtomicU64,
    staging: parking_lot::Mutex<Vec<AlignedBuffer>>,
    /// Guards that are not tied to a thread, and so may be any caller's.
    pub(crate) owned_guards: Padded<AtomicUsize>,
}

impl Engine {
    pub(crate) fn new(settings: Settings) -> Result<Self> {
        let count = settings.frames;
        let budget = Budget::new(count, settings.allocator, settings.load_control.is_some())?;
        let frames = Frames::new(count, settings.page_size)
            .map_err(|error| allocation_error(count, error))?;
        Ok(Self {
            frames,
            hits: settings.policy.hits(),
            lanes: Lanes::default(),
            monitor: Monitor::new(&settings),
            frame_count: count.into(),
            pool: Padded(Mutex::new(Pool::new(
                budget,
                settings.policy.clone(),
                settings.watermarks(count),
            ))),
            room: Condvar::default(),
            turn: Condvar::default(),
            work: Condvar::default(),
            resizing: Mutex::new(()),
            files_attached: 0.into(),
            staging: parking_lot::Mutex::default(),
            owned_guards: Padded::default(),
            settings,
        })
    }

    #[inline]
    pub(crate) fn page_size(&self) -> usize {
        self.settings.page_size
    }

    pub(crate) fn frame_count(&self) -> usize {
        self.frame_count.load(Relaxed)
    }

    /// The number of pages that `len` bytes touch.
    #[inline]
    pub(crate) fn pages_in(&self, len: u64) -> u64 {
        (len + (self.page_size() as u64 - 1)) >> self.page_size().trailing_zeros()
    }

    /// The most pages in one device call, if that may tie up one in `divisor` of `frames`.
    fn transfer_limit(&self, frames: usize, divisor: usize) -> usize {
        (MAX_TRANSFER >> self.page_size().trailing_zeros()).min(frames / divisor).max(1)
    }
}

/// How many of the sorted `pages` follow on from the first, up to `limit`.
fn neighbours(pages: &[u64], limit: usize) -> usize {
    pages.iter().take(limit).zip(0..).take_while(|&(page, at)| page - pages[0] == at).count()
}

fn allocation_error(frames: usize, error: std::io::Error) -> Error {
    Error::io(format!("allocate {frames} frames"), error)
}
