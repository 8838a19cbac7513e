//! The four lists and the moving target that ARC and CAR share.

use crate::collections::{Ghosts, Queues};
use crate::policy::prelude::*;

/// T1 among the residents, B1 among the ghosts: keys seen once lately.
pub(super) const ONCE: usize = 0;
/// T2 among the residents, B2 among the ghosts: keys seen again.
pub(super) const AGAIN: usize = 1;

#[derive(Clone, Debug, Default)]
pub(super) struct Directory {
    c: usize,
    /// The weight that T1 should have.
    pub(super) p: f64,
    pub(super) t: Queues<2>,
    b: Ghosts<2>,
}

impl Directory {
    pub(super) fn set_capacity(&mut self, c: usize) {
        self.c = c;
        self.p = self.p.min(c as f64);
        self.trim();
    }

    /// If `hash` is a ghost, moves the target in its list's favour, forgets it and names the list.
    #[inline(always)]
    pub(super) fn adapt(&mut self, hash: u64, weight: usize) -> Option<usize> {
        let id = self.b.find(hash)?;
        Some(if self.b.home(id) == ONCE {
            self.adapt_to(ONCE, id, weight)
        } else {
            self.adapt_to(AGAIN, id, weight)
        })
    }

    #[inline(always)]
    fn adapt_to(&mut self, list: usize, id: Slot, weight: usize) -> usize {
        // Converting from 64 bits is much cheaper than from 128.
        let size = |list| u64::try_from(self.b.weight(list)).unwrap_or(u64::MAX) as f64;
        let step = (size(1 - list) / size(list)).max(1.0) * weight as f64;
        self.p = if list == ONCE {
            (self.p + step).min(self.c as f64)
        } else {
            (self.p - step).max(0.0)
        };
        self.b.remove_from(list, id);
        list
    }

    /// Trimming after the insertion drops the same ghosts as the papers' case analysis before it.
    #[inline(always)]
    pub(super) fn insert(&mut self, list: usize, slot: Slot, slots: &impl Slots) {
        self.t.push(list, slot, slots);
        self.trim();
    }

    #[inline(always)]
    pub(super) fn evict(&mut self, slot: Slot, slots: &impl Slots) {
        let list = self.t.remove(slot, slots);
        self.b.push(list, slot, slots, self.c);
        // Only in a run of evictions with no insertion to do the trimming.
        if self.b.weight(ONCE) + self.b.weight(AGAIN) > 2 * self.c as u128 {
            self.trim();
        }
    }

    /// Evicts the oldest entry of `from`, whose slot then comes into `to` with a new key.
    #[cfg(feature = "arc")]
    #[inline(always)]
    pub(super) fn exchange<E: Exchange>(
        &mut self,
        from: usize,
        to: usize,
        hash: u64,
        mut slots: E,
    ) -> Option<E::Departed> {
        let slot = self.t.front(from)?;
        self.b.push(from, slot, &slots, self.c);
        match to {
            ONCE => self.t.move_front(from, ONCE, &slots),
            _ => self.t.move_front(from, AGAIN, &slots),
        }
        // As `trim`, where weights are counts and the cache is full.
        while self.b.len(ONCE) > self.t.len(AGAIN) {
            self.b.forget_oldest(ONCE);
        }
        while self.b.len(ONCE) + self.b.len(AGAIN) > self.c {
            self.b.forget_oldest(AGAIN);
        }
        Some(slots.renew(slot, hash))
    }

    /// Restores |T1| + |B1| ≤ c, and at most 2c in all four lists.
    #[inline(always)]
    fn trim(&mut self) {
        let (c, t1, t2) =
            (self.c as u128, self.t.weight(ONCE) as u128, self.t.weight(AGAIN) as u128);
        self.b.trim(ONCE, c.saturating_sub(t1));
        self.b.trim(AGAIN, (2 * c).saturating_sub(t1 + t2 + self.b.weight(ONCE)));
    }

    pub(super) fn check(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        ensure((0.0..=self.c as f64).contains(&self.p), "the target is outside the capacity")?;
        self.b.check(2 * self.c as u128)?;
        self.t.check(slots)
    }
}
