//! The statistics that users read.

use crate::file::BackgroundError;
use crate::io::Latencies;

/// A cache's counters since it was built, and its pools now. Every page request is a hit, a rescue or a
/// miss. The pools are counted in frames of the cache's page size, so a larger page counts as several.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct Stats {
    /// Requests for a page that was in use or prefetched.
    pub hits: u64,
    /// Requests for a page that was in the free or modified pool.
    pub rescues: u64,
    /// Requests that needed a frame. They read the device unless the page is new or overwritten.
    pub misses: u64,
    /// The hits that were the first use of a prefetched page.
    pub prefetch_hits: u64,
    /// Pages moved out of use, into a pool.
    pub evictions: u64,
    /// Read calls to devices.
    pub device_reads: u64,
    /// Pages that those brought in.
    pub pages_read: u64,
    /// Write calls to devices that succeeded.
    pub device_writes: u64,
    /// Pages that those wrote. What the next two leave over was written by callers in need of a frame.
    pub pages_written: u64,
    /// Pages written by the daemon.
    pub pages_written_by_daemon: u64,
    /// Pages written by a flush, a close or `write_back`.
    pub pages_flushed: u64,
    /// Writes that failed. Their pages stayed dirty.
    pub write_errors: u64,
    /// Sync calls to devices.
    pub syncs: u64,
    /// Times that a thread slept because every frame was pinned, or load control had suspended its file.
    pub frame_waits: u64,
    /// Times that a thread slept for another's guard or read of the same page.
    pub latch_waits: u64,
    /// Times that a thread slept until dirty pages were written, for a frame or because its file had too many.
    pub writeback_waits: u64,
    /// Frames in all: the sum of the next three.
    pub frames: usize,
    /// Frames in use.
    pub frames_in_use: usize,
    /// Frames in the free pool.
    pub free_pool: usize,
    /// Frames in the modified pool, those being written included.
    pub modified_pool: usize,
    /// Frames whose page differs from its device, wherever they are.
    pub dirty: usize,
    /// Whether the files' working sets do not fit, and they fault because of it. Always false unless
    /// working sets are [tracked](crate::Builder::track_working_sets).
    pub thrashing: bool,
}

/// One file's part of a cache, counted in its own pages.
#[derive(Clone, Debug, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct FileStats {
    /// Frames that hold its pages, in use or in a pool.
    pub resident: usize,
    /// Those of them that are dirty.
    pub dirty: usize,
    /// Its misses since it was attached.
    pub misses: u64,
    /// Its share of the frames, under a local [allocator](crate::Builder::allocator).
    pub share: Option<usize>,
    /// Its misses per request lately, if working sets are [tracked](crate::Builder::track_working_sets).
    pub miss_ratio: Option<f64>,
    /// The estimated size of its working set in pages, if working sets are tracked.
    pub working_set: Option<usize>,
    /// Whether [load control](crate::Builder::load_control) has suspended it.
    pub suspended: bool,
    /// The reads and writes that its device is serving now.
    pub in_flight: usize,
    /// How long its device's reads have taken, without any time in the queue.
    pub read_latency: Latencies,
    /// The same for its writes.
    pub write_latency: Latencies,
    /// Whether its queue goes through `io_uring`. Otherwise threads serve it.
    pub uses_io_uring: bool,
    /// Its failures that no caller was told of.
    pub background_errors: u64,
    /// The latest of those.
    pub last_background_error: Option<BackgroundError>,
}
