//! A hash index from 64-bit hashes to slots, made for constant churn.
//!
//! Entries live in groups of twelve that fill one cache line, and whose one-byte tags are compared at once. Each
//! group counts the entries
//! that overflowed past it (as in Folly's F14), so a removal leaves no tombstone and the index never has to
//! rehash at a steady size.

use alloc::vec::Vec;

use super::spread;
use super::tags::{EMPTY, LANES, Tags};
use crate::policy::Slot;

/// Entries in four groups when the index is as full as it was built for. That is just over ten bytes an entry,
/// and about one group in 80 overflows.
const LOAD_PER_FOUR: usize = 25;

#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(64))]
struct Group {
    tags: Tags,
    slots: [Slot; LANES],
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Index {
    groups: Vec<Group>,
    room: usize,
}

impl Index {
    /// An index of `entries` that has room for `room` in all.
    pub(crate) fn build(room: usize, entries: impl Iterator<Item = (u64, Slot)>) -> Self {
        let mut index =
            Self { groups: alloc::vec![Group::default(); room.div_ceil(LOAD_PER_FOUR) * 4], room };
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
            let Group { tags, slots } = self.groups.get(at)?;
            for lane in tags.lanes_with(tag) {
                if let Some(found) = accept(slots[lane]) {
                    return Some(found);
                }
            }
            if tags.overflow == 0 {
                return None;
            }
            core::hint::cold_path();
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
            let Group { tags, slots } = &mut self.groups[at];
            if let Some(lane) = tags.lanes_with(EMPTY).next() {
                (tags.lanes[lane], slots[lane]) = (tag, slot);
                return;
            }
            core::hint::cold_path();
            tags.overflow += 1;
            at = self.after(at);
        }
    }

    /// Removes `slot`, which must be filed under `hash`.
    #[inline]
    pub(crate) fn remove(&mut self, hash: u64, slot: Slot) {
        let (mut at, tag) = self.locate(hash);
        loop {
            let Group { tags, slots } = &mut self.groups[at];
            if let Some(lane) = tags.lanes_with(tag).find(|&lane| slots[lane] == slot) {
                tags.lanes[lane] = EMPTY;
                return;
            }
            core::hint::cold_path();
            assert!(tags.overflow != 0, "a slot is missing from the index");
            tags.overflow -= 1;
            at = self.after(at);
        }
    }

    /// Whether the index holds `entries` and nothing else.
    pub(crate) fn holds_exactly(&self, mut entries: impl Iterator<Item = (u64, Slot)>) -> bool {
        let mut left = self
            .groups
            .iter()
            .flat_map(|group| group.tags.lanes)
            .filter(|&tag| tag != EMPTY)
            .count();
        entries.all(|(hash, slot)| {
            left = left.wrapping_sub(1);
            self.find(hash, |found| (found == slot).then_some(())).is_some()
        }) && left == 0
    }

    /// The home group and tag. Spreading first makes weak hashers, even the identity, safe to use.
    #[inline]
    fn locate(&self, hash: u64) -> (usize, u8) {
        let hash = spread(hash) >> 32;
        (((hash * self.groups.len() as u64) >> 32) as usize, (hash as u8).max(EMPTY + 1))
    }

    #[inline]
    fn after(&self, at: usize) -> usize {
        if at + 1 == self.groups.len() { 0 } else { at + 1 }
    }
}
