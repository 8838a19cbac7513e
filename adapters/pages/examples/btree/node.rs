//! The layout of a node in its page.
//!
//! A header holds the node's level, its number of entries and the length of each value. The entries follow, sorted by
//! key. A leaf has level 0, and its values are the user's. An inner node's values are page numbers, and each key is the
//! least that the child may hold.

use std::ops::{Deref, DerefMut, Range};

const LEVEL: usize = 0;
const COUNT: usize = 4;
const VALUE_LEN: usize = 8;
pub(crate) const HEADER: usize = 16;
const KEY_LEN: usize = 8;
pub(crate) const CHILD_LEN: usize = 8;

/// A page's guard, seen as a node. Each change returns the range of bytes that it touched beside the header.
pub(crate) struct Node<G>(pub(crate) G);

/// The number of entries that fit in a page.
pub(crate) fn capacity(page_size: usize, value_len: usize) -> usize {
    (page_size - HEADER) / value_len.saturating_add(KEY_LEN)
}

impl<G: Deref<Target = [u8]>> Node<G> {
    pub(crate) fn level(&self) -> usize {
        self.field(LEVEL)
    }

    pub(crate) fn count(&self) -> usize {
        self.field(COUNT)
    }

    pub(crate) fn value_len(&self) -> usize {
        self.field(VALUE_LEN)
    }

    pub(crate) fn is_full(&self) -> bool {
        self.offset(self.count() + 1) > self.0.len()
    }

    pub(crate) fn key(&self, at: usize) -> u64 {
        word(&self.0, self.offset(at))
    }

    /// Where in the page an entry's value is.
    pub(crate) fn value(&self, at: usize) -> Range<usize> {
        self.offset(at) + KEY_LEN..self.offset(at + 1)
    }

    pub(crate) fn child(&self, at: usize) -> u64 {
        word(&self.0, self.value(at).start)
    }

    /// The position of `key`, or else the position at which it belongs.
    pub(crate) fn search(&self, key: u64) -> Result<usize, usize> {
        let (bytes, stride) = (&*self.0, KEY_LEN + self.value_len());
        let (mut low, mut high) = (0, self.count());
        while low < high {
            let middle = (low + high) / 2;
            match word(bytes, HEADER + middle * stride) {
                found if found == key => return Ok(middle),
                found if found < key => low = middle + 1,
                _ => high = middle,
            }
        }
        Err(low)
    }

    /// The position of the child that covers `key`.
    pub(crate) fn route(&self, key: u64) -> usize {
        self.search(key).unwrap_or_else(|after| after - 1)
    }

    fn offset(&self, at: usize) -> usize {
        HEADER + at * (KEY_LEN + self.value_len())
    }

    fn field(&self, offset: usize) -> usize {
        u32::from_le_bytes(*self.0[offset..].first_chunk().expect("a page holds a header")) as usize
    }
}

impl<G: DerefMut<Target = [u8]>> Node<G> {
    /// Makes the node empty.
    pub(crate) fn format(&mut self, level: usize, value_len: usize) -> Range<usize> {
        self.set_field(LEVEL, level);
        self.set_field(COUNT, 0);
        self.set_field(VALUE_LEN, value_len);
        HEADER..HEADER
    }

    pub(crate) fn replace(&mut self, at: usize, value: &[u8]) -> Range<usize> {
        let range = self.value(at);
        self.0[range.clone()].copy_from_slice(value);
        range
    }

    pub(crate) fn insert(&mut self, at: usize, key: u64, value: &[u8]) -> Range<usize> {
        let (start, next, count) = (self.offset(at), self.offset(at + 1), self.count());
        let end = self.offset(count);
        self.0.copy_within(start..end, next);
        self.0[start..start + KEY_LEN].copy_from_slice(&key.to_le_bytes());
        self.replace(at, value);
        self.set_field(COUNT, count + 1);
        start..self.offset(count + 1)
    }

    pub(crate) fn remove(&mut self, at: usize) -> Range<usize> {
        let (start, next, count) = (self.offset(at), self.offset(at + 1), self.count());
        let end = self.offset(count);
        self.0.copy_within(next..end, start);
        self.set_field(COUNT, count - 1);
        start..self.offset(count - 1)
    }

    /// Becomes a node like `other`, and takes its entries from `first` on. Only the header of `other` changes.
    pub(crate) fn take_from(&mut self, other: &mut Self, first: usize) -> Range<usize> {
        let moved = &other.0[other.offset(first)..other.offset(other.count())];
        let range = HEADER..HEADER + moved.len();
        self.format(other.level(), other.value_len());
        self.0[range.clone()].copy_from_slice(moved);
        self.set_field(COUNT, other.count() - first);
        other.set_field(COUNT, first);
        range
    }

    fn set_field(&mut self, offset: usize, value: usize) {
        self.0[offset..offset + 4].copy_from_slice(&(value as u32).to_le_bytes());
    }
}

pub(crate) fn word(bytes: &[u8], offset: usize) -> u64 {
    u64::from_le_bytes(bytes[offset..offset + 8].try_into().expect("a word has eight bytes"))
}
