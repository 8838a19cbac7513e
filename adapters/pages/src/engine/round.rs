//! One round of writeback: runs of neighbouring pages, claimed together, written one by one, and recorded together.
//!
//! Each is written from a copy. That lets pages change during the write, lets the log and the codec work with no
//! latch held, and gives even the simplest device one aligned buffer for a whole run.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::writeback::Writer;
use super::{Counter, Engine, FileState, neighbours};
use crate::device::Device;
use crate::frame::{Copying, Frame};
use crate::{Error, Result};

/// A round may tie up one in this many frames, so that misses go on during a long flush.
const ROUND_DIVISOR: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Fate {
    /// A panic in an earlier run leaves it so.
    Untried,
    Failed,
    Written,
}

/// Consecutive pages, for one device call.
struct Run {
    first: u64,
    /// Their positions in the round.
    places: Range<usize>,
    /// The highest log sequence number in their copies.
    lsn: u64,
    fate: Fate,
}

/// Pages that are `WRITING`. Dropping this ends that, and those not written are dirty again, so that a panic in a
/// device or hook loses nothing. The file's device must be held for as long as it lives.
pub(super) struct Round<'a> {
    engine: &'a Engine,
    file: &'a FileState,
    writer: Writer,
    ticket: u64,
    runs: Vec<Run>,
    frames: Vec<Frame<'a>>,
    /// One for each frame, until the copy.
    latches: Vec<Copying<'a>>,
}

impl<'a> Round<'a> {
    /// Takes up to `most_runs` from the front of the sorted `pages`, and skips the pages that it cannot claim. Where a
    /// run ends does not depend on `most_runs`, so neither do the device's calls.
    pub(super) fn claim(
        engine: &'a Engine,
        file: &'a FileState,
        writer: Writer,
        pages: &mut &[u64],
        most_runs: usize,
    ) -> Self {
        let limit = engine.transfer_limit(engine.frame_count(), ROUND_DIVISOR);
        let (mut runs, mut latches) =
            (Vec::with_capacity(most_runs), Vec::with_capacity(most_runs));
        let mut dirty = file.dirty.lock();
        for _ in 0..most_runs {
            let Some(&first) = pages.first() else { break };
            let (start, neighbours) = (latches.len(), neighbours(pages, limit));
            if start + neighbours > limit {
                break;
            }
            latches.extend(
                pages[..neighbours].iter().map_while(|&page| dirty.claim(&engine.frames, page)),
            );
            let places = start..latches.len();
            *pages = &pages[places.len().max(1)..];
            if !places.is_empty() {
                runs.push(Run { first, places, lsn: 0, fate: Fate::Untried });
            }
        }
        let ticket = dirty.ticket;
        drop(dirty);
        let frames = latches.iter().map(Copying::frame).collect();
        Self { engine, file, writer, ticket, runs, frames, latches }
    }

    /// The bytes that its copies take.
    pub(super) fn size(&self) -> usize {
        self.frames.len() * self.engine.page_size()
    }

    /// Writes every run by way of `staging`, even after a failure, and returns the first.
    pub(super) fn write(&mut self, device: &dyn Device, staging: &mut [u8]) -> Result<()> {
        self.copy(staging);
        let (engine, mut outcome) = (self.engine, Ok(()));
        for run in &mut self.runs {
            run.fate = Fate::Failed;
            match engine.write_run(self.file, device, run, run.copies(staging, engine.page_size()))
            {
                Ok(()) => run.fate = Fate::Written,
                Err(error) => {
                    engine.pool.lock().write_error = Some((error.kind(), error.to_string()));
                    outcome = outcome.and(Err(error));
                }
            }
        }
        outcome
    }

    pub(super) fn runs_written(&self) -> usize {
        self.runs.iter().filter(|run| run.fate == Fate::Written).count()
    }

    /// Gives up every latch, so that none is held while a hook or the device runs.
    fn copy(&mut self, staging: &mut [u8]) {
        let (page_size, mut latches) = (self.engine.page_size(), self.latches.drain(..));
        for run in &mut self.runs {
            let copies = run.copies(staging, page_size).chunks_exact_mut(page_size);
            for (copy, latch) in copies.zip(&mut latches) {
                let frame = latch.frame();
                copy.copy_from_slice(latch.bytes());
                run.lsn = frame.header.lsn.load(Relaxed).max(run.lsn);
                self.engine.frames.sleepers.wake(frame, latch.release());
            }
        }
    }
}

impl Drop for Round<'_> {
    fn drop(&mut self) {
        let Self { engine, file, .. } = *self;
        if self.runs.is_empty() {
            return;
        }
        self.runs.iter().for_each(|run| engine.count_run(run, self.writer));
        // The pool lock comes first, so that no frame is seen clean outside the free pool.
        let mut pool = engine.pool.lock();
        let mut dirty = file.dirty.lock();
        for run in &self.runs {
            let (written, failed) = (run.fate == Fate::Written, run.fate == Fate::Failed);
            for (page, &frame) in (run.first..).zip(&self.frames[run.places.clone()]) {
                let state = dirty.finish(frame, page, written.then_some(self.ticket));
                engine.frames.sleepers.wake(frame, state);
                pool.settle(&engine.frames, frame.id(), failed);
            }
            if run.fate != Fate::Untried {
                pool.note_write(&engine.frames, file.owner, failed);
            }
        }
        drop((dirty, pool));
        engine.room.notify_all();
    }
}

impl Run {
    fn copies<'b>(&self, staging: &'b mut [u8], page_size: usize) -> &'b mut [u8] {
        &mut staging[self.places.start * page_size..self.places.end * page_size]
    }
}

impl Engine {
    fn write_run(
        &self,
        file: &FileState,
        device: &dyn Device,
        &Run { first, ref places, lsn, .. }: &Run,
        bytes: &mut [u8],
    ) -> Result<()> {
        let (last, offset) = (first + places.len() as u64 - 1, first * self.page_size() as u64);
        if let Some(log) = &file.log {
            log.sync_to(lsn)
                .map_err(|error| Error::io(format!("make the log durable up to {lsn}"), error))?;
        }
        if let Some(codec) = &file.codec {
            for (page, copy) in (first..).zip(bytes.chunks_exact_mut(self.page_size())) {
                codec
                    .seal(page, copy)
                    .map_err(|error| Error::io(format!("seal page {page}"), error))?;
            }
        }
        // The length grew before the copied changes were made, and cannot shrink while the device is held.
        let len = file.len().saturating_sub(offset).min(bytes.len() as u64);
        if len == 0 {
            return Ok(());
        }
        file.extend_device(device, offset + len)?;
        device.write_all_at(&bytes[..len as usize], offset).map_err(|error| {
            Error::io(
                if first == last {
                    format!("write page {first}")
                } else {
                    format!("write pages {first} to {last}")
                },
                error,
            )
        })
    }

    fn count_run(&self, run: &Run, writer: Writer) {
        let (count, pages) = (self.counts(), run.places.len());
        match run.fate {
            Fate::Untried => {}
            Fate::Failed => count(Counter::WriteErrors, 1),
            Fate::Written => {
                count(Counter::DeviceWrites, 1);
                count(Counter::PagesWritten, pages);
                match writer {
                    Writer::Daemon => count(Counter::PagesWrittenByDaemon, pages),
                    Writer::Flush => count(Counter::PagesFlushed, pages),
                    Writer::Caller => {}
                }
            }
        }
    }
}
