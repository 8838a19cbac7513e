//! One change to the cache: the locks that it holds, its account with the budget, and the entries that it made leave.
//!
//! A transaction holds one shard's lock, or every lock, taken in order. Holding one, it only ever *tries* another. It
//! reads the clock once, and again only after a pause. No entry is announced or dropped until its locks are released.

use alloc::vec::Vec;

use lock_api::RawRwLock;

use super::Cause;
use super::budget::Account;
use super::events::Departures;
use super::executor::is_announcing;
use super::expiry::Timing;
use super::layout::POSITIONS;
use super::shard::{Cleared, Mover, Shard};
use super::state::{ShardGuard, State};
use crate::policy::{Policy, Slot};
use crate::replacer::Victim;

/// The most timers that a sweep handles under one lock.
const SWEEP_STEPS: usize = 64;
/// A write looks at the other shards' timers once their last sweep is this many nanoseconds old.
const PATROL_INTERVAL: u64 = 100_000_000;

/// What a shard has under a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Held {
    Nothing,
    Live(Slot),
    Expired(Slot),
}

impl Held {
    #[inline]
    pub(super) fn live(self) -> Option<Slot> {
        if let Self::Live(slot) = self { Some(slot) } else { None }
    }

    #[inline]
    pub(super) fn slot(self) -> Option<Slot> {
        if let Self::Live(slot) | Self::Expired(slot) = self { Some(slot) } else { None }
    }
}

/// The fields drop in order: the account under the locks, then the locks, then what runs user code.
pub(super) struct Transaction<'a, K, V, P, R: RawRwLock> {
    pub(super) account: Account<'a>,
    /// The home shard, unless `all` has every shard or the transaction is paused.
    only: Option<ShardGuard<'a, K, V, P, R>>,
    all: Vec<ShardGuard<'a, K, V, P, R>>,
    departures: Departures<K, V>,
    /// Entries between two slots, each with its rank. If the policy panics they are lost, but outside the locks.
    pub(super) movers: Vec<(u64, Mover<K, V>)>,
    pub(super) state: &'a State<K, V, P, R>,
    position: usize,
    /// The shard that holds `position`.
    home: usize,
    now: Option<u64>,
    has_patrolled: bool,
}

impl<'a, K, V, P: Policy, R: RawRwLock> Transaction<'a, K, V, P, R> {
    #[inline]
    pub(super) fn begin(state: &'a State<K, V, P, R>, position: usize) -> Self {
        Self::resume(state, position, state.lock_home(position))
    }

