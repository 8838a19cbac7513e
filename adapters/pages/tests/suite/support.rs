//! Small caches, numbered files, and a device that records its calls and can hold them.

use std::io::{self, Write};
use std::ops::Range;
use std::path::Path;
use std::pin::Pin;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Condvar, Mutex};
use std::task::{Context, Poll, Wake};
use std::thread;
use std::time::{Duration, Instant};

use clockhand_pages::device::{Device, DirectDevice, FaultDevice, FileDevice, MmapDevice};
use clockhand_pages::{AnyPolicy, Builder, PageCache, PagedFile};

pub(crate) const PAGE: usize = 64;
/// For what must happen: only a hang takes this long.
pub(crate) const LONG: Duration = Duration::from_secs(60);
/// For waits that must run out.
pub(crate) const SHORT: Duration = Duration::from_millis(10);

/// An LRU cache that does nothing unasked.
pub(crate) fn plain(frames: usize) -> Builder {
    let builder = PageCache::builder().page_size(PAGE).frames(frames).wait_limit(LONG);
    builder.policy("lru".parse().unwrap()).daemon(false).read_ahead(false)
}

pub(crate) fn policies() -> impl Iterator<Item = AnyPolicy> {
    AnyPolicy::NAMES.iter().map(|name| name.parse().unwrap())
}

/// A cache with one file from [`attach`].
pub(crate) fn setup(builder: Builder, pages: u64) -> (PageCache, PagedFile, Arc<Probe>) {
    let cache = builder.build().unwrap();
    let (file, probe) = attach(&cache, pages);
    (cache, file, probe)
}

/// A file in which each page holds its own number.
pub(crate) fn attach(cache: &PageCache, pages: u64) -> (PagedFile, Arc<Probe>) {
    let probe = Probe::new(pages);
    (cache.attach(probe.clone()).unwrap(), probe)
}

/// The number that fills a page.
#[track_caller]
pub(crate) fn value(page: &[u8]) -> u64 {
    assert!(page[8..] == page[..page.len() - 8], "the page is torn");
    u64::from_le_bytes(page[..8].try_into().unwrap())
}

pub(crate) fn fill(page: &mut [u8], value: u64) {
    page.as_chunks_mut().0.fill(value.to_le_bytes());
}

#[track_caller]
pub(crate) fn get(file: &PagedFile, page: u64) -> u64 {
    value(&file.read(page).unwrap())
}

#[track_caller]
pub(crate) fn put(file: &PagedFile, page: u64, value: u64) {
    fill(&mut file.write(page).unwrap(), value);
}

/// Like `put`, and the value is the change's log sequence number too.
#[track_caller]
pub(crate) fn put_logged(file: &PagedFile, page: u64, lsn: u64) {
    let mut guard = file.write(page).unwrap();
    fill(&mut guard, lsn);
    guard.set_lsn(lsn);
}

/// Reads pages, and tells how many of them missed.
#[track_caller]
pub(crate) fn touch(file: &PagedFile, pages: impl IntoIterator<Item = u64>) -> u64 {
    let before = file.stats().unwrap().misses;
    pages.into_iter().for_each(|page| drop(file.read(page).unwrap()));
    file.stats().unwrap().misses - before
}

#[track_caller]
pub(crate) fn eventually(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < LONG, "it never happened");
        thread::sleep(Duration::from_millis(1));
    }
}

/// To be called once every file is gone.
#[track_caller]
pub(crate) fn assert_no_leak(cache: &PageCache) {
    cache.check_invariants().unwrap();
    assert_eq!(cache.stats().free_pool, cache.frames(), "frames leaked");
}

/// Unlike `eprintln!`, this is not hidden when the test passes.
pub(crate) fn skip(reason: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "skipped {}: {reason}", thread::current().name().unwrap_or("?"));
}

/// The devices that keep their bytes in a file.
pub(crate) const FILE_DEVICES: [&str; 3] = ["file", "mmap", "direct"];

/// One of [`FILE_DEVICES`], or `None` after saying that it is unsupported here.
#[expect(unsafe_code, reason = "maps a private file")]
pub(crate) fn try_open(kind: &str, path: &Path) -> io::Result<Option<Box<dyn Device>>> {
    Ok(Some(match kind {
        "file" => Box::new(FileDevice::open_or_create(path)?),
        // SAFETY: only this device changes the file.
        "mmap" => Box::new(unsafe { MmapDevice::open_or_create(path) }?),
        _ => match DirectDevice::open_or_create(path) {
            Err(error) if error.kind() == io::ErrorKind::Unsupported => {
                skip(error);
                return Ok(None);
            }
            device => Box::new(device?),
        },
    }))
}

/// Runs `test` on an empty file with each of [`FILE_DEVICES`] that is supported.
pub(crate) fn for_each_file_device(test: impl Fn(&str, &Path, Box<dyn Device>)) {
    let folder = tempfile::tempdir().unwrap();
    for kind in FILE_DEVICES {
        let path = folder.path().join(kind);
        try_open(kind, &path).unwrap().into_iter().for_each(|device| test(kind, &path, device));
    }
}

/// Adds the arguments that make this program run only the current test.
pub(crate) fn only_this_test(command: &mut Command) -> &mut Command {
    command.args(["--exact", thread::current().name().unwrap(), "--nocapture"])
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Op {
    Read,
    Write,
    /// To hold calls of both kinds.
    Any,
}

/// A [`FaultDevice`] that also checks what the cache promises to devices.
#[derive(Default)]
pub(crate) struct Probe {
    pub(crate) disk: FaultDevice,
    state: Mutex<Calls>,
    changed: Condvar,
}

#[derive(Default)]
struct Calls {
    log: Vec<(Op, Range<u64>)>,
    running: Vec<(Op, Range<u64>)>,
    held: Option<Op>,
    broken_promise: Option<String>,
}

/// Calls of one kind wait while this lives.
pub(crate) struct Hold<'a>(&'a Probe, Op);

