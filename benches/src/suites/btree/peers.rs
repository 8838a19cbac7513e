//! Two other buffer pools for the tree: a plain map of the file, and `quick_cache` over direct `pread` and `pwrite`.
//! Both latch each page with a `parking_lot` lock.

use std::collections::HashSet;
use std::fs::File;
use std::ops::{Deref, DerefMut, Range};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use clockhand_pages::{Result, WriteAheadLog};
use memmap2::{Advice, MmapMut, MmapRaw};
use parking_lot::{
    Condvar, Mutex, RwLock, RwLockReadGuard, RwLockUpgradableReadGuard, RwLockWriteGuard,
};
use quick_cache::sync::{Cache, GuardResult};
use quick_cache::{Lifecycle, UnitWeighter};

use super::log::Log;
use super::pool::Pool;
use crate::Hasher;
use crate::suites::PAGE;

/// Where a peer keeps its pages.
pub(super) trait Frames: Sync + 'static {
    /// Keeps a page's latch and bytes in place while it lives.
    type Pin;

    /// A new page starts as zeros. The latch and the bytes may be used only while the pin lives.
    fn pin(&self, page: u64, is_new: bool) -> Result<(Self::Pin, &RwLock<()>, NonNull<u8>)>;
    fn set_lsn(pin: &Self::Pin, lsn: u64);
}

pub(super) struct Peer<F> {
    frames: F,
    pages: AtomicU64,
}

/// The latch is declared first, so that it is released before the pin.
pub(super) struct Guard<L, P> {
    latch: L,
    pin: P,
    bytes: NonNull<[u8]>,
    page: u64,
}

impl<L, P> Deref for Guard<L, P> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the pin keeps the bytes in place, and the latch keeps other writers out.
        unsafe { self.bytes.as_ref() }
    }
}

impl<P> DerefMut for Guard<RwLockWriteGuard<'_, ()>, P> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: the pin keeps the bytes in place, and the latch is exclusive.
        unsafe { self.bytes.as_mut() }
    }
}

impl<F: Frames> Peer<F> {
    #[inline]
    fn guard<'a, L>(
        &'a self,
        page: u64,
        is_new: bool,
        lock: impl FnOnce(&'a RwLock<()>) -> L,
    ) -> Result<Guard<L, F::Pin>> {
        let (pin, latch, start) = self.frames.pin(page, is_new)?;
        Ok(Guard {
            latch: lock(latch),
            pin,
            bytes: NonNull::slice_from_raw_parts(start, PAGE),
            page,
        })
    }
}

impl<F: Frames> Pool for Peer<F> {
    type Read<'a> = Guard<RwLockReadGuard<'a, ()>, F::Pin>;
    type Upgradable<'a> = Guard<RwLockUpgradableReadGuard<'a, ()>, F::Pin>;
    type Write<'a> = Guard<RwLockWriteGuard<'a, ()>, F::Pin>;
    type Part<'a> = Self::Read<'a>;

    fn page_size(&self) -> usize {
        PAGE
    }

    fn page_count(&self) -> u64 {
        self.pages.load(Relaxed)
    }

