//! The page table: hash chains through the frame headers.
//!
//! Only the holder of the pool lock changes it, and for that thread it is exact. Without the lock a
//! look-up may miss a page that is there, or find a frame that is about to hold another. So a hit checks
//! the key again once it has the latch, and a miss looks again under the lock. Links are stored with
//! `Release` and loaded with `Acquire`, so that a frame's segment is visible before its number.

use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use clockhand::internal::{prefetch, spread};

use super::store::{NO_FRAME, filled};
use super::{Frame, FrameId, Frames};
use crate::primitives::AtomicU32;

/// Keeps chains short enough that most look-ups read one header.
const BUCKETS_PER_FRAME: usize = 4;
/// Files hash as if they lay this many pages apart. With a typical stride, some number of files puts half of their
/// first pages behind others in a chain. A search found this one, which keeps that to 13% for up to 20,000 files in
/// up to 2²² buckets.
const FILE_STRIDE: u64 = 0x7398_d233;

/// A page of a file. File numbers start at 1 and are never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct PageKey {
    pub(crate) file: u64,
    pub(crate) page: u64,
}

impl PageKey {
    /// One number for the page, for policies and traces. Distinct for the first 2²⁰ files of up to
    /// 2⁴⁴ pages; a collision beyond that only blurs history.
    #[inline]
    pub(crate) fn packed(self) -> u64 {
        self.page ^ (self.file - 1).rotate_left(44)
    }
}

/// The first frame of each chain.
#[derive(Debug)]
pub(super) struct Buckets(Box<[AtomicU32]>);

impl Buckets {
    pub(super) fn new(frames: usize) -> io::Result<Self> {
        let len = (frames * BUCKETS_PER_FRAME).next_power_of_two();
        filled(len, |_| AtomicU32::new(NO_FRAME)).map(Self)
    }

    /// Multiplicative hashing spreads a file's consecutive pages almost without collisions.
    #[inline(always)]
    fn of(&self, key: PageKey) -> &AtomicU32 {
        let hash = spread(key.page.wrapping_add(key.file.wrapping_mul(FILE_STRIDE)));
        &self.0[((u128::from(hash) * self.0.len() as u128) >> 64) as usize]
    }
}

impl Frame<'_> {
    /// Whether the frame holds `key`. Certain under a latch or the pool lock, which order these loads.
    #[inline]
    pub(crate) fn holds(self, key: PageKey) -> bool {
        self.header.page.load(Relaxed) == key.page && self.header.file.load(Relaxed) == key.file
    }

    #[inline]
    pub(crate) fn key(self) -> PageKey {
        PageKey { file: self.header.file.load(Relaxed), page: self.header.page.load(Relaxed) }
    }
}

impl Frames {
    /// The part of `find` that needs no loop and no call. It finds a page only at the head of its chain, and none
    /// once the cache has grown.
    #[inline(always)]
    pub(crate) fn find_first(&self, key: PageKey) -> Option<Frame<'_>> {
        let id = self.base.buckets.of(key).load(Acquire);
        self.base.get(id as usize).filter(|frame| frame.holds(key))
    }

    #[inline(always)]
    pub(crate) fn find(&self, key: PageKey) -> Option<Frame<'_>> {
        let buckets = self.buckets();
        let mut id = buckets.of(key).load(Acquire);
        // Frames can move between chains under a reader, so the walk needs a bound of its own.
        for _ in 0..buckets.0.len() {
            if id == NO_FRAME {
                break;
            }
            let frame = self.get(id);
            if frame.holds(key) {
                return Some(frame);
            }
            id = frame.header.next.load(Acquire);
        }
        None
    }

    /// Enters a latched frame under `key`. The pool lock must be held.
    #[inline]
    pub(crate) fn map(&self, frame: Frame<'_>, key: PageKey) {
        frame.header.file.store(key.file, Relaxed);
        frame.header.page.store(key.page, Relaxed);
        let head = self.buckets().of(key);
        frame.header.next.store(head.load(Relaxed), Release);
        head.store(frame.id(), Release);
    }

    /// Takes an idle frame out of the table. The pool lock must be held.
    #[inline]
    pub(crate) fn unmap(&self, frame: Frame<'_>) {
        let mut link = self.buckets().of(frame.key());
        while link.load(Relaxed) != frame.id() {
            link = &self.get(link.load(Relaxed)).header.next;
        }
        link.store(frame.header.next.load(Relaxed), Release);
        frame.header.file.store(0, Relaxed);
    }

    /// Starts to fetch the bucket that `unmap` will need.
    #[inline]
    pub(crate) fn prefetch_bucket(&self, frame: Frame<'_>) {
        prefetch(self.buckets().of(frame.key()));
    }

    /// Doubles the frames and the table. The pool lock must be held.
    pub(crate) fn grow(&self) -> io::Result<()> {
        let old = self.len() as FrameId;
        self.add_segment()?;
        (0..old)
            .map(|id| self.get(id))
            .filter(|frame| frame.key().file != 0)
            .for_each(|frame| self.map(frame, frame.key()));
        // `find_first` goes on reading these, and would fetch headers for nothing.
        self.base.buckets.0.iter().for_each(|head| head.store(NO_FRAME, Relaxed));
        Ok(())
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use std::collections::HashSet;

    use super::*;

    /// Random hashing would put 11.5% of them behind another page.
    #[test]
    fn the_first_pages_of_many_files_seldom_share_a_chain() {
        for frames in [512, 8192, 131_072] {
            let buckets = Buckets::new(frames as usize).unwrap();
            for files in [1, 2, 5, 17, 100, 500, 1024, 8192].map(|files: u64| files.min(frames)) {
                let heads: HashSet<_> = (0..frames)
                    .map(|at| PageKey { file: 1 + at % files, page: at / files })
                    .map(|key| std::ptr::from_ref(buckets.of(key)))
                    .collect();
                let behind = frames - heads.len() as u64;
                assert!(behind * 8 < frames, "{behind} of {frames} pages of {files} files");
            }
        }
    }
}
