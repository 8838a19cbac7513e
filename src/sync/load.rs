//! One load per key at a time. It is written once, as a future; the blocking calls drive that themselves.

use alloc::sync::Arc;
use core::convert::Infallible;
use core::future::poll_fn;
use core::hash::{BuildHasher, Hash};
use core::pin::pin;

use lock_api::RawRwLock;

use super::cache::Core;
use super::executor::{block_on, is_loading, while_loading};
use super::flight::{Landing, Release};
use super::transaction::{Room, Transaction};
use crate::map::keep_second;
use crate::policy::Policy;
use crate::{SyncCache, Weigher};

/// The right to load a key. Dropped unused, it hands the load to a waiter.
struct Lease<'a, K, V, P: Policy, R: RawRwLock> {
    core: &'a Core<K, V, P, R>,
    hash: u64,
    serial: u64,
}

enum Role<'a, K, V, P: Policy, R: RawRwLock> {
    Found(V),
    Loader(Lease<'a, K, V, P, R>),
    Waiter(K, Arc<Landing<V, R>>),
}

impl<K, V, P: Policy, R: RawRwLock> Core<K, V, P, R> {
    /// Names a flight among all caches.
    fn flight_id(&self, hash: u64, serial: u64) -> (usize, u64, u64) {
        (core::ptr::from_ref(self).addr(), hash, serial)
    }
}

impl<K: Hash + Eq, V: Clone, P: Policy, S: BuildHasher, W: Weigher<K, V>, R: RawRwLock>
    SyncCache<K, V, P, S, W, R>
{
    /// The key's value, made by `load` and stored if it is absent.
    ///
    /// One load of a key runs at a time, and other callers wait for its value. If it panics, one of them loads
    /// instead. If the key is written meanwhile the write wins: the loaded value goes to its caller and is not
    /// cached. `load` may use the cache and load other keys, though two loads that wait for each other from
    /// different threads deadlock. Without `std`, waiters spin.
    ///
    /// # Panics
    /// If `load` loads its own key. Without `std` that cannot be detected, and never returns.
    #[inline]
    pub fn get_or_insert_with(&self, key: K, load: impl FnOnce() -> V) -> V {
        let Ok(value) = self.try_get_or_insert_with(key, || Ok::<V, Infallible>(load()));
        value
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with).
    ///
    /// # Errors
    /// The error of this call's `load`. A waiter then loads instead.
    #[inline]
    pub fn try_get_or_insert_with<E>(
        &self,
        key: K,
        load: impl FnOnce() -> Result<V, E>,
    ) -> Result<V, E> {
        let hash = self.hasher.hash_one(&key);
        match self.core.get(hash, &key, V::clone) {
            Some(value) => Ok(keep_second(((key, load), value))),
            None => block_on(self.load(hash, key, async { load() })),
        }
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), on any executor. `load` is polled only if this call
    /// is the one to load. Dropping the future hands the load to a waiter.
    pub async fn get_or_insert_async(&self, key: K, load: impl Future<Output = V>) -> V {
        let Ok(value) =
            self.try_get_or_insert_async(key, async { Ok::<V, Infallible>(load.await) }).await;
        value
    }

    /// Like [`get_or_insert_async`](Self::get_or_insert_async).
    ///
    /// # Errors
    /// The error of this call's `load`. A waiter then loads instead.
    pub async fn try_get_or_insert_async<E>(
        &self,
        key: K,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, E> {
        let hash = self.hasher.hash_one(&key);
        match self.core.get(hash, &key, V::clone) {
            Some(value) => Ok(value),
            None => self.load(hash, key, load).await,
        }
    }

    async fn load<E>(
        &self,
        hash: u64,
        mut key: K,
        load: impl Future<Output = Result<V, E>>,
    ) -> Result<V, E> {
        let lease = loop {
            match self.take_role(hash, key) {
                Role::Found(value) => return Ok(value),
                Role::Loader(lease) => break lease,
                Role::Waiter(returned, landing) => {
                    let mut seat = None;
                    if let Some(value) =
                        poll_fn(|context| landing.poll(&mut seat, context.waker())).await
                    {
                        return Ok(Arc::unwrap_or_clone(value));
                    }
                    key = returned;
                }
            }
        };
        let (mut load, id) = (pin!(load), self.core.flight_id(hash, lease.serial));
        let value = poll_fn(|context| while_loading(id, || load.as_mut().poll(context))).await?;
        self.land(lease, &value);
        Ok(value)
    }

    fn take_role(&self, hash: u64, key: K) -> Role<'_, K, V, P, R> {
        let core = &self.core;
        let shard = &mut *core.lock(core.home(hash));
        if let Some((slot, _)) = shard.store.find(hash, &key) {
            shard.store.entries.hit(slot);
            return Role::Found(shard.store.value_mut(slot).clone());
        }
        if let Some(flight) = shard.flights.find(hash, &key) {
            assert!(
                !is_loading(core.flight_id(hash, flight.serial)),
                "a loader asked the cache to load its own key"
            );
            return Role::Waiter(key, flight.landing.get_or_insert_with(Landing::new).clone());
        }
        shard.serial += 1;
        shard.flights.start(hash, key, shard.serial);
        Role::Loader(Lease { core, hash, serial: shard.serial })
    }

    /// Stores the value unless a write overtook it, and gives it to the waiters even if it did not fit.
    fn land(&self, lease: Lease<'_, K, V, P, R>, value: &V) {
        const LEASED: &str = "a flight lasts as long as its lease";
        let (hash, serial, stored) = (lease.hash, lease.serial, value.clone());
        let mut waiters = Release::nobody();
        let mut change = Transaction::begin(&self.core, self.core.home(hash));
        let weight =
            self.weigher.weigh(&change.shard().flights.get(hash, serial).expect(LEASED).key, value);
        let room = loop {
            let overtaken = change.shard().flights.get(hash, serial).expect(LEASED).overtaken;
            match if overtaken { Room::Impossible } else { change.make_room(hash, weight, None) } {
                Room::Escalated => {}
                room => break room,
            }
        };
        let flight = change.shard().flights.end(hash, serial).expect(LEASED);
        core::mem::forget(lease);
        waiters.landing = flight.landing;
        if room == Room::Made {
            change.place(hash, weight, flight.key, stored);
        }
        change.commit_with(|| {
            if waiters.landing.is_some() && !flight.overtaken {
                waiters.value = Some(Arc::new(value.clone()));
            }
            drop(waiters);
        });
    }
}

impl<K, V, P: Policy, R: RawRwLock> Drop for Lease<'_, K, V, P, R> {
    fn drop(&mut self) {
        let flight = self.core.lock(self.core.home(self.hash)).flights.end(self.hash, self.serial);
        if let Some(flight) = flight {
            drop(Release { landing: flight.landing, value: None });
        }
    }
}
