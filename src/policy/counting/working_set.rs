use crate::collections::{Column, Queues, reserve_fields};
use crate::policy::prelude::*;

/// By last use.
const RECENT: usize = 0;
/// Outside the working set and waiting for a write, by last use.
const WRITING: usize = 1;

/// `working-set`: an entry unused for `tau` accesses is outside the working set. The victim is the
/// least recent of those that is clean, and writes are scheduled for the dirty ones before it. With
/// none clean it is the least recent entry of all. So without dirty entries this is LRU.
///
/// Denning, "The Working Set Model for Program Behavior", 1968, within a fixed capacity.
#[derive(Clone, Debug, Default)]
pub struct WorkingSet {
    window: Window,
    queues: Queues<2>,
}

/// Virtual time, and each entry's last use.
#[derive(Clone, Debug, Default)]
pub(super) struct Window {
    pub(super) tau: Option<u64>,
    now: u64,
    used: Column<u64>,
}

reserve_fields!(Window: used);

impl Window {
    pub(super) fn new(tau: Option<u64>) -> Self {
        Self { tau, ..Self::default() }
    }

    pub(super) fn touch(&mut self, slot: Slot, slots: &impl Slots) {
        self.now += 1;
        self.used.set(slot, slots.span(), self.now);
    }

    /// Whether `slot` is outside the working set of a cache that holds `entries`.
    pub(super) fn is_old(&self, slot: Slot, entries: usize) -> bool {
        self.now - self.used[slot] >= self.tau.unwrap_or(entries as u64 / 2)
    }
}

impl WorkingSet {
    /// The window in accesses. The default is half the number of entries held.
    #[must_use]
    pub fn tau(self, accesses: u64) -> Self {
        Self { window: Window::new(Some(accesses)), ..self }
    }

    settings!(|policy| { tau: policy.window.tau });
}

impl Policy for WorkingSet {
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.window.touch(slot, slots);
        self.queues.push(RECENT, slot, slots);
    }

    fn hit(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.window.touch(slot, slots);
        self.queues.move_to(RECENT, slot, slots);
    }

    fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
        if let Some(written) = self.queues.front(WRITING).filter(|&slot| !slots.is_dirty(slot)) {
            return Some(written);
        }
        while let Some(slot) = self.queues.front(RECENT)
            && self.window.is_old(slot, self.queues.total_len())
        {
            if !slots.is_dirty(slot) {
                return Some(slot);
            }
            slots.schedule_write(slot);
            self.queues.move_to(WRITING, slot, slots);
        }
        self.queues.front(WRITING).or(self.queues.front(RECENT))
    }

    entries_are_in!(queues);

    reserves!(window, queues);

    fn clear(&mut self) {
        *self = Self { window: Window::new(self.window.tau), ..Self::default() };
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        self.queues.check(slots)
    }
}
