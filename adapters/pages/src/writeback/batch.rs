//! A write as a value: runs of neighbouring pages that are claimed together and recorded together.
//!
//! Each run is written from a copy. That lets pages change during the write, lets the log and the codec work with no
//! latch held, and gives even the simplest device one aligned buffer for a whole run.

use std::ops::Range;

use crate::error::{Error, Result};
use crate::file::{Backend, File, Pass};
use crate::frame::{Copying, Frame};
use crate::observe::{Counter, Monitor};
use crate::pool::Pool;

/// On whose behalf a write is made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    /// A thread that needs a frame.
    Caller,
    Daemon,
    Flush,
}

#[derive(Debug)]
enum Fate {
    /// A panic in an earlier run leaves it so.
    Untried,
    /// With the cause, unless it panicked.
    Failed(Option<Error>),
    Written,
}

/// Consecutive pages, for one device call.
struct Run {
    first: u64,
    /// Their positions in the batch.
    places: Range<usize>,
    /// The highest log sequence number in their copies.
    lsn: u64,
    fate: Fate,
}

/// Pages that are `WRITING`. Dropping this ends that, and those not written are dirty again, so that a panic in a
/// device or hook loses nothing.
pub(super) struct WriteBatch<'a> {
    pool: &'a Pool,
    monitor: &'a Monitor,
    file: &'a File,
    /// While it lasts the file cannot shrink or close.
    backend: Pass<'a, Backend>,
    origin: Origin,
    ticket: u64,
    runs: Vec<Run>,
    frames: Vec<Frame<'a>>,
    /// One for each frame, until the copy.
    latches: Vec<Copying<'a>>,
}

impl<'a> WriteBatch<'a> {
    pub(super) fn new(
        pool: &'a Pool,
        monitor: &'a Monitor,
        file: &'a File,
        backend: Pass<'a, Backend>,
        origin: Origin,
    ) -> Self {
        Self {
            pool,
            monitor,
            file,
            backend,
            origin,
            ticket: 0,
            runs: Vec::new(),
            frames: Vec::new(),
            latches: Vec::new(),
        }
    }

    /// Takes up to `most_runs` from the front of the sorted `pages`, and skips the pages that it cannot claim.
    /// `run_at` says how many neighbours begin a slice, up to `limit`. Where a run ends does not depend on `most_runs`,
    /// so neither do the device's calls.
    pub(super) fn claim(
        &mut self,
        pages: &mut &[u64],
        most_runs: usize,
        limit: usize,
        run_at: impl Fn(&[u64], usize) -> usize,
    ) {
        let mut dirty = self.file.dirty.lock();
        for _ in 0..most_runs {
            let Some(&first) = pages.first() else { break };
            let (start, len) = (self.latches.len(), run_at(pages, limit));
            if start + len > limit {
                break;
            }
            self.latches.extend(
                pages[..len].iter().map_while(|&page| dirty.claim(self.pool.frames(), page)),
            );
            let places = start..self.latches.len();
            *pages = &pages[places.len().max(1)..];
            if !places.is_empty() {
                self.runs.push(Run { first, places, lsn: 0, fate: Fate::Untried });
            }
        }
        self.ticket = dirty.ticket();
        self.frames = self.latches.iter().map(Copying::frame).collect();
    }

    /// The bytes that its copies take.
    pub(super) fn size(&self) -> usize {
        self.frames.len() * self.file.extent.page_size()
    }

    /// Writes every run by way of `staging`, even after a failure, and returns the first.
    pub(super) fn write(&mut self, staging: &mut [u8]) -> Result<()> {
        self.copy(staging);
        let mut outcome = Ok(());
        for run in &mut self.runs {
            run.fate = Fate::Failed(None);
            let written = run.write(self.file, &self.backend, run.copies(staging, self.file));
            run.fate = written
                .as_ref()
                .map_or_else(|error| Fate::Failed(Some(error.duplicate())), |()| Fate::Written);
            outcome = outcome.and(written);
        }
        outcome
    }

    pub(super) fn runs_written(&self) -> usize {
        self.runs.iter().filter(|run| matches!(run.fate, Fate::Written)).count()
    }

    /// Gives up every latch, so that none is held while a hook or the device runs.
    fn copy(&mut self, staging: &mut [u8]) {
        let mut latches = self.latches.drain(..);
        for run in &mut self.runs {
            let copies =
                run.copies(staging, self.file).chunks_exact_mut(self.file.extent.page_size());
            for (copy, latch) in copies.zip(&mut latches) {
                let frame = latch.frame();
                copy.copy_from_slice(latch.bytes());
                run.lsn = frame.lsn().max(run.lsn);
                self.pool.frames().wake(frame, latch.release());
            }
        }
    }

    fn count(&self, run: &Run) {
        let (count, pages) =
            (|counter, amount| self.monitor.count(counter, amount), run.places.len());
        match run.fate {
            Fate::Untried => {}
            Fate::Failed(_) => count(Counter::WriteErrors, 1),
            Fate::Written => {
                count(Counter::DeviceWrites, 1);
                count(Counter::PagesWritten, pages);
                match self.origin {
                    Origin::Daemon => count(Counter::PagesWrittenByDaemon, pages),
                    Origin::Flush => count(Counter::PagesFlushed, pages),
                    Origin::Caller => {}
                }
            }
        }
    }
}

impl Drop for WriteBatch<'_> {
    fn drop(&mut self) {
        if self.runs.is_empty() {
            return;
        }
        self.runs.iter().for_each(|run| self.count(run));
        let pages = self.runs.iter().flat_map(|run| {
            (run.first..).zip(&self.frames[run.places.clone()]).map(move |page| (page, &run.fate))
        });
        let mut dirty = self.file.dirty.lock();
        for ((page, &frame), fate) in pages.clone() {
            let state =
                dirty.finish(frame, page, matches!(fate, Fate::Written).then_some(self.ticket));
            self.pool.frames().wake(frame, state);
        }
        drop(dirty);
        let failure = self.runs.iter().find_map(|run| match &run.fate {
            Fate::Failed(Some(error)) => Some(error.duplicate()),
            Fate::Failed(None) => {
                Some(Error::io("write", std::io::Error::other("the device or a hook panicked")))
            }
            _ => None,
        });
        self.pool.settle(
            self.file,
            pages.map(|((_, frame), fate)| (frame.id(), matches!(fate, Fate::Failed(_)))),
            failure,
        );
    }
}

impl Run {
    fn copies<'b>(&self, staging: &'b mut [u8], file: &File) -> &'b mut [u8] {
        let page_size = file.extent.page_size();
        &mut staging[self.places.start * page_size..self.places.end * page_size]
    }

    fn write(&self, file: &File, backend: &Backend, bytes: &mut [u8]) -> Result<()> {
        let (first, last) = (self.first, self.first + self.places.len() as u64 - 1);
        backend.sync_log(self.lsn)?;
        (first..)
            .zip(bytes.chunks_exact_mut(file.extent.page_size()))
            .try_for_each(|(page, copy)| backend.seal(page, copy))?;
        // The length grew before the copied changes were made, and cannot shrink during the pass.
        let offset = file.extent.offset_of(first);
        let len = file.extent.len().saturating_sub(offset).min(bytes.len() as u64);
        if len == 0 {
            return Ok(());
        }
        file.extent.extend_device(backend.device(), offset + len)?;
        backend.device().write_all_at(&bytes[..len as usize], offset).map_err(|error| {
            let action = if first == last {
                format!("write page {first}")
            } else {
                format!("write pages {first} to {last}")
            };
            Error::io(action, error)
        })
    }
}
