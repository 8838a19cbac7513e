//! Which shard holds a key.
//!
//! A key's hash gives it one of 1,024 *positions*, and each shard in use holds an equal range of them. A policy needs
//! many entries to choose from, so a cache uses fewer of its shards while it holds few, large entries.

use core::sync::atomic::Ordering::Relaxed;

use super::primitives::AtomicUsize;
use crate::collections::spread;

/// Also the most shards.
pub(super) const POSITIONS: usize = 1024;
/// When the number of shards changes, each gets from this many entries to twice as many.
const ENTRIES_AFTER_CHANGE: usize = 256;
/// A full cache uses fewer shards if they hold fewer entries each than this.
const FEWEST_ENTRIES: usize = 64;
const TIMED: usize = 1 << 8;

/// The bits just below those that a shard's index uses.
#[inline]
pub(super) fn position(hash: u64) -> usize {
    (spread(hash) >> 22) as usize % POSITIONS
}

/// The number of shards for so many entries, if `most` can be had.
pub(super) fn shards_for(entries: usize, most: usize) -> usize {
    1 << (entries / ENTRIES_AFTER_CHANGE).clamp(1, most).ilog2()
}

/// The number of shards in use and whether entries may expire, in one word so that a look-up checks both at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Layout(usize);

impl Layout {
    /// `shards` is a power of two.
    pub(super) fn new(shards: usize, is_timed: bool) -> Self {
        Self((POSITIONS / shards).ilog2() as usize | if is_timed { TIMED } else { 0 })
    }

    #[inline]
    fn shift(self) -> usize {
        self.0 % 64
    }

    #[inline]
    pub(super) fn is_timed(self) -> bool {
        self.0 & TIMED != 0
    }

    #[inline]
    pub(super) fn shards(self) -> usize {
        POSITIONS >> self.shift()
    }

    #[inline]
    pub(super) fn home(self, position: usize) -> usize {
        position >> self.shift()
    }

    /// The first position of the next shard.
    pub(super) fn after(self, position: usize) -> usize {
        (self.home(position) + 1) << self.shift()
    }

    /// One shard's part of `total`.
    #[inline]
    pub(super) fn share(self, total: usize) -> usize {
        total >> (POSITIONS.ilog2() as usize - self.shift())
    }

    #[inline]
    pub(super) fn has_too_few_for(self, entries: usize) -> bool {
        self.share(entries) >= 2 * ENTRIES_AFTER_CHANGE
    }

    #[inline]
    pub(super) fn has_too_many_for(self, entries: usize) -> bool {
        self.shards() > 1 && self.share(entries) < FEWEST_ENTRIES
    }
}

/// The number of shards changes only under every lock, and timing starts before the first deadline is stored under a
/// lock. So whoever has access to a shard reads a layout that is right for it, and the locks do all the ordering.
pub(super) struct SharedLayout(AtomicUsize);

impl SharedLayout {
    pub(super) fn new(layout: Layout) -> Self {
        Self(AtomicUsize::new(layout.0))
    }

    #[inline]
    pub(super) fn get(&self) -> Layout {
        Layout(self.0.load(Relaxed))
    }

    #[inline]
    pub(super) fn start_timing(&self) {
        if !self.get().is_timed() {
            self.0.fetch_or(TIMED, Relaxed);
        }
    }

    pub(super) fn set_shards(&self, shards: usize) {
        let change = |word| Some(Layout::new(shards, Layout(word).is_timed()).0);
        _ = self.0.fetch_update(Relaxed, Relaxed, change);
    }
}
