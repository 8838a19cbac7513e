//! Loads in flight, and those who wait for them.

use alloc::{sync::Arc, vec::Vec};
use core::borrow::Borrow;
use core::task::{Poll, Waker};

use hashbrown::HashTable;
use lock_api::{RawRwLock, RwLock};

use crate::collections::mix;

pub(super) struct Flight<K, V, R> {
    pub(super) key: K,
    hash: u64,
    pub(super) serial: u64,
    /// The key was written meanwhile, so the loaded value is only its loader's.
    pub(super) overtaken: bool,
    /// Made by the first waiter.
    pub(super) landing: Option<Arc<Landing<V, R>>>,
}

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

    #[inline]
    pub(super) fn find<Q: Eq + ?Sized>(
        &mut self,
        hash: u64,
        key: &Q,
    ) -> Option<&mut Flight<K, V, R>>
    where
        K: Borrow<Q>,
    {
        if self.is_empty() {
            None
        } else {
            self.0.find_mut(mix(hash), |flight| flight.key.borrow() == key)
        }
    }

    pub(super) fn start(&mut self, hash: u64, key: K, serial: u64) {
        self.0.insert_unique(
            mix(hash),
            Flight { key, hash, serial, overtaken: false, landing: None },
            |flight| mix(flight.hash),
        );
    }

    pub(super) fn get(&self, hash: u64, serial: u64) -> Option<&Flight<K, V, R>> {
        self.0.find(mix(hash), |flight| flight.serial == serial)
    }

    pub(super) fn end(&mut self, hash: u64, serial: u64) -> Option<Flight<K, V, R>> {
        Some(self.0.find_entry(mix(hash), |flight| flight.serial == serial).ok()?.remove().0)
    }

    pub(super) fn overtake_all(&mut self) {
        self.0.iter_mut().for_each(|flight| flight.overtaken = true);
    }
}

/// Where waiters learn how a flight ended.
pub(super) struct Landing<V, R>(RwLock<R, Outcome<V>>);

enum Outcome<V> {
    Pending(Vec<Waker>),
    /// With no value, waiters look again, and one of them may load.
    Ended(Option<Arc<V>>),
}

impl<V, R: RawRwLock> Landing<V, R> {
    pub(super) fn new() -> Arc<Self> {
        let lock = RwLock::new(Outcome::Pending(Vec::new()));
        // See `Shards::new`.
        lock.is_locked();
        Arc::new(Self(lock))
    }

    /// `seat` is the waiter's place among the wakers, once it has one.
    pub(super) fn poll(&self, seat: &mut Option<usize>, waker: &Waker) -> Poll<Option<Arc<V>>> {
        let mut waker = waker.clone();
        match &mut *self.0.write() {
            Outcome::Ended(value) => return Poll::Ready(value.clone()),
            Outcome::Pending(wakers) => match *seat {
                Some(seat) => core::mem::swap(&mut wakers[seat], &mut waker),
                None => {
                    *seat = Some(wakers.len());
                    wakers.push(waker);
                }
            },
        }
        Poll::Pending
    }
}

/// Wakes a flight's waiters when it is dropped, which must be outside the shard's lock.
pub(super) struct Release<V, R: RawRwLock> {
    pub(super) landing: Option<Arc<Landing<V, R>>>,
    pub(super) value: Option<Arc<V>>,
}

impl<V, R: RawRwLock> Release<V, R> {
    #[inline]
    pub(super) fn nobody() -> Self {
        Self { landing: None, value: None }
    }

    #[cold]
    fn wake(&mut self, landing: &Landing<V, R>) {
        let outcome =
            core::mem::replace(&mut *landing.0.write(), Outcome::Ended(self.value.take()));
        if let Outcome::Pending(wakers) = outcome {
            wakers.into_iter().for_each(Waker::wake);
        }
    }
}

impl<V, R: RawRwLock> Drop for Release<V, R> {
    #[inline]
    fn drop(&mut self) {
        if let Some(landing) = self.landing.take() {
            self.wake(&landing);
        }
    }
}