impl Hold<'_> {
    /// The calls that are waiting.
    pub(crate) fn calls(&self) -> usize {
        self.0.state.lock().unwrap().running.iter().filter(|call| call.0 == self.1).count()
    }

    pub(crate) fn await_call(&self) {
        eventually(|| self.calls() > 0);
    }
}

impl Drop for Hold<'_> {
    fn drop(&mut self) {
        self.0.state.lock().unwrap().held = None;
        self.0.changed.notify_all();
    }
}

struct Running<'a>(&'a Probe, (Op, Range<u64>));

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.0.state.lock().unwrap().running.retain(|call| *call != self.1);
    }
}

impl Probe {
    pub(crate) fn new(pages: u64) -> Arc<Self> {
        let mut bytes = vec![0; pages as usize * PAGE];
        (0..).zip(bytes.chunks_mut(PAGE)).for_each(|(number, page)| fill(page, number));
        Arc::new(Self { disk: bytes.into(), state: Mutex::default(), changed: Condvar::new() })
    }

    pub(crate) fn hold(&self, op: Op) -> Hold<'_> {
        self.state.lock().unwrap().held = Some(op);
        Hold(self, op)
    }

    /// The pages of each call so far, from the first to the one past the last.
    pub(crate) fn calls(&self, op: Op) -> Vec<(u64, u64)> {
        let state = self.state.lock().unwrap();
        state.log.iter().filter(|call| call.0 == op).map(|(_, at)| (at.start, at.end)).collect()
    }

    /// The value of a page on the device, synced or not.
    pub(crate) fn stored(&self, page: u64) -> u64 {
        value(&self.disk.to_vec()[page as usize * PAGE..][..PAGE])
    }

    /// The value of a page after a power cut that loses all that it may.
    pub(crate) fn durable(&self, page: u64) -> u64 {
        value(&self.disk.reboot(|| false).to_vec()[page as usize * PAGE..][..PAGE])
    }

    fn begin(&self, op: Op, offset: u64, len: usize) -> Running<'_> {
        let pages = offset / PAGE as u64..(offset + len as u64).div_ceil(PAGE as u64);
        let mut state = self.state.lock().unwrap();
        if state.running.iter().any(|(_, other)| other.start < pages.end && pages.start < other.end)
        {
            state.broken_promise = Some(format!("{op:?} of {pages:?} beside {:?}", state.running));
        }
        state.log.push((op, pages.clone()));
        state.running.push((op, pages.clone()));
        drop(
            self.changed
                .wait_while(state, |state| state.held == Some(op) || state.held == Some(Op::Any)),
        );
        Running(self, (op, pages))
    }
}

/// The cache survives a panic in a call, so a broken promise is reported here instead.
impl Drop for Probe {
    fn drop(&mut self) {
        if !thread::panicking() {
            assert_eq!(self.state.get_mut().unwrap().broken_promise, None);
        }
    }
}

impl Device for Probe {
    fn len(&self) -> io::Result<u64> {
        self.disk.len()
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.disk.set_len(len)
    }

    fn read_exact_at(&self, buf: &mut [u8], offset: u64) -> io::Result<()> {
        let _running = self.begin(Op::Read, offset, buf.len());
        self.disk.read_exact_at(buf, offset)
    }

    fn write_all_at(&self, buf: &[u8], offset: u64) -> io::Result<()> {
        let _running = self.begin(Op::Write, offset, buf.len());
        self.disk.write_all_at(buf, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.disk.sync()
    }
}

/// Tells background threads to stop when it drops, so that a failed assertion does not hang the test.
#[derive(Default)]
pub(crate) struct Until(Arc<()>);

impl Until {
    /// Repeats `step` on a new thread.
    pub(crate) fn repeat<'scope>(
        &self,
        scope: &'scope thread::Scope<'scope, '_>,
        mut step: impl FnMut(u64) + Send + 'scope,
    ) {
        let alive = Arc::downgrade(&self.0);
        scope.spawn(move || (0..).take_while(|_| alive.strong_count() > 0).for_each(&mut step));
    }
}

/// A future that is polled by hand.
pub(crate) struct Task<'a, T> {
    future: Pin<Box<dyn Future<Output = T> + Send + 'a>>,
    woken: Arc<Flag>,
}

struct Flag(AtomicBool);

impl Wake for Flag {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

impl<'a, T> Task<'a, T> {
    pub(crate) fn new(future: impl Future<Output = T> + Send + 'a) -> Self {
        Self { future: Box::pin(future), woken: Arc::new(Flag(true.into())) }
    }

    /// Polls it once, and expects that it has to wait.
    #[track_caller]
    pub(crate) fn waiting(future: impl Future<Output = T> + Send + 'a) -> Self {
        let mut task = Self::new(future);
        assert!(task.poll().is_none(), "it did not wait");
        task
    }

    /// Polls it if it has been woken.
    pub(crate) fn poll(&mut self) -> Option<T> {
        if !self.woken.0.swap(false, SeqCst) {
            return None;
        }
        match self.future.as_mut().poll(&mut Context::from_waker(&self.woken.clone().into())) {
            Poll::Ready(output) => Some(output),
            Poll::Pending => None,
        }
    }

    /// The clones of its waker that the cache keeps.
    pub(crate) fn cancel(self) -> usize {
        drop(self.future);
        Arc::strong_count(&self.woken) - 1
    }

    #[track_caller]
    pub(crate) fn finish(mut self) -> T {
        let mut output = None;
        eventually(|| {
            output = self.poll();
            output.is_some()
        });
        output.unwrap()
    }
}