    #[inline]
    fn read(&self, page: u64) -> Result<Self::Read<'_>> {
        self.guard(page, false, RwLock::read)
    }

    fn upgradable_read(&self, page: u64) -> Result<Self::Upgradable<'_>> {
        self.guard(page, false, RwLock::upgradable_read)
    }

    #[inline]
    fn write(&self, page: u64) -> Result<Self::Write<'_>> {
        self.guard(page, false, RwLock::write)
    }

    fn append(&self) -> Result<Self::Write<'_>> {
        self.guard(self.pages.fetch_add(1, Relaxed), true, RwLock::write)
    }

    #[inline]
    fn read_before(&self, page: u64, _: impl Iterator<Item = u64>) -> Result<Self::Read<'_>> {
        self.read(page)
    }

    #[inline]
    fn narrow(mut guard: Self::Read<'_>, range: Range<usize>) -> Self::Part<'_> {
        guard.bytes = NonNull::from(&guard[range]);
        guard
    }

    fn upgrade(guard: Self::Upgradable<'_>) -> Result<Self::Write<'_>> {
        let Guard { latch, pin, bytes, page } = guard;
        Ok(Guard { latch: RwLockUpgradableReadGuard::upgrade(latch), pin, bytes, page })
    }

    fn page(guard: &Self::Write<'_>) -> u64 {
        guard.page
    }

    fn set_lsn(guard: &mut Self::Write<'_>, lsn: u64) {
        F::set_lsn(&guard.pin, lsn);
    }
}

fn page_count(file: &File) -> u64 {
    file.metadata().unwrap().len() / PAGE as u64
}

fn page_in(map: &MmapRaw, index: usize) -> NonNull<u8> {
    NonNull::new(map.as_mut_ptr().wrapping_add(index * PAGE)).unwrap()
}

/// The kernel writes a mapped page when it likes, so this pool cannot hold one back for the log.
pub(super) struct Map {
    map: MmapRaw,
    latches: Box<[RwLock<()>]>,
}

/// Maps the file with room to grow to `limit` pages. The pages that it has take their faults now.
pub(super) fn map(file: &File, limit: usize) -> Peer<Map> {
    let pages = page_count(file);
    file.set_len((limit * PAGE) as u64).unwrap();
    let map = MmapRaw::map_raw(file).unwrap();
    // Not every file system has huge pages.
    let _ = map.advise(Advice::HugePage);
    map.advise_range(Advice::PopulateWrite, 0, pages as usize * PAGE).unwrap();
    let latches = (0..limit).map(|_| RwLock::new(())).collect();
    Peer { frames: Map { map, latches }, pages: pages.into() }
}

impl Frames for Map {
    type Pin = ();

    #[inline]
    fn pin(&self, page: u64, _: bool) -> Result<((), &RwLock<()>, NonNull<u8>)> {
        Ok(((), &self.latches[page as usize], page_in(&self.map, page as usize)))
    }

    fn set_lsn((): &(), _: u64) {}
}

/// Pages in `quick_cache`. A frame is pinned while anyone else has its `Arc`. The thread whose miss evicts a dirty page
/// writes it, outside the cache's locks.
pub(super) struct Quick {
    cache: Cache<u64, Arc<Frame>, UnitWeighter, Hasher, Evictions>,
    shared: Arc<Shared>,
    file: File,
    log: Arc<Log>,
}

struct Shared {
    /// Aligned buffers on huge pages, and the numbers of those that are free.
    buffers: MmapRaw,
    free: Mutex<Vec<usize>>,
    /// Evicted pages that have not reached the file yet. A miss on one waits until it has.
    unwritten: Mutex<HashSet<u64, Hasher>>,
    written: Condvar,
}

pub(super) struct Frame {
    latch: RwLock<()>,
    /// That of the last change, or 0 if the page is clean. The `Arc`'s count orders it with eviction.
    lsn: AtomicU64,
    buffer: usize,
    shared: Arc<Shared>,
}

impl Frame {
    fn bytes(&mut self) -> &mut [u8] {
        // SAFETY: a buffer belongs to one frame, and a guard would have a share of that frame.
        unsafe { page_in(&self.shared.buffers, self.buffer).cast::<[u8; PAGE]>().as_mut() }
    }
}

impl Drop for Frame {
    fn drop(&mut self) {
        self.shared.free.lock().push(self.buffer);
    }
}

#[derive(Clone)]
struct Evictions;

thread_local! {
    /// The dirty pages that this thread's insert has evicted.
    static EVICTED: std::cell::RefCell<Vec<(u64, Frame)>> = const { std::cell::RefCell::new(Vec::new()) };
}

impl Lifecycle<u64, Arc<Frame>> for Evictions {
    type RequestState = ();

    fn is_pinned(&self, _: &u64, frame: &Arc<Frame>) -> bool {
        Arc::strong_count(frame) > 1
    }

    fn on_evict(&self, (): &mut (), page: u64, frame: Arc<Frame>) {
        let frame = Arc::into_inner(frame).expect("a pinned page was evicted");
        if frame.lsn.load(Relaxed) != 0 {
            frame.shared.unwritten.lock().insert(page);
            EVICTED.with_borrow_mut(|evicted| evicted.push((page, frame)));
        }
    }
}

pub(super) fn quick(path: &Path, frames: usize, log: Arc<Log>) -> Peer<Quick> {
    let direct = rustix::fs::OFlags::DIRECT.bits().cast_signed();
    let file = File::options().read(true).write(true).custom_flags(direct).open(path).unwrap();
    // The spare buffers are for pages on their way in or out, beyond the cache's capacity.
    let count = frames + 256;
    let buffers = MmapRaw::from(MmapMut::map_anon(count * PAGE).unwrap());
    let _ = buffers.advise(Advice::HugePage);
    let shared = Arc::new(Shared {
        buffers,
        free: Mutex::new((0..count).rev().collect()),
        unwritten: Mutex::default(),
        written: Condvar::new(),
    });
    let cache = Cache::with(frames, frames as u64, UnitWeighter, Hasher::default(), Evictions);
    Peer { pages: page_count(&file).into(), frames: Quick { cache, shared, file, log } }
}

impl Quick {
    #[cold]
    fn load(&self, page: u64, is_new: bool) -> Result<Arc<Frame>> {
        let vacancy = match self.cache.get_value_or_guard(&page, None) {
            GuardResult::Value(frame) => return Ok(frame),
            GuardResult::Guard(vacancy) => vacancy,
            GuardResult::Timeout => unreachable!("there is no time limit"),
        };
        let shared = &self.shared;
        shared.written.wait_while(&mut shared.unwritten.lock(), |pages| pages.contains(&page));
        let buffer = shared.free.lock().pop().expect("the spare buffers ran out");
        let mut frame =
            Frame { latch: RwLock::new(()), lsn: 0.into(), buffer, shared: shared.clone() };
        if is_new {
            frame.bytes().fill(0);
        } else {
            self.file.read_exact_at(frame.bytes(), page * PAGE as u64)?;
        }
        let frame = Arc::new(frame);
        assert!(vacancy.insert(frame.clone()).is_ok(), "nothing invalidates a load");
        while let Some((page, mut victim)) = EVICTED.with_borrow_mut(Vec::pop) {
            self.log.sync_to(victim.lsn.load(Relaxed))?;
            self.file.write_all_at(victim.bytes(), page * PAGE as u64)?;
            shared.unwritten.lock().remove(&page);
            shared.written.notify_all();
        }
        Ok(frame)
    }
}

impl Frames for Quick {
    type Pin = Arc<Frame>;

    #[inline]
    fn pin(&self, page: u64, is_new: bool) -> Result<(Arc<Frame>, &RwLock<()>, NonNull<u8>)> {
        let frame = self.cache.get(&page).map_or_else(|| self.load(page, is_new), Ok)?;
        // SAFETY: the latch is inside the `Arc`, which the caller keeps for as long as it uses the latch.
        let latch = unsafe { &*std::ptr::from_ref(&frame.latch) };
        let bytes = page_in(&self.shared.buffers, frame.buffer);
        Ok((frame, latch, bytes))
    }

    fn set_lsn(frame: &Arc<Frame>, lsn: u64) {
        frame.lsn.store(lsn, Relaxed);
    }
}
