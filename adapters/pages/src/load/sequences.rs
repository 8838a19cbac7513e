//! Noticing that a thread's misses are a scan.
//!
//! Each miss notes the pages that would come next in either direction, in a small table of its thread's own. It also
//! counts itself in its group of neighbouring pages, which shows a scan that is slightly out of order. So random misses
//! on several threads share no cache line here, and many interleaved scans are noticed as easily as one.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use clockhand::internal::Lanes;

use crate::frame::PageKey;

/// Misses in a row before reading ahead. Fewer would fire on B-tree neighbours.
const PROOF: u8 = 3;
/// An expectation lasts for this many of the thread's misses.
const MEMORY: u8 = 100;
/// A group has 2 to this power pages. It is a scan's if half of them miss within as many misses as it has pages.
const GROUP_BITS: u32 = 4;
const GROUP: u8 = 1 << GROUP_BITS;
/// Marks the count of a run that goes backward.
const BACKWARD: u8 = 0x80;

/// A scan that has proved itself.
pub(super) struct Proof {
    pub(super) is_backward: bool,
    /// How many pages to read at first.
    pub(super) window: usize,
}

/// Slots that keep a count, and the time at which it was noted, under two bytes of a key's hash.
#[derive(Debug)]
struct Notes<const SLOTS: usize>([AtomicU32; SLOTS]);

impl<const SLOTS: usize> Default for Notes<SLOTS> {
    fn default() -> Self {
        Self(std::array::from_fn(|_| 0.into()))
    }
}

impl<const SLOTS: usize> Notes<SLOTS> {
    #[inline]
    fn slot(&self, key: u64) -> (&AtomicU32, [u8; 2]) {
        let hash = key.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (
            &self.0[(hash >> (u64::BITS - SLOTS.ilog2())) as usize],
            ((hash >> 32) as u16).to_le_bytes(),
        )
    }

    /// The key's count and its time, if that is within `memory` of `now`.
    #[inline]
    fn get(&self, key: u64, now: u8, memory: u8) -> Option<(u8, u8)> {
        let (slot, tag) = self.slot(key);
        let [high, low, count, noted] = slot.load(Relaxed).to_le_bytes();
        ([high, low] == tag && count != 0 && now.wrapping_sub(noted) <= memory)
            .then_some((count, noted))
    }

    #[inline]
    fn set(&self, key: u64, count: u8, noted: u8) {
        let (slot, [high, low]) = self.slot(key);
        slot.store(u32::from_le_bytes([high, low, count, noted]), Relaxed);
    }
}

#[derive(Debug, Default)]
struct Recent {
    misses: AtomicU32,
    groups: Notes<32>,
    expected: Notes<256>,
}

#[derive(Debug, Default)]
pub(super) struct Sequences(Lanes<Recent>);

impl Sequences {
    /// Notes a miss that reads `span` pages.
    #[inline]
    pub(super) fn note_miss(&self, key: PageKey, span: usize) -> Option<Proof> {
        let Recent { misses, groups, expected } = self.0.mine().state;
        let (key, now) = (key.packed(), misses.load(Relaxed).wrapping_add(1) as u8);
        misses.store(now.into(), Relaxed);

        let earlier = expected.get(key, now, MEMORY).map_or(0, |(count, _)| count);
        let (run, is_backward) = ((earlier & !BACKWARD) + 1, earlier & BACKWARD != 0);
        if run >= PROOF {
            return Some(Proof { is_backward, window: 2 * span });
        }
        expected.set(key.wrapping_add(span as u64), if is_backward { 1 } else { run }, now);
        expected.set(
            key.wrapping_sub(span as u64),
            BACKWARD | if is_backward { run } else { 1 },
            now,
        );

        let group = key >> GROUP_BITS;
        let (count, since) = groups.get(group, now, GROUP).unwrap_or((0, now));
        groups.set(group, count % (GROUP / 2 - 1) + 1, since);
        let was_visited = |group| groups.get(group, now, MEMORY).is_some();
        (count + 1 == GROUP / 2).then(|| Proof {
            is_backward: was_visited(group + 1) && !was_visited(group.wrapping_sub(1)),
            window: 2 * usize::from(GROUP),
        })
    }
}
