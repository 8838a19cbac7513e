use std::fmt;
use std::io::{self, BufWriter, Write};

use parking_lot::Mutex;

type Sink = BufWriter<Box<dyn Write + Send>>;

/// Writes accesses as `op,key` CSV. The first error ends the recording, and is kept for `stop`.
#[derive(Default)]
pub(crate) struct Recorder(Mutex<Option<io::Result<Sink>>>);

impl Recorder {
    /// False if a recording is already running.
    pub(crate) fn start(&self, writer: Box<dyn Write + Send>) -> bool {
        let mut state = self.0.lock();
        let idle = state.is_none();
        if idle {
            let mut sink = BufWriter::with_capacity(1 << 16, writer);
            *state = Some(writeln!(sink, "op,key").map(|()| sink));
        }
        idle
    }

    pub(crate) fn record(&self, key: u64, write: bool) {
        let mut state = self.0.lock();
        let Some(Ok(sink)) = &mut *state else { return };
        // The caller holds a latch, which a panic would leak.
        let line = std::panic::AssertUnwindSafe(|| {
            writeln!(sink, "{},{key}", if write { 'W' } else { 'R' })
        });
        if let Err(error) = std::panic::catch_unwind(line)
            .unwrap_or_else(|_| Err(io::Error::other("the writer panicked")))
            && let Some(Ok(sink)) = state.replace(Err(error))
        {
            // Dropping it whole would call the writer again.
            drop(sink.into_parts());
        }
    }

    pub(crate) fn stop(&self) -> io::Result<()> {
        let state = self.0.lock().take();
        state.map_or(Ok(()), |sink| sink?.flush())
    }
}

impl fmt::Debug for Recorder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Recorder").finish_non_exhaustive()
    }
}
