//! An ordered set of slots.

use alloc::vec::Vec;

use super::{Reserve, Reserved};
use crate::slots::Slot;

/// Six levels of 64 cover every slot number.
const LEVELS: usize = 6;

/// A bitmap, with summary bitmaps above it that make finding the next member constant-time.
#[derive(Clone, Debug, Default)]
pub(crate) struct SlotSet([Vec<u64>; LEVELS]);

impl Reserve for SlotSet {
    fn reserve_for(&mut self, mut span: usize) -> Reserved {
        self.0.iter_mut().try_for_each(|level| {
            span = span.div_ceil(64);
            level.reserve_for(span)
        })
    }
}

impl SlotSet {
    pub(crate) fn insert(&mut self, slot: Slot, span: usize) {
        let (mut bit, mut words) = (slot as usize, span);
        for level in &mut self.0 {
            words = words.div_ceil(64);
            if level.len() < words {
                level.resize(words, 0);
            }
            level[bit / 64] |= 1 << (bit % 64);
            bit /= 64;
        }
    }

    /// Removes `slot`, and tells whether it was a member.
    pub(crate) fn remove(&mut self, slot: Slot) -> bool {
        let mut bit = slot as usize;
        if self.0[0].get(bit / 64).is_none_or(|word| word >> (bit % 64) & 1 == 0) {
            return false;
        }
        for level in &mut self.0 {
            level[bit / 64] &= !(1 << (bit % 64));
            if level[bit / 64] != 0 {
                break;
            }
            bit /= 64;
        }
        true
    }

    /// The first member from `slot` on, wrapping round to the lowest.
    pub(crate) fn next_around(&self, slot: Slot) -> Option<Slot> {
        self.next(0, slot as usize).or_else(|| self.next(0, 0)).map(|bit| bit as Slot)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Slot> {
        core::iter::successors(self.next(0, 0), |bit| self.next(0, bit + 1)).map(|bit| bit as Slot)
    }

    fn next(&self, level: usize, bit: usize) -> Option<usize> {
        let words = self.0.get(level)?;
        let rest = words.get(bit / 64)? >> (bit % 64);
        if rest != 0 {
            return Some(bit + rest.trailing_zeros() as usize);
        }
        let word = self.next(level + 1, bit / 64 + 1)?;
        Some(word * 64 + words[word].trailing_zeros() as usize)
    }
}
