//! The memory and headers of all frames, in segments that never move.
//!
//! A frame's number is its segment's number followed by its position there. So finding a frame costs the same in
//! every segment, and a cache that has grown is as fast as one that was built large. A segment's frames have one size.
#![expect(unsafe_code, reason = "owns the arenas")]

use std::array::from_fn;
use std::io;
use std::ops::{Index, IndexMut, Range};
use std::ptr::NonNull;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize};

use memmap2::{MmapOptions, MmapRaw};

use super::class::SizeClass;
use super::header::{Frame, FrameId, Header, NO_FRAME};
use super::latch::{Exclusive, Latch};
use crate::os;

pub(crate) const MAX_FRAMES: usize = 1 << 30;
const POSITION_BITS: u32 = 23;
const SEGMENT_FRAMES: usize = 1 << POSITION_BITS;
/// The last number is left out, so that `NO_FRAME` is in no segment.
const SEGMENTS: usize = NO_FRAME as usize >> POSITION_BITS;

#[inline(always)]
fn split(id: FrameId) -> (usize, usize) {
    (id as usize >> POSITION_BITS, id as usize % SEGMENT_FRAMES)
}

/// `len` items, or an error if there is no memory for them.
pub(super) fn filled<T>(len: usize, make: impl FnMut(usize) -> T) -> io::Result<Box<[T]>> {
    let mut items = Vec::new();
    items.try_reserve_exact(len)?;
    items.extend((0..len).map(make));
    Ok(items.into())
}

#[derive(Debug)]
struct Segment {
    page_size: usize,
    arena: MmapRaw,
    headers: Box<[Header]>,
}

/// One item for every number that a frame's could begin with, so that no bound has to be checked.
type BySegment<T> = [T; 1 << (FrameId::BITS - POSITION_BITS)];

/// Besides the segments, it has where each lies, in the form that a hit reads with the fewest instructions.
#[derive(Debug)]
pub(super) struct Store {
    /// The number after the segment's last frame. It is 0 until the other three are set, and its `Release` publishes
    /// them, and the segment, to `Acquire` loads.
    ends: BySegment<AtomicU32>,
    /// Where the header and the bytes of frame 0 would be, if the segment began with that.
    headers: BySegment<AtomicPtr<Header>>,
    bytes: BySegment<AtomicPtr<u8>>,
    page_sizes: BySegment<AtomicUsize>,
    segments: Box<[OnceLock<Segment>]>,
}

impl Store {
    pub(super) fn new() -> Self {
        Self {
            ends: from_fn(|_| 0.into()),
            headers: from_fn(|_| AtomicPtr::default()),
            bytes: from_fn(|_| AtomicPtr::default()),
            page_sizes: from_fn(|_| 0.into()),
            segments: (0..SEGMENTS).map(|_| OnceLock::new()).collect(),
        }
    }

    /// Adds `count` vacant frames, or as many as a segment holds, and returns their numbers. One thread at a time may
    /// call it.
    pub(super) fn add_segment(
        &self,
        count: usize,
        class: SizeClass,
        page_size: usize,
    ) -> io::Result<Range<FrameId>> {
        let len = u32::try_from(page_size).expect("the builder limits the page size");
        let unused = self.segments.iter().position(|segment| segment.get().is_none());
        let number = unused.ok_or(io::ErrorKind::OutOfMemory)?;
        let (first, count) = ((number << POSITION_BITS) as FrameId, count.min(SEGMENT_FRAMES));
        let bytes = count.checked_mul(page_size).ok_or(io::ErrorKind::OutOfMemory)?;
        // An anonymous map is aligned for direct I/O, and takes no memory until it is touched.
        let arena = MmapRaw::from(MmapOptions::new().len(bytes).map_anon()?);
        os::prepare_arena(&arena);
        let headers = filled(count, |at| Header::new(first + at as FrameId, len, class))?;
        assert!(
            self.segments[number].set(Segment { page_size, arena, headers }).is_ok(),
            "two threads add segments"
        );
        let (segment, end) = (self.segment(number), first + count as FrameId);
        self.headers[number]
            .store(segment.headers.as_ptr().wrapping_sub(first as usize).cast_mut(), Relaxed);
        self.bytes[number].store(
            segment.arena.as_mut_ptr().wrapping_sub(page_size.wrapping_mul(first as usize)),
            Relaxed,
        );
        self.page_sizes[number].store(page_size, Relaxed);
        self.ends[number].store(end, Release);
        Ok(first..end)
    }

