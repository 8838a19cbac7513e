//! What a file does on other threads than its callers', and what has gone wrong there.

use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{fmt, panic};

use clockhand::internal::Padded;
use parking_lot::Mutex;

use crate::error::Error;
use crate::frame::SizeClass;
use crate::io::Workers;
use crate::wait::{Signal, Wait};

/// A file's queued loads may tie up one in this many of the frames that are not dirty, or in other files' queued loads.
const LOADING_DIVISOR: usize = 4;
const FLUSH_THREADS: usize = if cfg!(loom) { 1 } else { 4 };

/// A failure that no caller was told of: a write of the daemon, a write that made room for a miss, a read-ahead or a
/// prefetch, a write made as the last handle to a file was dropped, or an [unlogged change](crate::Error::Unlogged).
///
/// A page that was not written stays dirty while its file is open, and one that was not read is tried again when it is
/// asked for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct BackgroundError {
    /// The file's [number](crate::PagedFile::number).
    pub file: u64,
    /// The first page of the call that failed.
    pub page: u64,
    /// What was being done and what went wrong, for people to read.
    pub cause: String,
    #[cfg_attr(feature = "serde", serde(skip))]
    kind: Option<ErrorKind>,
}

impl BackgroundError {
    /// The kind of the error. It is not serialized, and is `Other` after that.
    pub fn kind(&self) -> ErrorKind {
        self.kind.unwrap_or(ErrorKind::Other)
    }
}

impl fmt::Display for BackgroundError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "file {}, page {}: {}", self.file, self.page, self.cause)
    }
}

impl std::error::Error for BackgroundError {}

/// The user's callback. A panic in it is swallowed, so it cannot leave the cache half changed.
#[derive(Clone)]
pub(crate) struct ErrorHook(Arc<panic::AssertUnwindSafe<Callback>>);

type Callback = Box<dyn Fn(&BackgroundError) + Send + Sync>;

impl ErrorHook {
    pub(crate) fn new(callback: Callback) -> Self {
        Self(Arc::new(panic::AssertUnwindSafe(callback)))
    }
}

impl fmt::Debug for ErrorHook {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ErrorHook")
    }
}

/// What all files of a cache share.
#[derive(Debug, Default)]
pub(crate) struct Commons {
    /// The weight of all dirty pages, and of all queued loads.
    pub(super) dirty: Padded<AtomicUsize>,
    pub(super) loading: Padded<AtomicUsize>,
    on_error: Option<ErrorHook>,
}

impl Commons {
    pub(crate) fn new(on_error: Option<ErrorHook>) -> Self {
        Self { on_error, ..Self::default() }
    }
}

pub(crate) struct Background {
    number: u64,
    class: SizeClass,
    commons: Arc<Commons>,
    /// Runs the flushes that tasks wait for.
    pub(crate) flusher: Workers,
    /// Goes on with prefetches that could not all start at once.
    pub(crate) prefetcher: Workers,
    /// The pages that it has yet to start.
    deferred: AtomicUsize,
    /// The frames of queued loads. A device that hangs keeps them, so they are limited.
    loading: AtomicUsize,
    loaded: Signal,
    errors: Mutex<(u64, Option<BackgroundError>)>,
}

impl Background {
    pub(super) fn new(number: u64, class: SizeClass, commons: Arc<Commons>) -> Self {
        Self {
            number,
            class,
            commons,
            flusher: Workers::new("clockhand-flush", FLUSH_THREADS),
            prefetcher: Workers::new("clockhand-ahead", 1),
            deferred: 0.into(),
            loading: 0.into(),
            loaded: Signal::default(),
            errors: Mutex::default(),
        }
    }

    /// How many more frames queued loads may have, in a cache of this size. If none, a wait for one of them to end.
    pub(crate) fn loading_room(&self, frames: usize) -> Result<usize, Wait<'_>> {
        let room = || {
            let own = self.loading.load(Relaxed);
            let others = self.commons.loading.load(Relaxed).saturating_sub(self.class.weigh(own))
                + self.commons.dirty.load(Relaxed);
            self.class
                .pages_in(frames.saturating_sub(others) / LOADING_DIVISOR)
                .max(1)
                .checked_sub(own)
                .filter(|&room| room > 0)
        };
        room().ok_or(()).or_else(|()| {
            let wait = self.loaded.listen();
            room().ok_or(wait)
        })
    }

    pub(crate) fn begin_load(&self, frames: usize) {
        self.commons.loading.fetch_add(self.class.weigh(frames), Relaxed);
        self.loading.fetch_add(frames, Relaxed);
    }

    pub(crate) fn end_load(&self, frames: usize) {
        self.loading.fetch_sub(frames, Relaxed);
        self.commons.loading.fetch_sub(self.class.weigh(frames), Relaxed);
        self.loaded.notify();
    }

    /// Counts up to `pages` more as waiting for the prefetcher, so that `most` do in all. Returns how many it counted.
    pub(crate) fn defer(&self, pages: usize, most: usize) -> usize {
        let fitting = |deferred: usize| pages.min(most.saturating_sub(deferred));
        let (Ok(before) | Err(before)) = self
            .deferred
            .fetch_update(Relaxed, Relaxed, |deferred| Some(deferred + fitting(deferred)));
        fitting(before)
    }

    pub(crate) fn undefer(&self, pages: usize) {
        self.deferred.fetch_sub(pages, Relaxed);
    }

    pub(crate) fn report(&self, page: u64, error: &Error) {
        let error = BackgroundError {
            file: self.number,
            page,
            cause: error.to_string(),
            kind: Some(error.kind()),
        };
        let mut errors = self.errors.lock();
        *errors = (errors.0 + 1, Some(error.clone()));
        drop(errors);
        if let Some(ErrorHook(callback)) = &self.commons.on_error {
            let _ = panic::catch_unwind(panic::AssertUnwindSafe(|| callback.0(&error)));
        }
    }

    /// The failures so far, and the latest.
    pub(crate) fn errors(&self) -> (u64, Option<BackgroundError>) {
        self.errors.lock().clone()
    }
}
