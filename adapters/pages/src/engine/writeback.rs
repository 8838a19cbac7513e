//! Writing dirty pages: sorted, neighbours in one call, and from a copy.
//!
//! The copy lets pages change during the write, lets the log and the codec work with no latch held, and
//! gives even the simplest device one aligned buffer for a whole run.

use std::sync::atomic::Ordering::Relaxed;

use super::{Counter, Engine, FileState};
use crate::aligned::MAX_ALIGNMENT;
use crate::device::Device;
use crate::frame::{Copying, Frame};
use crate::pool::Batch;
use crate::{Error, Result};

/// A run may tie up one in this many frames, so that misses go on during a long flush.
const RUN_DIVISOR: usize = 2;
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

/// Consecutive pages that are `WRITING`. Dropping this ends that, as a failure unless `written`, so that
/// a panic in a device or hook loses nothing.
struct Run<'a> {
    engine: &'a Engine,
    file: &'a FileState,
    first: u64,
    frames: Vec<Frame<'a>>,
    ticket: u64,
    written: bool,
}

impl Drop for Run<'_> {
    fn drop(&mut self) {
        let Self { engine, file, .. } = *self;
        // The pool lock comes first, so that no frame is seen clean outside the free pool.
        let mut pool = engine.pool.lock();
        let mut dirty = file.dirty.lock();
        for (page, &frame) in (self.first..).zip(&self.frames) {
            let state = dirty.finish(frame, page, self.written.then_some(self.ticket));
            engine.frames.sleepers.wake(frame, state);
            pool.settle(&engine.frames, frame.id(), !self.written);
        }
        drop(dirty);
        pool.note_write(&engine.frames, file.owner, !self.written);
        drop(pool);
        engine.room.notify_all();
        engine.count(Counter::WriteErrors, (!self.written).into());
    }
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
        let limit = self.transfer_limit(self.frame_count(), RUN_DIVISOR);
        let mut outcome = Ok(());
        while let Some(&first) = pages.first() {
            let device = file.device.read();
            let Some(device) = device.as_deref() else { return Ok(()) };
            let mut dirty = file.dirty.lock();
            let neighbours =
                (first..).zip(pages).take(limit).take_while(|(next, page)| next == *page);
            let latches: Vec<_> =
                neighbours.map_while(|(page, _)| dirty.claim(&self.frames, page)).collect();
            let ticket = dirty.ticket;
            drop(dirty);
            pages = &pages[latches.len().max(1)..];
            if latches.is_empty() {
                continue;
            }
            let mut run = Run {
                engine: self,
                file,
                first,
                frames: latches.iter().map(Copying::frame).collect(),
                ticket,
                written: false,
            };
            let bytes = buffer.get(latches.len() * self.page_size(), MAX_ALIGNMENT);
            match self.write_run(file, device, first, latches, bytes) {
                Ok(()) => {
                    run.written = true;
                    self.count_write(run.frames.len(), writer);
                }
                Err(error) => {
                    self.pool.lock().write_error = Some((error.kind(), error.to_string()));
                    outcome = outcome.and(Err(error));
                }
            }
        }
        let mut staging = self.staging.lock();
        if staging.len() < SPARE_BUFFERS {
            staging.push(buffer);
        }
        outcome
    }

    fn write_run(
        &self,
        file: &FileState,
        device: &dyn Device,
        first: u64,
        latches: Vec<Copying<'_>>,
        bytes: &mut [u8],
    ) -> Result<()> {
        let (last, offset) = (first + latches.len() as u64 - 1, first * self.page_size() as u64);
        let mut lsn = 0;
        for (latch, copy) in latches.into_iter().zip(bytes.chunks_exact_mut(self.page_size())) {
            let frame = latch.frame();
            copy.copy_from_slice(latch.bytes());
            lsn = frame.header.lsn.load(Relaxed).max(lsn);
            self.frames.sleepers.wake(frame, latch.release());
        }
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

    fn count_write(&self, pages: usize, writer: Writer) {
        self.count(Counter::DeviceWrites, 1);
        self.count(Counter::PagesWritten, pages);
        match writer {
            Writer::Daemon => self.count(Counter::PagesWrittenByDaemon, pages),
            Writer::Flush => self.count(Counter::PagesFlushed, pages),
            Writer::Caller => {}
        }
    }
}
