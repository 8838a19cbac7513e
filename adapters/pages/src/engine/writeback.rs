//! Writing dirty pages: sorted, neighbours in one call, and in [rounds](Round).

use std::time::{Duration, Instant};

use super::round::Round;
use super::{Engine, FileState};
use crate::Result;
use crate::aligned::MAX_ALIGNMENT;
use crate::pool::Batch;

/// A round takes each lock once, and wakes those who wait for frames once. The kernel's cache takes a page so fast
/// that doing so for each would cost a third as much again. But no frame comes free until its round ends, so rounds
/// begin with one run, and double only for as long as their writes are this quick.
const QUICK_ROUND: Duration = Duration::from_micros(200);
const MAX_RUNS: usize = 32;
/// Staging buffers kept for reuse.
const SPARE_BUFFERS: usize = 2;

/// On whose behalf a write is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Writer {
    /// A thread that needs a frame.
    Caller,
    Daemon,
    Flush,
}

/// Returns a batch's frames to a pool if its writes did not, after a panic too.
struct Taken<'a>(&'a Engine, Vec<crate::frame::FrameId>);

impl Drop for Taken<'_> {
    fn drop(&mut self) {
        let mut pool = self.0.pool.lock();
        self.1.iter().for_each(|&id| pool.settle(&self.0.frames, id, false));
        drop(pool);
        self.0.room.notify_all();
    }
}

impl Engine {
    /// Writes a batch from the pool. Failed pages stay dirty. Tells whether all went well.
    pub(super) fn write_batch(&self, batch: Batch, writer: Writer) -> bool {
        let _taken = Taken(self, batch.taken);
        batch
            .files
            .iter()
            .filter(|(file, pages)| self.write_pages(file, pages, writer).is_err())
            .count()
            == 0
    }

    /// Writes those of the sorted `pages` that are dirty and not being changed or written. It never waits
    /// for a latch, goes on after a failure, and returns the first.
    pub(super) fn write_pages(
        &self,
        file: &FileState,
        mut pages: &[u64],
        writer: Writer,
    ) -> Result<()> {
        let mut buffer = self.staging.lock().pop().unwrap_or_default();
        let (mut outcome, mut runs) = (Ok(()), 1);
        while !pages.is_empty() {
            let device = file.device.read();
            let Some(device) = device.as_deref() else { return Ok(()) };
            let began = Instant::now();
            let mut round = Round::claim(self, file, writer, &mut pages, runs);
            let staging = buffer.get(round.size(), MAX_ALIGNMENT);
            outcome = outcome.and(round.write(device, staging));
            // A model checker has no time.
            let was_quick = cfg!(loom) || began.elapsed() < QUICK_ROUND;
            runs = if was_quick { (2 * round.runs_written()).clamp(1, MAX_RUNS) } else { 1 };
        }
        let mut staging = self.staging.lock();
        if staging.len() < SPARE_BUFFERS {
            staging.push(buffer);
        }
        outcome
    }
}
