//! What becomes of an entry that may not fit.

use core::fmt;
use core::ops::{Deref, DerefMut};

/// An entry that could not fit, because it is too heavy or too much else is pinned.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refused<K, V> {
    /// The key that was offered.
    pub key: K,
    /// The value that was offered.
    pub value: V,
    /// The key's old value, which was removed so that it cannot be served stale.
    pub replaced: Option<V>,
}

impl<K, V> Refused<K, V> {
    pub(crate) fn into_replaced(self) -> Option<V> {
        keep_second(((self.key, self.value), self.replaced))
    }
}

/// Drops the first before it returns the second. Left to the end of a function, a drop that panics would
/// leak the value being returned.
#[inline]
pub(crate) fn keep_second<A, B>((first, second): (A, B)) -> B {
    drop(first);
    second
}

impl<K, V> fmt::Display for Refused<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            "the entry does not fit in the cache: it is too heavy, or too much else is pinned",
        )
    }
}

impl<K: fmt::Debug, V: fmt::Debug> core::error::Error for Refused<K, V> {}

/// The value from a get-or-insert. It dereferences to the value whether or not that was cached.
#[derive(Debug, PartialEq, Eq)]
pub enum Fetched<'a, V> {
    /// The value is in the cache.
    Cached(&'a mut V),
    /// The new value did not fit.
    Uncached(V),
}

impl<V> Deref for Fetched<'_, V> {
    type Target = V;

    #[inline]
    fn deref(&self) -> &V {
        match self {
            Self::Cached(value) => value,
            Self::Uncached(value) => value,
        }
    }
}

impl<V> DerefMut for Fetched<'_, V> {
    #[inline]
    fn deref_mut(&mut self) -> &mut V {
        match self {
            Self::Cached(value) => value,
            Self::Uncached(value) => value,
        }
    }
}
