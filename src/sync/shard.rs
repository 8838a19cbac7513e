use alloc::{boxed::Box, collections::BTreeMap};

use super::flight::Flights;
use super::hit_buffer::HitBuffer;
use crate::collections::Stale;
use crate::map::store::Store;
use crate::policy::{Hits, Policy, Slot};
use crate::replacer::{Victim, slab::Entry};

/// A shard that is short of its share by more than one part in this many takes room from others.
const TOLERANCE: usize = 8;

/// A part of the cache with a lock and a policy of its own. It has no capacity of its own: what its store
/// calls that is only the size for its policy to plan for.
#[repr(C)]
pub(super) struct Shard<K, V, P, R> {
    pub(super) store: Store<K, V, P>,
    /// Readers add to it. Every writer empties it before it changes anything, so it names only entries that are there.
    hits: Box<HitBuffer>,
    /// The last writer's victim in the index. The next writer sweeps it before it changes anything.
    stale: Option<Stale>,
    pub(super) flights: Flights<K, V, R>,
    /// A serial number for each entry that has pin guards, so that a guard which outlives its entry cannot
    /// unpin the slot's next one.
    pub(super) guarded: BTreeMap<Slot, u64>,
    /// The last serial number given to a flight or a guarded entry.
    pub(super) serial: u64,
    /// The shard last asked to give up room for this one.
    pub(super) neighbour: usize,
    pub(super) evictions: u64,
}

impl<K, V, P: Policy, R> Shard<K, V, P, R> {
    pub(super) fn new(share: usize, policy: P) -> Self {
        let (hits, flights) = (Box::default(), Flights::default());
        Self {
            store: Store::new(share, policy),
            hits,
            stale: None,
            flights,
            guarded: BTreeMap::new(),
            serial: 0,
            neighbour: 0,
            evictions: 0,
        }
    }

    /// Records a hit with shared access. Tells whether the buffer wants draining.
    #[inline]
    pub(super) fn note_hit(&self, slot: Slot, entry: &Entry<(K, V)>) -> bool {
        match self.store.entries.policy().hits() {
            Hits::Marked(limit) => {
                entry.mark.raise(limit);
                false
            }
            Hits::Exclusive => self.hits.push(slot) == HitBuffer::CAPACITY,
        }
    }

    /// Does what readers and the last writer have left for the next writer.
    #[inline]
    pub(super) fn catch_up(&mut self) {
        if let Some(stale) = self.stale.take() {
            self.store.sweep(stale);
        }
        if self.store.entries.policy().hits() == Hits::Exclusive {
            self.hits.drain().for_each(|slot| self.store.entries.hit(slot));
        }
    }

    /// The weight and number of the entries that can be evicted, if `spared` cannot.
    #[inline]
    pub(super) fn evictable(&self, spared: Option<Slot>) -> (usize, usize) {
        let entries = &self.store.entries;
        let spared = spared.filter(|&slot| !entries.is_pinned(slot));
        let weight = entries.weight()
            - entries.pinned_weight()
            - spared.map_or(0, |slot| entries.weight_of(slot));
        (weight, entries.len() - entries.pinned_len() - usize::from(spared.is_some()))
    }

    #[inline]
    pub(super) fn is_poor(&self, share: usize) -> bool {
        self.store.entries.weight() < share - share / TOLERANCE
    }

    /// Trades a victim for an absent key, and returns the victim. It must be the writer's last change.
    #[inline(always)]
    pub(super) fn exchange(&mut self, hash: u64, pair: (K, V)) -> Result<(K, V), (K, V)> {
        self.store.entries.before_miss();
        // Removing the victim now would make the unlock wait for memory.
        let victim = self.store.exchange(hash, pair, |index, hash, slot, place| {
            self.stale = index.remove_later(hash, slot, place);
        })?;
        self.evictions += 1;
        Ok(victim.item)
    }

    /// The cache is full, so what the shard holds now is what it has room for.
    #[inline]
    pub(super) fn plan_for_present_size(&mut self) {
        let entries = &mut self.store.entries;
        if entries.weight() != entries.capacity() {
            entries.set_capacity(entries.weight());
        }
    }

    #[inline]
    pub(super) fn evict(&mut self, spared: Option<Slot>) -> Option<Victim<(K, V)>> {
        self.store.evict(spared).inspect(|_| self.evictions += 1)
    }

    pub(super) fn take(&mut self, slot: Slot) -> Victim<(K, V)> {
        self.guarded.remove(&slot);
        self.store.take(slot)
    }

    pub(super) fn unpin(&mut self, slot: Slot) {
        self.store.entries.unpin(slot);
        if !self.store.entries.is_pinned(slot) {
            self.guarded.remove(&slot);
        }
    }
}
