//! Writing requests as a trace. `PageCache::start_trace` describes the format.

use std::fmt;
use std::io::{self, BufWriter, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;

/// The first error ends the recording, and is kept for `stop`.
pub(crate) struct Recorder {
    recording: Mutex<Option<io::Result<Recording>>>,
    base_size: usize,
    has_other_sizes: AtomicBool,
}

struct Recording {
    sink: BufWriter<Box<dyn Write + Send>>,
    /// Whether rows have a size. The header waits for the first row, so that files attached before that count.
    has_sizes: Option<bool>,
}

impl Recorder {
    pub(crate) fn new(base_size: usize) -> Self {
        Self { recording: Mutex::default(), base_size, has_other_sizes: false.into() }
    }

    pub(crate) fn note_page_size(&self, size: usize) {
        self.has_other_sizes.fetch_or(size != self.base_size, Relaxed);
    }

    /// False if a recording is already running.
    pub(crate) fn start(&self, writer: Box<dyn Write + Send>) -> bool {
        let mut state = self.recording.lock();
        let idle = state.is_none();
        if idle {
            *state = Some(Ok(Recording {
                sink: BufWriter::with_capacity(1 << 16, writer),
                has_sizes: None,
            }));
        }
        idle
    }

    pub(crate) fn record(&self, key: u64, write: bool, size: usize) {
        let mut state = self.recording.lock();
        let Some(Ok(recording)) = &mut *state else { return };
        let op = if write { 'W' } else { 'R' };
        // The caller holds a latch, which a panic would leak.
        let line = AssertUnwindSafe(|| match self.write_header(recording)? {
            true => writeln!(recording.sink, "{op},{key},{size}"),
            false => writeln!(recording.sink, "{op},{key}"),
        });
        if let Err(error) =
            catch_unwind(line).unwrap_or_else(|_| Err(io::Error::other("the writer panicked")))
            && let Some(Ok(recording)) = state.replace(Err(error))
        {
            // Dropping it whole would call the writer again.
            drop(recording.sink.into_parts());
        }
    }

    /// Names the columns if they are new, and tells whether the size is one.
    fn write_header(&self, recording: &mut Recording) -> io::Result<bool> {
        let has_sizes = self.has_other_sizes.load(Relaxed);
        match (recording.has_sizes.replace(has_sizes), has_sizes) {
            (None, false) => writeln!(recording.sink, "op,key")?,
            (None, true) => writeln!(recording.sink, "op,key,size")?,
            (Some(false), true) => writeln!(recording.sink, "op,key,size={}", self.base_size)?,
            _ => {}
        }
        Ok(has_sizes)
    }

    pub(crate) fn stop(&self) -> io::Result<()> {
        let Some(mut recording) = self.recording.lock().take().transpose()? else { return Ok(()) };
        if recording.has_sizes.is_none() {
            self.write_header(&mut recording)?;
        }
        recording.sink.flush()
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        // An empty trace still needs its header.
        let _ = self.stop();
    }
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder").finish_non_exhaustive()
    }
}
