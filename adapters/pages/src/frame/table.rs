//! The page table: hash chains through the frame headers.
//!
//! Only the holder of the pool lock changes it, and for that thread it is exact. Without the lock a
//! look-up may miss a page that is there, or find a frame that is about to hold another. So a hit checks
//! the key again once it has the latch, and a miss looks again under the lock. Links are stored with
//! `Release` and loaded with `Acquire`, so that a frame's segment is visible before its number.

use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use clockhand::internal::{prefetch, spread};

use super::store::NO_FRAME;
use super::{Frame, FrameId, Frames};
use crate::primitives::AtomicU32;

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
    #[inline(always)]
    pub(crate) fn find(&self, key: PageKey) -> Option<Frame<'_>> {
        let buckets = self.buckets();
        let mut id = bucket(buckets, key).load(Acquire);
        // Frames can move between chains under a reader, so the walk needs a bound of its own.
        for _ in 0..buckets.len() {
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
        let head = bucket(self.buckets(), key);
        frame.header.next.store(head.load(Relaxed), Release);
        head.store(frame.id, Release);
    }

    /// Takes an idle frame out of the table. The pool lock must be held.
    #[inline]
    pub(crate) fn unmap(&self, frame: Frame<'_>) {
        let mut link = bucket(self.buckets(), frame.key());
        while link.load(Relaxed) != frame.id {
            link = &self.get(link.load(Relaxed)).header.next;
        }
        link.store(frame.header.next.load(Relaxed), Release);
        frame.header.file.store(0, Relaxed);
    }

    /// Starts to fetch the bucket that `unmap` will need.
    #[inline]
    pub(crate) fn prefetch_bucket(&self, frame: Frame<'_>) {
        prefetch(bucket(self.buckets(), frame.key()));
    }

    /// Doubles the frames and the table. The pool lock must be held.
    pub(crate) fn grow(&self) -> io::Result<()> {
        let old = self.len() as FrameId;
        self.add_segment()?;
        (0..old)
            .map(|id| self.get(id))
            .filter(|frame| frame.key().file != 0)
            .for_each(|frame| self.map(frame, frame.key()));
        Ok(())
    }
}

/// Multiplicative hashing spreads a file's consecutive pages almost without collisions.
#[inline]
fn bucket(buckets: &[AtomicU32], key: PageKey) -> &AtomicU32 {
    let hash = spread(key.page.wrapping_add(key.file.wrapping_mul(0x2545_f491_4f6c_dd1d)));
    &buckets[(((hash >> 32) * buckets.len() as u64) >> 32) as usize]
}
