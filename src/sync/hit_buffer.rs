use alloc::boxed::Box;
use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};

use crate::policy::{Hits, Slot};

const CAPACITY: usize = if cfg!(loom) { 2 } else { 64 };

/// Hits that a shard's policy has not seen yet.
///
/// Readers add under the shared lock, and may overwrite each other's, which only loses hits. Every writer
/// empties it before it changes anything, so each of the first `len` cells names an entry that is there.
#[derive(Debug)]
pub(super) struct HitBuffer {
    len: AtomicUsize,
    slots: Box<[AtomicU32]>,
}

impl HitBuffer {
    pub(super) fn new(hits: Hits) -> Self {
        let capacity = if hits == Hits::Exclusive { CAPACITY } else { 0 };
        Self { len: 0.into(), slots: (0..capacity).map(|_| 0.into()).collect() }
    }

    /// Adds a hit if there is room, and tells whether it is full now.
    #[inline]
    pub(super) fn push(&self, slot: Slot) -> bool {
        let len = self.len.load(Relaxed);
        let Some(cell) = self.slots.get(len) else { return true };
        cell.store(slot, Relaxed);
        self.len.store(len + 1, Relaxed);
        len + 1 == self.slots.len()
    }

    #[inline]
    pub(super) fn drain(&mut self) -> impl Iterator<Item = Slot> {
        self.slots[..core::mem::take(self.len.get_mut())].iter_mut().map(|slot| *slot.get_mut())
    }
}
