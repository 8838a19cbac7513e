//! Hits on their way to a policy that needs exclusive access.

use core::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};

/// Slots or frames that were hit. Threads that add at once may overwrite each other's, which only loses hits.
#[derive(Debug)]
pub struct HitBuffer {
    len: AtomicUsize,
    cells: [AtomicU32; Self::CAPACITY],
}

impl Default for HitBuffer {
    fn default() -> Self {
        Self { len: 0.into(), cells: core::array::from_fn(|_| 0.into()) }
    }
}

impl HitBuffer {
    /// The most hits that it holds.
    pub const CAPACITY: usize = if cfg!(loom) { 2 } else { 64 };

    /// Adds a hit if there is room, and tells how many it holds now.
    #[inline]
    pub fn push(&self, slot: u32) -> usize {
        let len = self.len.load(Relaxed);
        let Some(cell) = self.cells.get(len) else { return len };
        cell.store(slot, Relaxed);
        self.len.store(len + 1, Relaxed);
        len + 1
    }

    /// Empties it. Beside a concurrent `push`, it may give an earlier hit again.
    #[inline]
    pub fn drain(&self) -> impl Iterator<Item = u32> {
        let len = self.len.load(Relaxed);
        self.len.store(0, Relaxed);
        self.cells[..len].iter().map(|cell| cell.load(Relaxed))
    }
}
