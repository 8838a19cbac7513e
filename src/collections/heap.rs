//! A min-heap of slots that can find any member.

use alloc::vec::Vec;

use super::{Column, reserve_fields};
use crate::slots::Slot;

/// Four children share a cache line or two and halve the depth.
const ARITY: usize = 4;

/// A rank and its tie-breaker.
pub(crate) type Key = (u64, u64);

#[derive(Clone, Debug, Default)]
pub(crate) struct Heap {
    items: Vec<(Key, Slot)>,
    positions: Column<u32>,
}

reserve_fields!(Heap: items, positions);

impl Heap {
    #[inline]
    pub(crate) fn min(&self) -> Option<Slot> {
        self.items.first().map(|&(_, slot)| slot)
    }

    #[inline]
    pub(crate) fn contains(&self, slot: Slot) -> bool {
        (slot as usize) < self.positions.len()
            && self
                .items
                .get(self.positions[slot] as usize)
                .is_some_and(|&(_, member)| member == slot)
    }

    pub(crate) fn len(&self) -> usize {
        self.items.len()
    }

    pub(crate) fn key(&self, slot: Slot) -> Key {
        self.items[self.positions[slot] as usize].0
    }

    pub(crate) fn push(&mut self, slot: Slot, span: usize, key: Key) {
        self.positions.cover(slot, span);
        self.items.reserve_exact(span.saturating_sub(self.items.len()));
        self.items.push((key, slot));
        self.settle(self.items.len() - 1);
    }

    pub(crate) fn update(&mut self, slot: Slot, key: Key) {
        let at = self.positions[slot] as usize;
        self.items[at].0 = key;
        self.settle(at);
    }

    pub(crate) fn remove(&mut self, slot: Slot) {
        let at = self.positions[slot] as usize;
        self.items.swap_remove(at);
        if at < self.items.len() {
            self.settle(at);
        }
    }

    /// Changes every key, in linear time.
    pub(crate) fn update_all(&mut self, mut change: impl FnMut(Slot, Key) -> Key) {
        self.items.iter_mut().for_each(|(key, slot)| *key = change(*slot, *key));
        (0..self.items.len().div_ceil(ARITY)).rev().for_each(|at| self.sink(at));
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = Slot> {
        self.items.iter().map(|&(_, slot)| slot)
    }

    pub(crate) fn is_sound(&self) -> bool {
        self.items.iter().enumerate().all(|(at, &(key, slot))| {
            self.positions[slot] as usize == at
                && (at == 0 || self.items[(at - 1) / ARITY].0 <= key)
        })
    }

    fn settle(&mut self, mut at: usize) {
        let item = self.items[at];
        while at > 0 && item.0 < self.items[(at - 1) / ARITY].0 {
            let parent = (at - 1) / ARITY;
            self.put(at, self.items[parent]);
            at = parent;
        }
        self.items[at] = item;
        self.sink(at);
    }

    fn sink(&mut self, mut at: usize) {
        let item = self.items[at];
        loop {
            let children = at * ARITY + 1..self.items.len().min(at * ARITY + 1 + ARITY);
            match children.min_by_key(|&child| self.items[child].0) {
                Some(child) if self.items[child].0 < item.0 => {
                    self.put(at, self.items[child]);
                    at = child;
                }
                _ => return self.put(at, item),
            }
        }
    }

    #[inline]
    fn put(&mut self, at: usize, item: (Key, Slot)) {
        self.items[at] = item;
        self.positions[item.1] = at as u32;
    }
}
