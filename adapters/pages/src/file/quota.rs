//! What the pool has decided for a file, readable without the pool's lock. These are hints that order nothing.
//! They count the file's own pages.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

#[derive(Debug, Default)]
pub(crate) struct Quota {
    reserved: AtomicUsize,
    usable: AtomicUsize,
    is_capped: AtomicBool,
    is_suspended: AtomicBool,
}

impl Quota {
    pub(crate) fn publish(
        &self,
        reserved: usize,
        usable: usize,
        is_capped: bool,
        is_suspended: bool,
    ) {
        self.reserved.store(reserved, Relaxed);
        self.usable.store(usable, Relaxed);
        self.is_capped.store(is_capped, Relaxed);
        self.is_suspended.store(is_suspended, Relaxed);
    }

    /// The file's minimum.
    #[inline]
    pub(crate) fn reserved(&self) -> usize {
        self.reserved.load(Relaxed)
    }

    /// The file's share of the frames, or its maximum. It may exceed the frames that there are.
    #[inline]
    pub(crate) fn usable(&self) -> usize {
        self.usable.load(Relaxed)
    }

    /// Whether the file has a maximum.
    #[inline]
    pub(crate) fn is_capped(&self) -> bool {
        self.is_capped.load(Relaxed)
    }

    /// Whether load control makes its misses wait.
    #[inline]
    pub(crate) fn is_suspended(&self) -> bool {
        self.is_suspended.load(Relaxed)
    }
}
