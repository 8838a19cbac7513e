//! What a cache reports.

use alloc::{boxed::Box, vec::Vec};

/// Why an entry left a [`SyncCache`](crate::SyncCache).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// The policy chose it, to make room or after a resize.
    Evicted,
    /// Its key was given another value, whether or not that fitted.
    Replaced,
    /// It was removed, cleared, or turned down by `retain`.
    Removed,
}

/// A [`SyncCache`](crate::SyncCache)'s counters since it was built.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize), serde(default))]
#[non_exhaustive]
pub struct Stats {
    /// Look-ups that found their key. Peeks do not count.
    pub hits: u64,
    /// Look-ups that did not.
    pub misses: u64,
    /// Entries that the policy evicted.
    pub evictions: u64,
}

pub(super) type Listener<K, V> = Box<dyn Fn(&K, &V, Cause) + Send + Sync>;

/// Victims, kept until the locks are released. The first needs no allocation.
pub(super) struct Victims<K, V> {
    first: Option<(K, V)>,
    rest: Vec<(K, V)>,
}

impl<K, V> Victims<K, V> {
    #[inline]
    pub(super) fn new() -> Self {
        Self { first: None, rest: Vec::new() }
    }

    #[inline]
    pub(super) fn push(&mut self, victim: (K, V)) {
        match self.first {
            None => self.first = Some(victim),
            Some(_) => self.rest.push(victim),
        }
    }

    #[inline]
    pub(super) fn announce(self, listener: Option<&Listener<K, V>>) {
        if let Some(listener) = listener {
            self.first
                .into_iter()
                .chain(self.rest)
                .for_each(|(key, value)| listener(&key, &value, Cause::Evicted));
        }
    }
}
