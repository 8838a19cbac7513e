use crate::collections::{Ghosts, Queues};
use crate::policy::prelude::*;

const A1IN: usize = 0;
const AM: usize = 1;

/// `2q`: newcomers pass through a FIFO (A1in) and leave a ghost (A1out). Only a key that returns
/// while it is a ghost enters the main LRU list (Am), so scans and bursts never reach it.
///
/// Johnson and Shasha, "2Q", VLDB 1994: the full version. A returning key leaves A1out before room
/// is made for it.
#[derive(Clone, Debug)]
pub struct TwoQ {
    kin: Share,
    kout: Share,
    a1in_limit: usize,
    a1out_limit: usize,
    queues: Queues<2>,
    a1out: Ghosts,
    returning: bool,
}

impl Default for TwoQ {
    fn default() -> Self {
        Self {
            kin: Share::percent(25),
            kout: Share::percent(50),
            a1in_limit: 0,
            a1out_limit: 0,
            queues: Queues::default(),
            a1out: Ghosts::default(),
            returning: false,
        }
    }
}

impl TwoQ {
    /// A1in's share of the capacity, clamped to 0–1. The default is 0.25.
    #[must_use]
    pub fn kin(self, share: f64) -> Self {
        Self { kin: Share::new(share, 1.0), ..self }
    }

    /// A1out's size as a multiple of the capacity, clamped to 0–100. The default is 0.5.
    #[must_use]
    pub fn kout(self, share: f64) -> Self {
        Self { kout: Share::new(share, Share::MAX), ..self }
    }

    settings!(|policy| { kin: Some(policy.kin), kout: Some(policy.kout) });
}

impl Policy for TwoQ {
    fn set_capacity(&mut self, capacity: usize) {
        self.a1in_limit = self.kin.of(capacity);
        self.a1out_limit = self.kout.of(capacity);
        self.a1out.trim(0, self.a1out_limit as u128);
    }

    #[inline]
    fn prepare(&mut self, hash: u64, _: usize) {
        self.returning = self.a1out.take(hash).is_some();
    }

    #[inline]
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        let queue = if take(&mut self.returning) { AM } else { A1IN };
        self.queues.push(queue, slot, slots);
    }

    #[inline]
    fn hit(&mut self, slot: Slot, slots: &mut impl Slots) {
        if self.queues.home(slot) == AM {
            self.queues.move_to(AM, slot, slots);
        }
    }

    #[inline]
    fn victim(&mut self, _: &mut impl Slots) -> Option<Slot> {
        let from = if self.queues.weight(A1IN) > self.a1in_limit { A1IN } else { AM };
        self.queues.front(from).or(self.queues.front(A1IN))
    }

    #[inline]
    fn evict(&mut self, slot: Slot, slots: &mut impl Slots) {
        if self.queues.remove(slot, slots) == A1IN {
            self.a1out.push(0, slot, slots, self.a1out_limit);
            self.a1out.trim(0, self.a1out_limit as u128);
        }
    }

    entries_are_in!(queues);

    reserves!(queues);

    fn clear(&mut self) {
        *self = Self { kin: self.kin, kout: self.kout, ..Self::default() };
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        self.a1out.check(self.a1out_limit as u128)?;
        self.queues.check(slots)
    }
}