    /// Begins with the home shard already locked.
    #[inline]
    pub(super) fn resume(
        state: &'a State<K, V, P, R>,
        position: usize,
        (home, shard): (usize, ShardGuard<'a, K, V, P, R>),
    ) -> Self {
        Self {
            account: Account::open(&state.budget),
            only: Some(shard),
            all: Vec::new(),
            departures: Departures::new(),
            movers: Vec::new(),
            state,
            position,
            home,
            now: None,
            has_patrolled: false,
        }
    }

    /// Unlocks, then tells the listener of the entries that left and drops them.
    #[inline]
    pub(super) fn commit(&mut self) {
        self.commit_with(|| ());
    }

    /// Like `commit`, and runs `unlocked` before the listener. A transaction that has read the clock also sweeps.
    #[inline]
    pub(super) fn commit_with(&mut self, unlocked: impl FnOnce()) {
        let sweeps = self.now.is_some() && !self.is_nested();
        if sweeps {
            self.sweep();
        }
        self.unlock();
        unlocked();
        self.announce();
        if sweeps && self.is_patrol_due() {
            self.patrol_aloud(|has_backlog| has_backlog);
        }
    }

    #[inline]
    fn announce(&mut self) {
        self.departures.announce(self.state.address(), self.state.listener.as_ref());
    }

    /// Whether this is a call from the listener, while it hears of expired entries.
    #[inline]
    pub(super) fn is_nested(&self) -> bool {
        self.now.is_some() && is_announcing(self.state.address())
    }

    #[inline]
    fn unlock(&mut self) {
        self.account.settle();
        self.only = None;
        self.all.clear();
    }

    #[inline]
    pub(super) fn shard(&mut self) -> &mut Shard<K, V, P, R> {
        match &mut self.only {
            Some(shard) => shard,
            None => &mut self.all[self.home],
        }
    }

    /// A shard whose lock it holds.
    pub(super) fn shard_at(&mut self, at: usize) -> &mut Shard<K, V, P, R> {
        if at == self.home { self.shard() } else { &mut self.all[at] }
    }

    #[inline]
    pub(super) fn home(&self) -> usize {
        self.home
    }

    #[inline]
    pub(super) fn has_every_lock(&self) -> bool {
        !self.all.is_empty()
    }

    /// Takes every lock, and returns the shards in use. Unless it had them, anything may have changed meanwhile.
    pub(super) fn escalate(&mut self) -> &mut [ShardGuard<'a, K, V, P, R>] {
        if !self.has_every_lock() {
            self.unlock();
            self.all = (0..self.state.shards.len()).map(|at| self.state.lock(at)).collect();
        }
        let layout = self.state.layout.get();
        self.home = layout.home(self.position);
        &mut self.all[..layout.shards()]
    }

    /// Reads the clock, if entries can expire. That runs user code, so it comes before any change.
    #[inline]
    pub(super) fn read_clock(&mut self) {
        if self.now.is_none() && self.state.layout.get().is_timed() {
            self.now = Some(self.state.lifetimes.now());
        }
    }

    /// The time, or 0 if the clock was not read, when only entries that were seen expired count as that.
    #[inline]
    pub(super) fn now(&self) -> u64 {
        self.now.unwrap_or(0)
    }

    #[inline]
    pub(super) fn find(&mut self, hash: u64, matches: impl Fn(&K) -> bool) -> Held {
        let slot = self.shard().store.find_by(hash, matches).map(|(slot, _)| slot);
        self.judge(slot)
    }

    #[inline]
    pub(super) fn judge(&mut self, slot: Option<Slot>) -> Held {
        self.read_clock();
        let now = self.now();
        match slot {
            None => Held::Nothing,
            Some(slot) if self.shard().has_expired(slot, now) => Held::Expired(slot),
            Some(slot) => Held::Live(slot),
        }
    }

    /// The timing of an entry that this transaction writes.
    #[inline]
    pub(super) fn timing(&mut self, to_live: u64) -> Timing {
        let Some(now) = self.now else { return Timing::NONE };
        let now = self.shard().time(now);
        self.state.lifetimes.start(now, to_live)
    }

    /// Adds an entry for which room was made.
    #[inline]
    pub(super) fn place(&mut self, hash: u64, weight: usize, pair: (K, V), timing: Timing) {
        self.account.add(weight);
        self.shard().place(hash, weight, pair, timing);
    }

    /// Changes the weight of an entry for which room was made.
    #[inline]
    pub(super) fn reweigh(&mut self, slot: Slot, weight: usize) {
        let old = self.shard().store.entries.weight_of(slot);
        self.account.reweigh(old, weight);
        self.shard().store.entries.reweigh(slot, weight);
    }

    /// Takes an entry out, for the caller to announce.
    pub(super) fn take(&mut self, slot: Slot) -> (K, V) {
        let taken = self.shard().take(slot);
        self.account.remove(1, taken.weight);
        taken.item
    }

    pub(super) fn take_all(&mut self) -> Cleared<K, V> {
        let (now, entries) = (self.now(), &self.shard().store.entries);
        let (len, weight) = (entries.len(), entries.weight());
        self.account.remove(len, weight);
        self.shard().clear(now)
    }

    pub(super) fn remove(&mut self, slot: Slot, cause: Cause) {
        let entry = self.take(slot);
        self.announce_later(entry, cause);
    }

    /// Takes over an entry of the home shard that has left or was overwritten.
    pub(super) fn announce_later(&mut self, entry: (K, V), cause: Cause) {
        let shard = self.shard();
        shard.expirations += u64::from(cause == Cause::Expired);
        shard.evictions += u64::from(cause == Cause::Evicted);
        self.keep(entry, cause);
    }

    /// Takes over a shard's victim, and its room.
    #[inline]
    pub(super) fn accept(&mut self, (victim, cause): (Victim<(K, V)>, Cause)) {
        self.account.remove(1, victim.weight);
        self.keep(victim.item, cause);
    }

    #[inline]
    fn keep(&mut self, entry: (K, V), cause: Cause) {
        if core::mem::needs_drop::<(K, V)>() || self.state.listener.is_some() {
            self.departures.push(entry, cause);
        }
    }

    /// Removes a bounded number of the home shard's expired entries, and tells whether there may be more.
    #[inline]
    pub(super) fn sweep(&mut self) -> bool {
        let (now, mut steps) = (self.now(), SWEEP_STEPS);
        if self.shard().needs_sweep(now) {
            while let Some(slot) = self.shard().next_expired(now, &mut steps) {
                self.remove(slot, Cause::Expired);
            }
        }
        steps == 0
    }

    /// Whether some shard may hold an entry that expired a while ago, or, for a nested call, at all.
    #[inline]
    pub(super) fn is_patrol_due(&self) -> bool {
        let is_late = |now: u64| now.abs_diff(self.state.swept.get()) >= PATROL_INTERVAL;
        !self.has_patrolled && (self.now.is_some_and(is_late) || self.is_nested())
    }

    /// Releases the locks and sweeps shard after shard, until nothing is left or `may_stop` says so. That is called
    /// with no lock held after each sweep, and told whether the shard has more. The transaction is then paused.
    #[cold]
    pub(super) fn patrol(&mut self, may_stop: impl Fn(&mut Self, bool) -> bool) {
        let (state, now, mut position) = (self.state, self.now(), 0);
        self.unlock();
        while position < POSITIONS {
            let (needs_sweep, next) = state.visit(position, |shard| shard.needs_sweep(now));
            if !needs_sweep {
                position = next;
                continue;
            }
            self.only = Some(state.lock_home(position).1);
            let has_backlog = self.sweep();
            if !has_backlog {
                position = state.layout.get().after(position);
            }
            self.unlock();
            if may_stop(self, has_backlog) {
                return;
            }
        }
        state.swept.update(|_| Some(now));
        self.has_patrolled = true;
    }

    /// A patrol that announces as it goes, for a transaction that has nothing under way.
    pub(super) fn patrol_aloud(&mut self, may_stop: impl Fn(bool) -> bool) {
        self.patrol(|change, has_backlog| {
            change.announce();
            may_stop(has_backlog)
        });
    }

    /// Locks the home shard again after a pause, which may have been long.
    pub(super) fn relock(&mut self) {
        let (home, shard) = self.state.lock_home(self.position);
        (self.home, self.only, self.now) = (home, Some(shard), None);
    }
}
