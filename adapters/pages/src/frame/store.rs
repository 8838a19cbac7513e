//! The memory and headers of all frames.
#![expect(unsafe_code, reason = "owns the arena")]

use std::io;
use std::ptr::NonNull;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use clockhand::internal::{AccessProbe, Mark};
use memmap2::{MmapOptions, MmapRaw};

use super::sleep::Sleepers;
use super::table::Buckets;
use super::{Exclusive, State};
use crate::os;
use crate::primitives::{AtomicU32, AtomicU64};

/// A frame's number.
pub(crate) type FrameId = u32;

pub(crate) const MAX_FRAMES: usize = 1 << 30;
pub(crate) const NO_LSN: u64 = u64::MAX;
pub(super) const NO_FRAME: FrameId = FrameId::MAX;

/// One cache line for each frame. Headers live as long as the cache.
#[derive(Debug)]
#[repr(align(64))]
pub(crate) struct Header {
    pub(super) word: AtomicU32,
    /// The next frame in the page table's chain.
    pub(super) next: AtomicU32,
    /// The page held. It changes only under the pool lock, while no new latch can be taken.
    pub(super) file: AtomicU64,
    pub(super) page: AtomicU64,
    /// The highest and the first log sequence number given since the last copy for writeback. The
    /// latch orders them.
    pub(crate) lsn: std::sync::atomic::AtomicU64,
    pub(crate) first_lsn: std::sync::atomic::AtomicU64,
    /// When the page was last used, while files are replaced separately.
    pub(crate) epoch: std::sync::atomic::AtomicU64,
    pub(crate) mark: Mark,
    /// These two never change. They are here so that a [`Frame`] is two words, and stays in registers.
    id: FrameId,
    len: u32,
    pub(super) probe: AccessProbe,
}

/// A frame, not latched.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Frame<'a> {
    pub(crate) header: &'a Header,
    /// Worked out from the frame's number, so that its bytes are fetched while its header is.
    start: NonNull<u8>,
}

// SAFETY: the pointer is only followed under a latch, which works from any thread.
unsafe impl Send for Frame<'_> {}
// SAFETY: as above.
unsafe impl Sync for Frame<'_> {}

impl Frame<'_> {
    #[inline]
    pub(crate) fn id(self) -> FrameId {
        self.header.id
    }

    #[inline]
    pub(super) fn memory(self) -> NonNull<[u8]> {
        NonNull::slice_from_raw_parts(self.start, self.header.len as usize)
    }
}

#[derive(Debug)]
pub(super) struct Segment {
    first: usize,
    page_size: usize,
    arena: MmapRaw,
    headers: Box<[Header]>,
    /// The page table's buckets for as long as this is the last segment.
    pub(super) buckets: Buckets,
}

/// Frames in segments that never move. The first has the frames that the cache was built with, and
/// each later one doubles the total.
#[derive(Debug)]
pub(crate) struct Frames {
    pub(crate) sleepers: Sleepers,
    pub(super) base: Segment,
    later: Box<[OnceLock<Segment>]>,
    /// How many of `later` are in use. Its `Release` publishes a segment to `Acquire` loads.
    grown: AtomicU32,
}

pub(super) fn filled<T>(len: usize, make: impl FnMut(usize) -> T) -> io::Result<Box<[T]>> {
    let mut items = Vec::new();
    items.try_reserve_exact(len)?;
    items.extend((0..len).map(make));
    Ok(items.into())
}

