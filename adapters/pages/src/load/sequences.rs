//! Noticing that a thread's misses follow on from each other.
//!
//! Each miss notes the page that would come next, in a small table of its thread's own. So random misses on several
//! threads share no cache line here, and many interleaved scans are noticed as easily as one.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use clockhand::internal::{Lanes, mix};

use crate::frame::PageKey;

/// Misses in a row before reading ahead. Fewer would fire on B-tree neighbours.
const PROOF: u8 = 3;
/// An expectation lasts for this many of the thread's misses.
const MEMORY: u8 = 64;
const SLOTS: usize = 256;

/// Each slot has two bytes of a hash of the expected page, the misses in a row before it, and when it was noted.
#[derive(Debug)]
struct Expected {
    slots: [AtomicU32; SLOTS],
    misses: AtomicU32,
}

impl Default for Expected {
    fn default() -> Self {
        Self { slots: std::array::from_fn(|_| 0.into()), misses: 0.into() }
    }
}

impl Expected {
    #[inline]
    fn slot(&self, key: PageKey) -> (&AtomicU32, [u8; 2]) {
        let [index, high, low, ..] = mix(key.packed()).to_le_bytes();
        (&self.slots[usize::from(index)], [high, low])
    }
}

#[derive(Debug, Default)]
pub(super) struct Sequences(Lanes<Expected>);

impl Sequences {
    /// Notes a miss that reads `span` pages. True if it proves a scan.
    #[inline]
    pub(super) fn note_miss(&self, key: PageKey, span: usize) -> bool {
        let expected = self.0.mine().state;
        let now = expected.misses.load(Relaxed).wrapping_add(1);
        expected.misses.store(now, Relaxed);
        let (slot, tag) = expected.slot(key);
        let [high, low, earlier, noted] = slot.load(Relaxed).to_le_bytes();
        let follows = [high, low] == tag && (now as u8).wrapping_sub(noted) <= MEMORY;
        let run = if follows { earlier + 1 } else { 1 };
        if run < PROOF {
            let (slot, [high, low]) =
                expected.slot(PageKey { page: key.page + span as u64, ..key });
            slot.store(u32::from_le_bytes([high, low, run, now as u8]), Relaxed);
        }
        run >= PROOF
    }
}
