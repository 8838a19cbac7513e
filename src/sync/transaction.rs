//! One change to the cache, within the budget that all shards share.
//!
//! The budget's `used` changes only under some shard's lock, and room is claimed before an entry goes in, so
//! the cache never overshoots. A full cache mostly trades a victim for a newcomer within one shard, and does
//! not write the counter at all. When a shard cannot make the room, the change takes every lock, in order.
//! The locks order all of it, so the atomics are relaxed.

use alloc::vec::Vec;
use core::borrow::Borrow;
use core::sync::atomic::Ordering::Relaxed;

use lock_api::RawRwLock;

use super::cache::{Core, ShardGuard};
use super::events::Victims;
use super::flight::Release;
use super::shard::Shard;
use crate::policy::{Policy, Slot};
use crate::replacer::Victim;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Room {
    Made,
    Impossible,
    /// The home lock was released to take them all, so anything may have changed. Look again.
    Escalated,
}

/// The fields drop in order: locks first, then what runs user code.
pub(super) struct Transaction<'a, K, V, P, R: RawRwLock> {
    /// The key's shard, unless `all` has every shard.
    only: Option<ShardGuard<'a, K, V, P, R>>,
    all: Vec<ShardGuard<'a, K, V, P, R>>,
    waiters: Release<V, R>,
    victims: Victims<K, V>,
    core: &'a Core<K, V, P, R>,
    pub(super) home: usize,
}

impl<'a, K, V, P: Policy, R: RawRwLock> Transaction<'a, K, V, P, R> {
    #[inline]
    pub(super) fn begin(core: &'a Core<K, V, P, R>, home: usize) -> Self {
        Self::resume(core, home, core.lock(home))
    }

    /// Begins with the `home` shard already locked.
    #[inline]
    pub(super) fn resume(
        core: &'a Core<K, V, P, R>,
        home: usize,
        shard: ShardGuard<'a, K, V, P, R>,
    ) -> Self {
        Self {
            only: Some(shard),
            all: Vec::new(),
            waiters: Release::nobody(),
            victims: Victims::new(),
            core,
            home,
        }
    }

    /// Unlocks, wakes waiters, then tells the listener of the victims and drops them.
    #[inline]
    pub(super) fn commit(self) {
        self.commit_with(|| ());
    }

    /// Like `commit`, and runs `unlocked` before the listener.
    #[inline]
    pub(super) fn commit_with(self, unlocked: impl FnOnce()) {
        drop((self.only, self.all));
        drop(self.waiters);
        unlocked();
        self.victims.announce(self.core.listener.as_ref());
    }

    #[inline]
    pub(super) fn shard(&mut self) -> &mut Shard<K, V, P, R> {
        match &mut self.only {
            Some(shard) => shard,
            None => &mut self.all[self.home],
        }
    }

    /// Takes every lock, and returns every shard.
    pub(super) fn escalate(&mut self) -> &mut [ShardGuard<'a, K, V, P, R>] {
        if self.only.take().is_some() {
            self.all = (0..self.core.shards.len()).map(|at| self.core.lock(at)).collect();
        }
        &mut self.all
    }

    #[inline]
    pub(super) fn find<Q: Eq + ?Sized>(&mut self, hash: u64, key: &Q) -> Option<Slot>
    where
        K: Borrow<Q>,
    {
        self.shard().store.find(hash, key).map(|(slot, _)| slot)
    }

    /// The key is being written, so a load of it must not be cached. Its waiters look again.
    #[inline]
    pub(super) fn overtake_load<Q: Eq + ?Sized>(&mut self, hash: u64, key: &Q)
    where
        K: Borrow<Q>,
    {
        let can_wake = self.waiters.landing.is_none();
        if let Some(flight) = self.shard().flights.find(hash, key) {
            flight.overtaken = true;
            if can_wake {
                self.waiters.landing = flight.landing.take();
            }
        }
    }

    /// Claims `weight` for a new entry, or for the one in `slot`, which counts as a hit on it.
    #[inline]
    pub(super) fn make_room(&mut self, hash: u64, weight: usize, slot: Option<Slot>) -> Room {
        let capacity = self.core.capacity.load(Relaxed);
        if weight > capacity || capacity == 0 {
            return Room::Impossible;
        }
        let old = slot.map_or(0, |slot| self.shard().store.entries.weight_of(slot));
        if self.only.is_none() {
            return self.make_room_anywhere(hash, weight, old, slot);
        }
        // `used` exceeds the capacity only while pins outweigh it.
        let (used, need) = (self.core.used.load(Relaxed), weight.saturating_sub(old));
        let mut claimed =
            if used < capacity && need != 0 { self.core.claim(need, capacity) } else { 0 };
        if used > capacity || (claimed < need && self.shard().evictable(slot).0 < need - claimed) {
            self.core.give_back(claimed);
            self.escalate();
            return Room::Escalated;
        }
        self.introduce(hash, weight, slot, claimed < need);
        while claimed < need {
            let victim = self.evict_for_poor_shard(capacity).or_else(|| self.shard().evict(slot));
            claimed += self.keep(victim.expect("the shard has enough that is not pinned"));
        }
        self.core.give_back(claimed - need + old.saturating_sub(weight));
        Room::Made
    }