impl Segment {
    fn new(first: usize, count: usize, page_size: usize) -> io::Result<Self> {
        let len = u32::try_from(page_size).expect("the builder limits the page size");
        let bytes = count.checked_mul(page_size).ok_or(io::ErrorKind::OutOfMemory)?;
        // An anonymous map is aligned for direct I/O, and takes no memory until it is touched.
        let arena = MmapRaw::from(MmapOptions::new().len(bytes).map_anon()?);
        os::prepare_arena(&arena);
        let headers = filled(count, |at| Header {
            word: AtomicU32::new(State::IDLE.0),
            next: AtomicU32::new(NO_FRAME),
            file: AtomicU64::new(0),
            page: AtomicU64::new(0),
            lsn: 0.into(),
            first_lsn: NO_LSN.into(),
            epoch: 0.into(),
            mark: Mark::default(),
            id: (first + at) as FrameId,
            len,
            probe: AccessProbe::default(),
        })?;
        Ok(Self { first, page_size, arena, headers, buckets: Buckets::new(first + count)? })
    }

    /// The segment's frame at this position.
    #[inline(always)]
    pub(super) fn get(&self, at: usize) -> Option<Frame<'_>> {
        let header = self.headers.get(at)?;
        // SAFETY: `at` indexes a header, so the frame's bytes lie within the arena, which is not null.
        let start =
            unsafe { NonNull::new_unchecked(self.arena.as_mut_ptr().add(at * self.page_size)) };
        Some(Frame { header, start })
    }
}

impl Frames {
    pub(crate) fn new(count: usize, page_size: usize) -> io::Result<Self> {
        let later = (0..(MAX_FRAMES / count).ilog2() + 1).map(|_| OnceLock::new()).collect();
        Ok(Self {
            sleepers: Sleepers::new(),
            base: Segment::new(0, count, page_size)?,
            later,
            grown: AtomicU32::new(0),
        })
    }

    /// The number of frames that exist, in use or retired.
    pub(crate) fn len(&self) -> usize {
        self.last().first + self.last().headers.len()
    }

    #[inline(always)]
    pub(crate) fn get(&self, id: FrameId) -> Frame<'_> {
        // One comparison both picks the first segment and checks the bound.
        self.base.get(id as usize).unwrap_or_else(|| self.get_later(id))
    }

    #[cold]
    fn get_later(&self, id: FrameId) -> Frame<'_> {
        let (segment, at) = self.locate(id);
        segment.get(at).expect("a segment has all of its frames")
    }

    /// Doubles the frames, and leaves the page table empty. The pool lock must be held.
    pub(super) fn add_segment(&self) -> io::Result<()> {
        let (len, grown) = (self.len(), self.grown.load(Relaxed));
        let segment = Segment::new(len, len, self.base.page_size)?;
        self.later[grown as usize].get_or_init(|| segment);
        self.grown.store(grown + 1, Release);
        Ok(())
    }

    /// Gives the memory of latched frames back to the system. Neighbours should be in order.
    pub(crate) fn release_memory(&self, latches: &mut [Exclusive<'_>]) {
        let place = |latch: &Exclusive<'_>| self.locate(latch.frame().id());
        for run in latches.chunk_by(|low, high| {
            place(low).1 + 1 == place(high).1 && low.frame().id() + 1 == high.frame().id()
        }) {
            let (segment, at) = place(&run[0]);
            // SAFETY: the exclusive borrow of these frames' latches means that nothing refers to them.
            unsafe {
                os::release_memory(
                    &segment.arena,
                    at * segment.page_size..(at + run.len()) * segment.page_size,
                )
            };
        }
    }

    #[inline]
    pub(super) fn buckets(&self) -> &Buckets {
        &self.last().buckets
    }

    #[inline]
    fn last(&self) -> &Segment {
        self.grown.load(Acquire).checked_sub(1).map_or(&self.base, |last| self.later_segment(last))
    }

    #[inline]
    fn locate(&self, id: FrameId) -> (&Segment, usize) {
        let id = id as usize;
        if id < self.base.headers.len() {
            return (&self.base, id);
        }
        let segment = self.later_segment((id / self.base.headers.len()).ilog2());
        (segment, id - segment.first)
    }

    fn later_segment(&self, at: u32) -> &Segment {
        self.later[at as usize].get().expect("a frame's number is published after its segment")
    }
}
