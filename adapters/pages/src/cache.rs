use std::fmt;
use std::io::Write;
use std::sync::Arc;

use clockhand::InvariantError;

use crate::attachment::AttachedDevice;
use crate::device::Device;
use crate::engine::{Counter, Handle};
use crate::settings::check_frames;
use crate::{Builder, Error, FileOptions, MissRatioCurve, PagedFile, Result, Stats};

/// A pool of frames that many files and threads share.
///
/// Clones are handles to one cache. It lives until the last handle and the last file are gone. Its frames
/// are left out of child processes, so a child of `fork` must not use it.
#[derive(Clone)]
pub struct PageCache {
    pub(crate) handle: Arc<Handle>,
}

impl PageCache {
    /// Starts a cache with the default settings.
    pub fn builder() -> Builder {
        Builder::default()
    }

    /// Caches a device's bytes. The cache adds no header or format to them.
    ///
    /// # Errors
    /// The device cannot tell its length, or its alignment does not divide the page size.
    pub fn attach(&self, device: impl Device) -> Result<PagedFile> {
        self.attach_with(device, FileOptions::new())
    }

    /// Like [`attach`](Self::attach), with hooks or read-only.
    ///
    /// # Errors
    /// As for `attach`.
    pub fn attach_with(&self, device: impl Device, options: FileOptions) -> Result<PagedFile> {
        let state = self.handle.engine.attach(AttachedDevice::new(device), options)?;
        Ok(PagedFile::new(self.handle.clone(), state))
    }

    /// The page size in bytes.
    pub fn page_size(&self) -> usize {
        self.handle.engine.page_size()
    }

    /// The number of frames.
    pub fn frames(&self) -> usize {
        self.handle.engine.frame_count()
    }

    /// Changes the number of frames while the cache runs. Shrinking evicts by the policy, writes what is
    /// dirty, and on Linux gives the memory back.
    ///
    /// Hits are slower once it has had more frames than it was built with. If you know the largest size, build it
    /// with that and shrink it.
    ///
    /// # Errors
    /// The number is out of range or below what files have reserved; there is no memory; or pins or failed
    /// writes stopped a shrink part of the way, which [`frames`](Self::frames) then shows.
    pub fn resize(&self, frames: usize) -> Result<()> {
        self.handle.engine.resize(check_frames(frames)?)
    }

    /// The counters and pool sizes.
    pub fn stats(&self) -> Stats {
        self.handle.engine.stats()
    }

    /// What more or less memory would have done, if that is [tracked](Builder::track_miss_ratio).
    pub fn miss_ratio_curve(&self) -> Option<MissRatioCurve> {
        let engine = &self.handle.engine;
        let requests =
            [Counter::Hits, Counter::Rescues, Counter::Misses].map(|counter| engine.total(counter));
        engine.monitor.curve.as_ref().map(|sampler| sampler.curve(requests.iter().sum()))
    }

    /// Records every page request to `writer`, for `clockhand sim` to read. Requests share a lock meanwhile.
    ///
    /// The format is CSV with the header `op,key`. `op` is `R` or `W`. `key` is the page number plus 2⁴⁴
    /// times the file's number, which counts attachments from 0.
    ///
    /// # Errors
    /// A recording is already running.
    pub fn start_trace(&self, writer: impl Write + Send + 'static) -> Result<()> {
        let monitor = &self.handle.engine.monitor;
        if !monitor.recorder.start(Box::new(writer)) {
            return Err(Error::invalid("a trace is already being recorded: stop it first".into()));
        }
        monitor.set_recording(true);
        Ok(())
    }

    /// Ends the recording, if there is one, and flushes its writer.
    ///
    /// # Errors
    /// The first error of the writer, at which the trace ends. It did not affect any request.
    pub fn stop_trace(&self) -> Result<()> {
        let monitor = &self.handle.engine.monitor;
        monitor.set_recording(false);
        monitor.recorder.stop().map_err(|error| Error::io("write the trace", error))
    }

    /// Checks that every frame is accounted for, in O(frames). It works in release builds and beside other
    /// threads, for your own tests.
    ///
    /// # Errors
    /// The first broken invariant.
    pub fn check_invariants(&self) -> Result<(), InvariantError> {
        let engine = &self.handle.engine;
        engine.pool.lock().check(&engine.frames)
    }
}

impl fmt::Debug for PageCache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PageCache")
            .field("page_size", &self.page_size())
            .field("frames", &self.frames())
            .field("policy", &self.handle.engine.settings.policy)
            .finish_non_exhaustive()
    }
}
