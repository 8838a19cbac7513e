//! A device whose calls overtake each other, and which checks what the cache promises to devices.

use std::io;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Mutex, PoisonError};
use std::thread;

use clockhand_pages::device::{Device, FaultDevice};

pub(crate) struct Unruly {
    inner: FaultDevice,
    calls: AtomicU64,
    /// The bytes of the calls in flight.
    running: Mutex<Vec<Range<u64>>>,
    has_overlapped: AtomicBool,
}

struct Running<'a>(&'a Unruly, Range<u64>);

impl Unruly {
    pub(crate) fn new(inner: FaultDevice) -> Self {
        Self { inner, calls: 0.into(), running: Mutex::default(), has_overlapped: false.into() }
    }

    /// Lets other threads go first a varying number of times.
    fn begin(&self, offset: u64, len: usize) -> Running<'_> {
        let (bytes, mut running) = (offset..offset + len as u64, self.running.lock().unwrap());
        self.has_overlapped.fetch_or(
            running.iter().any(|other| other.start < bytes.end && bytes.start < other.end),
            SeqCst,
        );
        running.push(bytes.clone());
        drop(running);
        if thread::current().name().is_some_and(|name| name.starts_with("clockhand")) {
            (0..self.calls.fetch_add(1, SeqCst) * 5 % 7).for_each(|_| thread::yield_now());
        }
        Running(self, bytes)
    }
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0
            .running
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .retain(|bytes| *bytes != self.1);
    }
}

impl Device for Unruly {
    fn len(&self) -> io::Result<u64> {
        self.inner.len()
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.inner.set_len(len)
    }

    fn read_exact_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        let _running = self.begin(offset, buf.len());
        self.inner.read_exact_at(buf, offset)
    }

    fn write_all_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
        let _running = self.begin(offset, buf.len());
        self.inner.write_all_at(buf, offset)
    }

    /// The cache survives a panic in a background call, so a broken promise is reported here, to a flush.
    fn sync(&self) -> io::Result<()> {
        assert!(
            !self.has_overlapped.load(SeqCst),
            "two calls for one page were in flight together"
        );
        self.inner.sync()
    }
}
