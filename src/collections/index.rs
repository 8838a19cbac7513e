//! A hash index from 64-bit hashes to slots, made for constant churn.
//!
//! Entries live in 32-byte groups of six, so a look-up reads one cache line. Each group counts the
//! entries that overflowed past it (as in Folly's F14), so a removal leaves no tombstone and the
//! index never has to rehash at a steady size.

use alloc::vec::Vec;

use super::spread;
use crate::policy::Slot;

const LANES: usize = 6;
/// Entries per five groups when the index is as full as it was built for: ten bytes an entry, at
/// which about one entry in fifty overflows.
const LOAD_PER_FIVE: usize = 16;
const LOW_BITS: u64 = 0x0000_0101_0101_0101;
const HIGH_BITS: u64 = LOW_BITS << 7;
const OVERFLOW: u64 = 1 << 48;
/// A count that reaches this value stays there, because it is no longer exact.
const SATURATED: u64 = 0xffff * OVERFLOW;

#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(32))]
struct Group {
    /// One tag byte per lane (zero if empty, else with its top bit set), then the overflow count.
    control: u64,
    slots: [Slot; LANES],
}

impl Group {
    /// The top bit of every lane that may hold `tag`. Never flags an empty lane.
    #[inline]
    fn matches(&self, tag: u64) -> u64 {
        let difference = self.control ^ (tag * LOW_BITS);
        difference.wrapping_sub(LOW_BITS) & !difference & HIGH_BITS
    }
}

#[inline]
fn first_lane(flags: u64) -> usize {
    flags.trailing_zeros() as usize / 8
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Index {
    groups: Vec<Group>,
    room: usize,
}

impl Index {
    /// An index of `entries` that has room for `room` in all.
    pub(crate) fn build(room: usize, entries: impl Iterator<Item = (u64, Slot)>) -> Self {
        let groups = alloc::vec![Group::default(); room.div_ceil(LOAD_PER_FIVE) * 5];
        let mut index = Self { groups, room };
        entries.for_each(|(hash, slot)| index.insert(hash, slot));
        index
    }

    #[inline]
    pub(crate) fn room(&self) -> usize {
        self.room
    }

    /// The first result that `accept` gives for a slot that may be filed under `hash`.
    #[inline]
    pub(crate) fn find<R>(
        &self,
        hash: u64,
        mut accept: impl FnMut(Slot) -> Option<R>,
    ) -> Option<R> {
        let (home, tag) = self.locate(hash);
        let mut at = home;
        loop {
            let group = self.groups.get(at)?;
            let mut flags = group.matches(tag);
            while flags != 0 {
                if let Some(found) = accept(group.slots[first_lane(flags)]) {
                    return Some(found);
                }
                flags &= flags - 1;
            }
            if group.control < OVERFLOW {
                return None;
            }
            at = self.after(at);
            if at == home {
                return None;
            }
        }
    }

    /// Files `slot` under `hash`. The caller keeps the number of entries within `room`.
    #[inline]
    pub(crate) fn insert(&mut self, hash: u64, slot: Slot) {
        let (mut at, tag) = self.locate(hash);
        loop {
            let group = &mut self.groups[at];
            let empty = !group.control & HIGH_BITS;
            if empty != 0 {
                let lane = first_lane(empty);
                group.control |= tag << (8 * lane);
                group.slots[lane] = slot;
                return;
            }
            if group.control < SATURATED {
                group.control += OVERFLOW;
            }
            at = self.after(at);
        }
    }

    /// Removes `slot`, which must be filed under `hash`.
    #[inline]
    pub(crate) fn remove(&mut self, hash: u64, slot: Slot) {
        let (mut at, tag) = self.locate(hash);
        loop {
            let group = &mut self.groups[at];
            let mut flags = group.matches(tag);
            while flags != 0 {
                let lane = first_lane(flags);
                if group.slots[lane] == slot {
                    group.control &= !(0xff << (8 * lane));
                    return;
                }
                flags &= flags - 1;
            }
            assert!(group.control >= OVERFLOW, "slot {slot} is not in the index");
            if group.control < SATURATED {
                group.control -= OVERFLOW;
            }
            at = self.after(at);
        }
    }

    /// Whether the index holds `entries` and nothing else.
    pub(crate) fn holds_exactly(&self, mut entries: impl Iterator<Item = (u64, Slot)>) -> bool {
        let mut left: usize =
            self.groups.iter().map(|group| (group.control & HIGH_BITS).count_ones() as usize).sum();
        entries.all(|(hash, slot)| {
            left = left.wrapping_sub(1);
            self.find(hash, |found| (found == slot).then_some(())).is_some()
        }) && left == 0
    }

    /// The home group and tag. Spreading first makes weak hashers, even the identity, safe to use.
    #[inline]
    fn locate(&self, hash: u64) -> (usize, u64) {
        let hash = spread(hash);
        let home = ((hash >> 32) * self.groups.len() as u64) >> 32;
        (home as usize, u64::from((hash >> 32) as u8 | 0x80))
    }

    #[inline]
    fn after(&self, at: usize) -> usize {
        if at + 1 == self.groups.len() { 0 } else { at + 1 }
    }
}
