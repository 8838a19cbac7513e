//! The one write path: dirty pages go out sorted, neighbours in one call, and in [batches](WriteBatch).

use std::sync::Arc;
use std::time::Duration;

use super::batch::{Origin, WriteBatch};
use crate::aligned::{AlignedBuffer, MAX_ALIGNMENT};
use crate::error::Result;
use crate::file::File;
use crate::observe::Monitor;
use crate::pool::Pool;
use crate::settings::transfer_limit;
use crate::wait::Patience;

/// A batch takes each lock once, and wakes those who wait for frames once. The kernel's cache takes a page so fast
/// that doing so for each would cost a third as much again. But no frame comes free until its batch ends, so batches
/// begin with one run, and double only for as long as their writes are this quick.
const QUICK_BATCH: Duration = Duration::from_micros(400);
const MAX_RUNS: usize = 64;
/// A batch may tie up one in this many frames, so that misses go on during a long flush.
const BATCH_DIVISOR: usize = 2;
/// Staging buffers kept for reuse.
const SPARE_BUFFERS: usize = 2;

/// How many of the sorted `pages` follow on from the first, up to `limit`.
pub(crate) fn neighbours(pages: &[u64], limit: usize) -> usize {
    pages.iter().take(limit).zip(0..).take_while(|&(page, at)| page - pages[0] == at).count()
}

#[derive(Debug)]
pub(crate) struct Writer {
    pool: Arc<Pool>,
    monitor: Arc<Monitor>,
    staging: parking_lot::Mutex<Vec<AlignedBuffer>>,
}

impl Writer {
    pub(crate) fn new(pool: Arc<Pool>, monitor: Arc<Monitor>) -> Self {
        Self { pool, monitor, staging: parking_lot::Mutex::default() }
    }

    pub(super) fn pool(&self) -> &Pool {
        &self.pool
    }

    pub(super) fn monitor(&self) -> &Monitor {
        &self.monitor
    }

    fn limit(&self, file: &File) -> usize {
        transfer_limit(file.extent.page_size(), self.pool.size() / BATCH_DIVISOR)
    }

    /// Writes the file's dirty victims. Those that fail stay dirty, and the pool keeps the error.
    pub(crate) fn write_victims(&self, file: &File, origin: Origin) {
        loop {
            let mut victims = self.pool.take_victims(file);
            victims.pages.sort_unstable();
            victims.pages.dedup();
            if file.quota.is_capped() {
                victims.pages = self.with_dirty_neighbours(file, &victims.pages);
            }
            if self.write_pages(file, &victims.pages, origin).is_err() || !victims.is_partial() {
                return;
            }
        }
    }

    /// A file at its maximum may be unable to gather more than one victim. Its neighbours are likely to be the next
    /// ones, and cost little in the same call.
    fn with_dirty_neighbours(&self, file: &File, victims: &[u64]) -> Vec<u64> {
        let (mut pages, limit) = (Vec::<u64>::new(), self.limit(file));
        for &victim in victims {
            let next = pages.last().map_or(0, |last| last + 1);
            if victim >= next {
                let run = file.dirty.lock().run_around(victim, limit);
                pages.extend(run.start.max(next)..run.end);
            }
        }
        pages
    }

    /// Writes those of the sorted `pages` that are dirty and not being changed or written. It never waits
    /// for a latch, goes on after a failure, and returns the first.
    pub(super) fn write_pages(&self, file: &File, pages: &[u64], origin: Origin) -> Result<()> {
        self.write_pages_and(file, pages, origin, || ())
    }

    /// The same, and calls `between` after each batch.
    pub(super) fn write_pages_and(
        &self,
        file: &File,
        mut pages: &[u64],
        origin: Origin,
        between: impl Fn(),
    ) -> Result<()> {
        let mut buffer = self.staging.lock().pop().unwrap_or_default();
        let (mut outcome, mut runs) = (Ok(()), 1);
        while !pages.is_empty() {
            let Some(backend) = file.backend.enter() else {
                // A close has given the pages up.
                file.dirty.forget_doomed(self.pool.frames());
                break;
            };
            let (mut batch, mut time) = (
                WriteBatch::new(&self.pool, &self.monitor, file, backend, origin),
                Patience::default(),
            );
            time.spent();
            batch.claim(&mut pages, runs, self.limit(file), neighbours);
            outcome = outcome.and(batch.write(buffer.get(batch.size(), MAX_ALIGNMENT)));
            runs = if time.spent() < QUICK_BATCH {
                (2 * batch.runs_written()).clamp(1, MAX_RUNS)
            } else {
                1
            };
            drop(batch);
            between();
        }
        let mut staging = self.staging.lock();
        if staging.len() < SPARE_BUFFERS {
            staging.push(buffer);
        }
        outcome
    }
}
