use alloc::vec::Vec;

use crate::collections::{Ghosts, Heap, Queue};
use crate::policy::prelude::*;

/// `lru-k`: evicts the entry whose K-th latest access is oldest. Entries with fewer than K accesses
/// go first, least recent first. Accesses in a burst count as one, and protect the entry while the
/// burst may go on. Evicted keys keep their history for a while. O(log c).
///
/// O'Neil, O'Neil and Weikum, "The LRU-K Page Replacement Algorithm", SIGMOD 1993. History is kept
/// for a number of ghosts instead of a time. If every entry is protected, the least recent goes.
#[derive(Clone, Debug)]
pub struct LruK {
    k: usize,
    correlated: Share,
    history: Share,
    capacity: usize,
    now: u64,
    residents: Records,
    /// Entries within their correlated period, by last access.
    protected: Queue,
    eligible: Heap,
    ghosts: Ghosts,
    retained: Records,
    /// The record of a returning key; empty for a new one.
    incoming: Vec<u64>,
}

/// For each id, the paper's LAST and then HIST 1 to K. Time starts at 1, and 0 means "never".
#[derive(Clone, Debug)]
struct Records {
    times: Vec<u64>,
    /// K + 1.
    width: usize,
}

impl Records {
    fn new(k: usize) -> Self {
        Self { times: Vec::new(), width: k + 1 }
    }

    fn get(&self, id: Slot) -> &[u64] {
        &self.times[id as usize * self.width..][..self.width]
    }

    fn get_mut(&mut self, id: Slot, span: usize) -> &mut [u64] {
        if self.times.len() < span * self.width {
            self.times.reserve_exact(span * self.width - self.times.len());
            self.times.resize(span * self.width, 0);
        }
        &mut self.times[id as usize * self.width..][..self.width]
    }
}

impl Reserve for Records {
    fn reserve_for(&mut self, span: usize) -> Reserved {
        self.times.reserve_for(span.saturating_mul(self.width))
    }
}

impl Default for LruK {
    fn default() -> Self {
        Self {
            k: 2,
            correlated: Share::percent(30),
            history: Share::percent(100),
            capacity: 0,
            now: 0,
            residents: Records::new(2),
            protected: Queue::default(),
            eligible: Heap::default(),
            ghosts: Ghosts::default(),
            retained: Records::new(2),
            incoming: Vec::new(),
        }
    }
}

impl LruK {
    pub(crate) const MAX_K: usize = 1000;

    /// How many accesses to look back, clamped to 1–1000. The default is 2.
    #[must_use]
    pub fn k(self, k: usize) -> Self {
        let k = k.clamp(1, Self::MAX_K);
        Self { k, residents: Records::new(k), retained: Records::new(k), ..self }
    }

    /// The correlated period in requests, as a multiple of the capacity in entries, clamped to
    /// 0–100. The default is 0.3.
    #[must_use]
    pub fn correlated(self, share: f64) -> Self {
        Self { correlated: Share::new(share, Share::MAX), ..self }
    }

    /// The ghosts to keep, as a multiple of the capacity, clamped to 0–100. The default is 1.
    #[must_use]
    pub fn history(self, share: f64) -> Self {
        Self { history: Share::new(share, Share::MAX), ..self }
    }

    settings!(|policy| { k: Some(policy.k), correlated: Some(policy.correlated), history: Some(policy.history) });

    /// The period counts requests, so a capacity in bytes is no measure for it; the span is.
    fn period(&self, slots: &impl Slots) -> u64 {
        let entries =
            if slots.is_weighted() { slots.span().min(self.capacity) } else { self.capacity };
        self.correlated.of(entries) as u64
    }

    fn detach(&mut self, slot: Slot) {
        if self.eligible.contains(slot) {
            self.eligible.remove(slot);
        } else {
            self.protected.remove(slot);
        }
    }
}

/// Starts a new burst at `now`. Earlier accesses move up by `burst`, the length of the last one.
fn record_access(record: &mut [u64], now: u64, burst: u64) {
    for i in (2..record.len()).rev() {
        record[i] = if record[i - 1] == 0 { 0 } else { record[i - 1] + burst };
    }
    record[..2].fill(now);
}

impl Policy for LruK {
    fn set_capacity(&mut self, capacity: usize) {
        self.capacity = capacity;
        self.ghosts.trim(0, self.history.of(capacity) as u128);
    }

    fn prepare(&mut self, hash: u64, _: usize) {
        self.incoming.clear();
        self.incoming.reserve_exact(self.k + 1);
        if let Some(id) = self.ghosts.take(hash) {
            self.incoming.extend_from_slice(self.retained.get(id));
        }
    }

    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.now += 1;
        let record = self.residents.get_mut(slot, slots.span());
        if self.incoming.is_empty() {
            record.fill(0);
        } else {
            record.copy_from_slice(&self.incoming);
            self.incoming.clear();
        }
        record_access(record, self.now, 0);
        self.protected.push(slot, slots);
    }

    fn hit(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.now += 1;
        let period = self.period(slots);
        let record = self.residents.get_mut(slot, slots.span());
        if self.now - record[0] > period {
            record_access(record, self.now, record[0] - record[1]);
        } else {
            record[0] = self.now;
        }
        self.detach(slot);
        self.protected.push(slot, slots);
    }

    fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
        let period = self.period(slots);
        while let Some(slot) = self.protected.front() {
            let record = self.residents.get(slot);
            // The request that needs the room is number `now + 1`.
            if self.now + 1 - record[0] <= period {
                break;
            }
            self.protected.remove(slot);
            self.eligible.push(slot, slots.span(), (record[self.k], record[0]));
        }
        self.eligible.min().or(self.protected.front())
    }

    fn evict(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.detach(slot);
        let limit = self.history.of(self.capacity);
        if let Some(id) = self.ghosts.push_noted(&mut self.retained, slot, slots, limit) {
            self.retained.get_mut(id, self.ghosts.span()).copy_from_slice(self.residents.get(slot));
        }
        self.ghosts.trim(0, limit as u128);
    }

    fn remove(&mut self, slot: Slot, _: &mut impl Slots) {
        self.detach(slot);
    }

    fn try_reserve(&mut self, span: usize) -> Reserved {
        self.incoming.reserve_for(self.k + 1)?;
        self.residents.reserve_for(span)?;
        self.protected.reserve_for(span)?;
        self.eligible.reserve_for(span)
    }

    fn clear(&mut self) {
        *self = Self { correlated: self.correlated, history: self.history, ..Self::default() }
            .k(self.k);
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        ensure(
            self.protected.is_sound() && self.eligible.is_sound(),
            "the order of entries is broken",
        )?;
        self.ghosts.check(self.history.of(self.capacity) as u128)?;
        check_members(self.protected.iter().chain(self.eligible.iter()), slots)
    }
}
