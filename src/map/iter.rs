//! Iteration over a [`CacheMap`]. It is in no particular order, and counts no hits.

use core::{iter::FusedIterator, slice};

use crate::CacheMap;
use crate::policy::Policy;
use crate::replacer::slab::{Cell, Slab};

/// The entries of a [`CacheMap`], from [`CacheMap::iter`].
#[derive(Debug)]
pub struct Iter<'a, K, V> {
    cells: slice::Iter<'a, Cell<(K, V)>>,
    left: usize,
}

/// The entries of a [`CacheMap`] with mutable values, from [`CacheMap::iter_mut`].
#[derive(Debug)]
pub struct IterMut<'a, K, V> {
    cells: slice::IterMut<'a, Cell<(K, V)>>,
    left: usize,
}

/// The entries taken from a [`CacheMap`], by `into_iter` or [`CacheMap::drain`].
#[derive(Debug)]
pub struct IntoIter<K, V> {
    cells: alloc::vec::IntoIter<Cell<(K, V)>>,
    left: usize,
}

impl<K, V> IntoIter<K, V> {
    pub(crate) fn new(slab: Slab<(K, V)>) -> Self {
        Self { left: slab.len, cells: slab.cells.into_iter() }
    }
}

impl<K, V> Clone for Iter<'_, K, V> {
    fn clone(&self) -> Self {
        Self { cells: self.cells.clone(), left: self.left }
    }
}

macro_rules! iterator {
    ($name:ident $(<$life:lifetime>)?, $item:ty, $open:ident, $entry:ident => $pair:expr) => {
        impl<$($life,)? K, V> Iterator for $name<$($life,)? K, V> {
            type Item = $item;

            fn next(&mut self) -> Option<$item> {
                self.left = self.left.checked_sub(1)?;
                self.cells.find_map(Cell::$open).map(|$entry| $pair)
            }

            fn size_hint(&self) -> (usize, Option<usize>) {
                (self.left, Some(self.left))
            }
        }

        impl<$($life,)? K, V> ExactSizeIterator for $name<$($life,)? K, V> {}
        impl<$($life,)? K, V> FusedIterator for $name<$($life,)? K, V> {}
    };
}

iterator!(Iter<'a>, (&'a K, &'a V), entry, entry => (&entry.item.0, &entry.item.1));
iterator!(IterMut<'a>, (&'a K, &'a mut V), entry_mut, entry => (&entry.item.0, &mut entry.item.1));
iterator!(IntoIter, (K, V), into_entry, entry => entry.item);

impl<K, V, P, S, W> CacheMap<K, V, P, S, W> {
    /// The entries, in no particular order. Not hits.
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter { left: self.len(), cells: self.store.entries.slab.cells.iter() }
    }

    /// The entries, to change in place. Not hits, and they keep their weights.
    pub fn iter_mut(&mut self) -> IterMut<'_, K, V> {
        IterMut { left: self.len(), cells: self.store.entries.slab.cells.iter_mut() }
    }

    /// The keys, in no particular order.
    pub fn keys(&self) -> impl ExactSizeIterator<Item = &K> {
        self.iter().map(|(key, _)| key)
    }

    /// The values, in no particular order.
    pub fn values(&self) -> impl ExactSizeIterator<Item = &V> {
        self.iter().map(|(_, value)| value)
    }

    /// Empties the cache at once, like [`clear`](Self::clear), and returns the entries.
    pub fn drain(&mut self) -> IntoIter<K, V>
    where
        P: Policy,
    {
        IntoIter::new(self.store.take_all())
    }
}

impl<'a, K, V, P, S, W> IntoIterator for &'a CacheMap<K, V, P, S, W> {
    type Item = (&'a K, &'a V);
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<'a, K, V, P, S, W> IntoIterator for &'a mut CacheMap<K, V, P, S, W> {
    type Item = (&'a K, &'a mut V);
    type IntoIter = IterMut<'a, K, V>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter_mut()
    }
}

impl<K, V, P, S, W> IntoIterator for CacheMap<K, V, P, S, W> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> Self::IntoIter {
        IntoIter::new(self.store.entries.slab)
    }
}