    #[cold]
    fn make_room_anywhere(
        &mut self,
        hash: u64,
        weight: usize,
        old: usize,
        slot: Option<Slot>,
    ) -> Room {
        let room = self.core.capacity.load(Relaxed) - weight;
        let spared = |at| slot.filter(|_| at == self.home);
        let pinned: usize = self
            .all
            .iter()
            .enumerate()
            .map(|(at, shard)| shard.store.entries.pinned_besides(spared(at)))
            .sum();
        if pinned > room {
            return Room::Impossible;
        }
        self.introduce(hash, weight, slot, false);
        self.evict_anywhere(slot, |used| used - old > room);
        self.core.used.store(self.core.used.load(Relaxed) - old + weight, Relaxed);
        Room::Made
    }

    #[inline]
    fn introduce(&mut self, hash: u64, weight: usize, slot: Option<Slot>, full: bool) {
        let shard = self.shard();
        if full {
            shard.store.entries.before_miss();
            shard.plan_for_present_size();
        }
        match slot {
            Some(slot) => shard.store.entries.hit(slot),
            None => shard.store.entries.prepare(hash, weight),
        }
    }

    /// Evicts down to the capacity, as far as pins allow.
    pub(super) fn evict_excess(&mut self) {
        let is_over = |core: &Core<K, V, P, R>, used| {
            used > core.capacity.load(Relaxed) || core.capacity.load(Relaxed) == 0
        };
        let core = self.core;
        if is_over(core, core.used.load(Relaxed)) {
            self.escalate();
            self.evict_anywhere(None, |used| is_over(core, used));
        }
    }

    /// With every lock held, takes from the fullest shards while `used` is `too_much`.
    fn evict_anywhere(&mut self, slot: Option<Slot>, too_much: impl Fn(usize) -> bool) {
        let (core, home) = (self.core, self.home);
        let (spared, share) =
            (|at| slot.filter(|_| at == home), core.share(core.capacity.load(Relaxed)));
        while too_much(core.used.load(Relaxed)) {
            let evictable = |&at: &usize| self.all[at].evictable(spared(at));
            let Some(at) =
                (0..self.all.len()).max_by_key(evictable).filter(|at| evictable(at).1 > 0)
            else {
                return;
            };
            self.all[at].plan_for_present_size();
            while let Some(victim) = self.all[at].evict(spared(at)) {
                core.give_back(self.keep(victim));
                if self.all[at].store.entries.weight() <= share
                    || !too_much(core.used.load(Relaxed))
                {
                    break;
                }
            }
        }
    }

    /// Evens shards out, a step at a time, after a skewed fill or removals.
    #[inline]
    fn evict_for_poor_shard(&mut self, capacity: usize) -> Option<Victim<(K, V)>> {
        let (core, home, share) = (self.core, self.home, self.core.share(capacity));
        let shard = self.shard();
        if !shard.is_poor(share) {
            return None;
        }
        shard.neighbour = (shard.neighbour + 1) % core.shards.len();
        let mut rich = core.try_lock(Some(shard.neighbour).filter(|&at| at != home)?)?;
        (rich.store.entries.weight() > share).then(|| rich.plan_for_present_size())?;
        rich.evict(None)
    }

    /// Keeps the victim until the locks are released, and returns its weight.
    #[inline]
    fn keep(&mut self, victim: Victim<(K, V)>) -> usize {
        if core::mem::needs_drop::<(K, V)>() || self.core.listener.is_some() {
            self.victims.push(victim.item);
        }
        victim.weight
    }

    /// Adds an entry for which room was made.
    #[inline]
    pub(super) fn place(&mut self, hash: u64, weight: usize, key: K, value: V) {
        let shard = self.shard();
        shard.store.place(hash, weight, (key, value));
        if shard.store.entries.weight() > shard.store.entries.capacity() {
            shard.plan_for_present_size();
        }
    }

    pub(super) fn remove(&mut self, slot: Slot) -> (K, V) {
        let removed = self.shard().take(slot);
        self.core.give_back(removed.weight);
        removed.item
    }
}
