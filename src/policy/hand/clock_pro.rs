use crate::collections::{Column, Ghosts, Queues};
use crate::policy::prelude::*;

const HOT: usize = 0;
const COLD: usize = 1;

/// `clock-pro`: LIRS on a clock. A cold entry that is used again within its test period turns hot;
/// victims are cold; and the cold share grows when tests succeed and shrinks when they run out. A
/// test ends when the hot hand passes the entry, resident or not.
///
/// Jiang, Chen and Zhang, "CLOCK-Pro", USENIX 2005. The paper's one ring is kept here as three
/// queues (hot, cold, ghost) with each entry's position in it, so that no hand walks over another's
/// entries. A resident entry's test is therefore judged when the cold hand reaches it.
#[derive(Clone, Debug, Default)]
pub struct ClockPro {
    capacity: usize,
    /// The paper's m_c.
    cold_target: usize,
    queues: Queues<2>,
    ghosts: Ghosts,
    /// Places in the ring, counted from 1. A cold entry that is not being tested has 0.
    positions: Column<u64>,
    ghost_positions: Column<u64>,
    head: u64,
    /// Cold entries at or before this position have finished their test.
    hot_hand: u64,
    returning: bool,
}

impl ClockPro {
    fn move_to_head(&mut self, queue: usize, slot: Slot, slots: &impl Slots) {
        self.head += 1;
        self.positions[slot] = self.head;
        self.queues.move_to(queue, slot, slots);
    }

    fn adapt(&mut self, passed: bool, weight: u128) {
        let weight = usize::try_from(weight).unwrap_or(usize::MAX);
        let target = if passed {
            self.cold_target.saturating_add(weight)
        } else {
            self.cold_target.saturating_sub(weight)
        };
        self.cold_target = target.min(self.capacity.saturating_sub(1)).max(1);
    }

    /// Turns one hot entry cold.
    fn run_hot_hand(&mut self, slots: &mut impl Slots) {
        let mut patience = self.queues.len(HOT);
        while let Some(slot) = self.queues.front(HOT) {
            self.hot_hand = self.positions[slot];
            if patience == 0 || !take_mark(slot, slots) {
                self.positions[slot] = 0;
                self.queues.move_to(COLD, slot, slots);
                break;
            }
            patience -= 1;
            self.move_to_head(HOT, slot, slots);
        }
        self.run_test_hand();
    }

    /// Drops the ghosts that the hot hand has passed, and those beyond one capacity.
    fn run_test_hand(&mut self) {
        while let Some(id) = self.ghosts.oldest(0)
            && (self.ghost_positions[id] <= self.hot_hand
                || self.ghosts.weight(0) > self.capacity as u128)
        {
            let before = self.ghosts.weight(0);
            self.ghosts.remove(id);
            self.adapt(false, before - self.ghosts.weight(0));
        }
    }

    fn limit_hot(&mut self, slots: &mut impl Slots) {
        while self.queues.weight(HOT) > self.capacity.saturating_sub(self.cold_target) {
            self.run_hot_hand(slots);
        }
    }
}

impl Policy for ClockPro {
    const HITS: Hits = Hits::BIT;

    fn set_capacity(&mut self, capacity: usize) {
        self.capacity = capacity;
        self.adapt(true, 0);
        self.run_test_hand();
    }

    fn prepare(&mut self, hash: u64, weight: usize) {
        self.returning = self.ghosts.take(hash).is_some();
        if self.returning {
            self.adapt(true, weight as u128);
        }
    }

    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.head += 1;
        self.positions.set(slot, slots.span(), self.head);
        let queue = if take(&mut self.returning) { HOT } else { COLD };
        self.queues.push(queue, slot, slots);
        self.limit_hot(slots);
    }

    fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
        let mut patience = self.queues.total_len();
        loop {
            if self.queues.len(COLD) == 0 {
                self.run_hot_hand(slots);
            }
            let slot = self.queues.front(COLD)?;
            if patience == 0 || !take_mark(slot, slots) {
                return Some(slot);
            }
            patience -= 1;
            if self.positions[slot] > self.hot_hand {
                self.adapt(true, slots.weight(slot) as u128);
                self.move_to_head(HOT, slot, slots);
                self.limit_hot(slots);
            } else {
                self.move_to_head(COLD, slot, slots);
            }
        }
    }

    fn evict(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.queues.remove(slot, slots);
        let position = self.positions[slot];
        if position > self.hot_hand {
            let notes = &mut self.ghost_positions;
            if let Some(id) = self.ghosts.push_noted(notes, slot, slots, self.capacity) {
                notes.set(id, self.ghosts.span(), position);
            }
            self.run_test_hand();
        } else if position != 0 {
            self.adapt(false, slots.weight(slot) as u128);
        }
    }

    entries_are_in!(queues);

    reserves!(queues, positions);

    fn clear(&mut self) {
        *self = Self::default();
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        self.ghosts.check(self.capacity as u128)?;
        self.queues.check(slots)
    }
}
