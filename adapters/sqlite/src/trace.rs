//! Records the page requests of every cache in the process.

use std::io::{self, BufWriter, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::{Error, installed};

/// Spares requests the lock while nothing is recorded. Only a hint: `RECORDER` decides.
static RECORDING: AtomicBool = AtomicBool::new(false);
static RECORDER: Mutex<Recorder> = Mutex::new(Recorder { sink: None, recording: 0, caches: 0 });

struct Recorder {
    /// Present from start to stop. The writer's first error takes its place.
    sink: Option<io::Result<BufWriter<Box<dyn Write + Send>>>>,
    /// Counts recordings, from 1.
    recording: u64,
    /// The caches that this recording has seen.
    caches: u32,
}

fn recorder() -> MutexGuard<'static, Recorder> {
    // No step of an update leaves it invalid.
    RECORDER.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Records the page requests of every connection to `writer`, for `clockhand sim` to read. Requests share a
/// lock meanwhile, under which `writer` runs, so it must not use SQLite.
///
/// The format is CSV with the header `op,key`. `op` is always `R`, because SQLite does not tell its cache
/// which pages it changes. `key` is the page number plus 2³² times the cache's number. Each file of each
/// connection has a cache, and they are numbered from 0 as they first appear. In-memory databases, and
/// fetches of a page that is already pinned, are left out.
///
/// # Errors
/// The cache is not installed, or a recording is already running.
pub fn start_trace(writer: impl Write + Send + 'static) -> Result<(), Error> {
    if !installed::is_set() {
        return Err(Error::NotInstalled);
    }
    let mut recorder = recorder();
    if recorder.sink.is_some() {
        return Err(Error::AlreadyTracing);
    }
    let mut sink = BufWriter::with_capacity(1 << 16, Box::new(writer) as Box<dyn Write + Send>);
    let sink = Some(writeln!(sink, "op,key").map(|()| sink));
    *recorder = Recorder { sink, recording: recorder.recording + 1, caches: 0 };
    RECORDING.store(true, Relaxed);
    Ok(())
}

/// Ends the recording, if there is one, and flushes its writer.
///
/// # Errors
/// The first error of the writer, at which the trace ends. It did not affect any query.
pub fn stop_trace() -> Result<(), Error> {
    let mut recorder = recorder();
    RECORDING.store(false, Relaxed);
    let sink = recorder.sink.take();
    drop(recorder);
    sink.map_or(Ok(()), |sink| sink?.flush()).map_err(|error| Error::Trace { error })
}

#[inline]
pub(crate) fn is_recording() -> bool {
    RECORDING.load(Relaxed)
}

/// One cache's place in a trace.
#[derive(Default)]
pub(crate) struct Source {
    /// The recording in which it was given `number`.
    recording: u64,
    number: u32,
}

impl Source {
    #[inline]
    pub(crate) fn record(&mut self, page: u32) {
        if is_recording() {
            self.write(page);
        }
    }

    #[cold]
    fn write(&mut self, page: u32) {
        let recorder = &mut *recorder();
        let Some(Ok(sink)) = &mut recorder.sink else { return };
        if self.recording != recorder.recording {
            *self = Self { recording: recorder.recording, number: recorder.caches };
            recorder.caches = recorder.caches.wrapping_add(1);
        }
        let key = u64::from(self.number) << 32 | u64::from(page);
        // A faulty writer ends the trace, and must not break the cache.
        let written = catch_unwind(AssertUnwindSafe(|| writeln!(sink, "R,{key}")))
            .unwrap_or_else(|_| Err(io::Error::other("the writer panicked")));
        if let Err(error) = written
            && let Some(Ok(sink)) = recorder.sink.replace(Err(error))
        {
            // Dropping it whole would call the writer again.
            drop(sink.into_parts());
        }
    }
}
