//! Loads in flight.

use alloc::sync::Arc;

use hashbrown::HashTable;

use super::landing::Landing;
use crate::collections::mix;

pub(super) struct Flight<K, V, R> {
    pub(super) key: K,
    pub(super) hash: u64,
    pub(super) serial: u64,
    /// The key was written meanwhile. The value is not cached, and goes only to those who were already waiting.
    pub(super) is_overtaken: bool,
    /// Made by the first waiter.
    pub(super) landing: Option<Arc<Landing<V, R>>>,
}

/// A key has at most one flight that is not overtaken, which is its *current* one.
pub(super) struct Flights<K, V, R>(HashTable<Flight<K, V, R>>);

impl<K, V, R> Default for Flights<K, V, R> {
    fn default() -> Self {
        Self(HashTable::new())
    }
}

impl<K, V, R> Flights<K, V, R> {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn has_current(&self, hash: u64, matches: impl Fn(&K) -> bool) -> bool {
        self.0.find(mix(hash), |flight| !flight.is_overtaken && matches(&flight.key)).is_some()
    }

    #[inline]
    pub(super) fn current(
        &mut self,
        hash: u64,
        matches: impl Fn(&K) -> bool,
    ) -> Option<&mut Flight<K, V, R>> {
        if self.is_empty() {
            return None;
        }
        self.0.find_mut(mix(hash), |flight| !flight.is_overtaken && matches(&flight.key))
    }

    #[inline]
    pub(super) fn overtake(&mut self, hash: u64, matches: impl Fn(&K) -> bool) {
        if let Some(flight) = self.current(hash, matches) {
            flight.is_overtaken = true;
        }
    }

    pub(super) fn overtake_where(&mut self, mut is_doomed: impl FnMut(u64, &K) -> bool) {
        for flight in self.0.iter_mut().filter(|flight| !flight.is_overtaken) {
            flight.is_overtaken = is_doomed(flight.hash, &flight.key);
        }
    }

    pub(super) fn add(&mut self, flight: Flight<K, V, R>) {
        self.0.insert_unique(mix(flight.hash), flight, |flight| mix(flight.hash));
    }

    pub(super) fn get(&self, hash: u64, serial: u64) -> Option<&Flight<K, V, R>> {
        self.0.find(mix(hash), |flight| flight.serial == serial)
    }

    pub(super) fn end(&mut self, hash: u64, serial: u64) -> Option<Flight<K, V, R>> {
        Some(self.0.find_entry(mix(hash), |flight| flight.serial == serial).ok()?.remove().0)
    }

    pub(super) fn take_all(&mut self) -> impl Iterator<Item = Flight<K, V, R>> + use<K, V, R> {
        core::mem::take(&mut self.0).into_iter()
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.0.shrink_to_fit(|flight| mix(flight.hash));
    }
}
