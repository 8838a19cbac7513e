//! Per-slot values.

use alloc::vec::Vec;
use core::ops::{Index, IndexMut};

use super::reserve_fields;
use crate::slots::Slot;

/// The slots that are initialized ahead of need. Touching all of a large span at once would be a long pause.
const AHEAD: usize = 1024;

/// Allocates `values` for exactly `span` slots, and fills it to a little past `slot`.
#[cold]
fn grow<T: Clone>(values: &mut Vec<T>, slot: Slot, span: usize, filler: T) {
    let span = span.max(slot as usize + 1);
    values.reserve_exact(span - values.len());
    values.resize(span.min((slot as usize).saturating_add(AHEAD)), filler);
}

/// One value per slot. It grows to exactly the owner's span, so it wastes no memory of its own.
#[derive(Clone, Debug, Default)]
pub(crate) struct Column<T>(Vec<T>);

reserve_fields!([T] Column<T>: 0);

impl<T: Clone + Default> Column<T> {
    /// Makes `slot`, and every slot below it, addressable.
    #[inline]
    pub(crate) fn cover(&mut self, slot: Slot, span: usize) {
        if slot as usize >= self.0.len() {
            grow(&mut self.0, slot, span, T::default());
        }
    }

    #[inline]
    pub(crate) fn set(&mut self, slot: Slot, span: usize, value: T) {
        self.cover(slot, span);
        self[slot] = value;
    }

    /// Starts to fetch the value of `slot`.
    #[inline(always)]
    pub(crate) fn prefetch(&self, slot: Slot) {
        super::prefetch(self.0.as_ptr().wrapping_add(slot as usize));
    }

    #[inline]
    pub(crate) fn as_mut_slice(&mut self) -> &mut [T] {
        &mut self.0
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }
}

impl<T> Index<Slot> for Column<T> {
    type Output = T;

    #[inline]
    fn index(&self, slot: Slot) -> &T {
        &self.0[slot as usize]
    }
}

impl<T> IndexMut<Slot> for Column<T> {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut T {
        &mut self.0[slot as usize]
    }
}

/// Per-slot weights that take no memory while all of them are 1.
#[derive(Clone, Debug, Default)]
pub(crate) struct Weights(Vec<usize>);

reserve_fields!(Weights: 0);

impl Weights {
    #[inline]
    pub(crate) fn get(&self, slot: Slot) -> usize {
        self.0.get(slot as usize).copied().unwrap_or(1)
    }

    #[inline]
    pub(crate) fn set(&mut self, slot: Slot, span: usize, weight: usize) {
        if let Some(cell) = self.0.get_mut(slot as usize) {
            *cell = weight;
        } else if weight != 1 {
            grow(&mut self.0, slot, span, 1);
            self.0[slot as usize] = weight;
        }
    }

    /// Whether no weight other than 1 was ever stored.
    #[inline]
    pub(crate) fn all_one(&self) -> bool {
        self.0.is_empty()
    }
}
