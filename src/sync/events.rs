//! What a cache reports.

use alloc::{boxed::Box, vec::Vec};

use super::executor::while_announcing;

/// Why an entry left a [`SyncCache`](crate::SyncCache).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Cause {
    /// The policy chose it, to make room or after a resize, or an `update` made it too heavy to fit, pinned or not.
    Evicted,
    /// Its key was given another value, whether or not that fitted.
    Replaced,
    /// It was removed, cleared, or chosen by `retain` or `remove_keys`.
    Removed,
    /// Its deadline had passed, whichever call then took it out.
    Expired,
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
    /// Entries that left after their deadline.
    pub expirations: u64,
}

pub(super) type Listener<K, V> = Box<dyn Fn(&K, &V, Cause) + Send + Sync>;

/// Entries that have left, kept until the locks are released. The first needs no allocation.
pub(super) struct Departures<K, V> {
    first: Option<((K, V), Cause)>,
    rest: Vec<((K, V), Cause)>,
    has_expired: bool,
}

impl<K, V> Departures<K, V> {
    #[inline]
    pub(super) fn new() -> Self {
        Self { first: None, rest: Vec::new(), has_expired: false }
    }

    #[inline]
    pub(super) fn push(&mut self, entry: (K, V), cause: Cause) {
        self.has_expired |= cause == Cause::Expired;
        match self.first {
            None => self.first = Some((entry, cause)),
            Some(_) => self.rest.push((entry, cause)),
        }
    }

    /// Tells the listener of the `cache` at this address of each, and drops it.
    #[inline]
    pub(super) fn announce(&mut self, cache: usize, listener: Option<&Listener<K, V>>) {
        let Some(first) = self.first.take() else { return };
        let all = core::iter::once(first).chain(core::mem::take(&mut self.rest));
        let tell = || {
            all.for_each(|((key, value), cause)| {
                listener.inspect(|listener| listener(&key, &value, cause));
            });
        };
        if core::mem::take(&mut self.has_expired) { while_announcing(cache, tell) } else { tell() }
    }
}