    /// The frame, if there is one with this number.
    #[inline(always)]
    pub(super) fn try_get(&self, id: FrameId) -> Option<Frame<'_>> {
        let number = split(id).0;
        if id >= self.ends[number].load(Acquire) {
            return None;
        }
        let header = self.headers[number].load(Relaxed).wrapping_add(id as usize);
        let offset = self.page_sizes[number].load(Relaxed).wrapping_mul(id as usize);
        let start = self.bytes[number].load(Relaxed).wrapping_add(offset);
        // SAFETY: the number is one of a segment that `self` keeps and never moves. So `header` is one of its headers,
        // and `start` is that frame's place in its arena, which is not null and starts as zeros.
        Some(unsafe {
            Frame::new(NonNull::new_unchecked(header).as_ref(), NonNull::new_unchecked(start))
        })
    }

    #[inline(always)]
    pub(super) fn get(&self, id: FrameId) -> Frame<'_> {
        self.try_get(id).expect("a frame's number is published after its segment")
    }

    /// Gives the memory of latched frames back to the system. Neighbours should be in order.
    pub(super) fn release_memory(&self, latches: &mut [Exclusive<'_>]) {
        let place = |latch: &Exclusive<'_>| {
            let frame = latch.frame();
            assert!(
                std::ptr::eq(frame.header, self.get(frame.id()).header),
                "it is another cache's"
            );
            split(frame.id())
        };
        for run in latches.chunk_by(|low, high| (place(low).0, place(low).1 + 1) == place(high)) {
            let (number, at) = place(&run[0]);
            let Segment { arena, page_size, .. } = self.segment(number);
            // SAFETY: the exclusive borrow of these frames' latches means that nothing refers to their bytes.
            unsafe { os::release_memory(arena, at * page_size..(at + run.len()) * page_size) };
        }
    }

    /// Keeps huge pages away from each segment's memory from the first frame on that `first_released` finds among
    /// its numbers, and allows them elsewhere.
    pub(super) fn limit_huge_pages(
        &self,
        first_released: impl Fn(Range<FrameId>) -> Option<FrameId>,
    ) {
        for (number, segment) in (0..).zip(self.segments.iter().map_while(OnceLock::get)) {
            let (first, len) = (number << POSITION_BITS, segment.headers.len());
            let kept = first_released(first..first + len as FrameId).map_or(len, |id| split(id).1);
            os::limit_huge_pages(&segment.arena, kept * segment.page_size);
        }
    }

    fn segment(&self, number: usize) -> &Segment {
        self.segments[number].get().expect("a frame's segment exists")
    }
}

/// A `T` for each frame, for whoever keeps more about frames than their headers do.
#[derive(Debug)]
pub(crate) struct PerFrame<T>(Vec<(FrameId, Box<[T]>)>);

impl<T> Default for PerFrame<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Clone> PerFrame<T> {
    /// Items for one new segment, whose frames have these numbers.
    pub(crate) fn new(ids: &Range<FrameId>, item: T) -> io::Result<Self> {
        Ok(Self(vec![(ids.start, filled(ids.len(), |_| item.clone())?)]))
    }

    /// Takes over the items of a later segment.
    pub(crate) fn append(&mut self, other: Self) {
        for (first, items) in other.0 {
            self.0.resize_with(split(first).0, Default::default);
            self.0.push((first, items));
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (FrameId, &T)> {
        self.0.iter().flat_map(|(first, items)| (*first..).zip(items))
    }
}

impl<T> Index<FrameId> for PerFrame<T> {
    type Output = T;

    #[inline]
    fn index(&self, id: FrameId) -> &T {
        &self.0[split(id).0].1[split(id).1]
    }
}

impl<T> IndexMut<FrameId> for PerFrame<T> {
    #[inline]
    fn index_mut(&mut self, id: FrameId) -> &mut T {
        &mut self.0[split(id).0].1[split(id).1]
    }
}
