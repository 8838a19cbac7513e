use crate::collections::{Column, Ghosts, Queues};
use crate::policy::prelude::*;

const LIR: usize = 0;
/// The paper's list Q of resident HIR entries.
const HIR: usize = 1;

/// `lirs`: ranks entries by the distance between their last two accesses. Those with a short one
/// (LIR) fill 99% of the cache. The others (HIR) pass through the rest, and turn LIR if they return
/// sooner than the least recent LIR entry has.
///
/// Jiang and Zhang, "LIRS", SIGMETRICS 2002. The stack is implicit: a key is on it if its last access
/// is later than that of the least recent LIR entry. Its ghosts are bounded, oldest out first.
#[derive(Clone, Debug)]
pub struct Lirs {
    history: Share,
    lir_limit: usize,
    ghost_limit: usize,
    now: u64,
    queues: Queues<2>,
    accessed: Column<u64>,
    ghosts: Ghosts,
    ghost_accessed: Column<u64>,
    /// The last access of a returning key, else 0.
    incoming: u64,
}

impl Default for Lirs {
    fn default() -> Self {
        Self {
            history: Share::percent(200),
            lir_limit: 0,
            ghost_limit: 0,
            now: 0,
            queues: Queues::default(),
            accessed: Column::default(),
            ghosts: Ghosts::default(),
            ghost_accessed: Column::default(),
            incoming: 0,
        }
    }
}

impl Lirs {
    /// The ghosts to keep, as a multiple of the capacity, clamped to 0–100. The default is 2.
    #[must_use]
    pub fn history(self, share: f64) -> Self {
        Self { history: Share::new(share, Share::MAX), ..self }
    }

    settings!(|policy| { history: Some(policy.history) });

    fn on_stack(&self, accessed: u64) -> bool {
        self.queues.front(LIR).is_some_and(|bottom| accessed >= self.accessed[bottom])
    }

    fn access(&mut self, slot: Slot, previous: u64, slots: &impl Slots) {
        let has_room = self.queues.weight(LIR).saturating_add(slots.weight(slot)) <= self.lir_limit;
        let lir = self.queues.home(slot) == LIR || has_room || self.on_stack(previous);
        self.now += 1;
        self.accessed.set(slot, slots.span(), self.now);
        self.queues.move_to(if lir { LIR } else { HIR }, slot, slots);
        self.queues.spill(LIR, HIR, self.lir_limit, slots);
    }
}

impl Policy for Lirs {
    fn set_capacity(&mut self, capacity: usize) {
        self.lir_limit = capacity.saturating_sub((capacity / 100).max(1));
        self.ghost_limit = self.history.of(capacity);
        self.ghosts.trim(0, self.ghost_limit as u128);
    }

    fn prepare(&mut self, hash: u64, _: usize) {
        self.incoming = self.ghosts.take(hash).map_or(0, |id| self.ghost_accessed[id]);
    }

    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.queues.push(HIR, slot, slots);
        let previous = take(&mut self.incoming);
        self.access(slot, previous, slots);
    }

    fn hit(&mut self, slot: Slot, slots: &mut impl Slots) {
        // As in the authors' simulator, a repeat of the latest access is not a reuse.
        if self.accessed[slot] != self.now {
            self.access(slot, self.accessed[slot], slots);
        }
    }

    fn victim(&mut self, _: &mut impl Slots) -> Option<Slot> {
        self.queues.front(HIR).or(self.queues.front(LIR))
    }

    fn evict(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.queues.remove(slot, slots);
        if self.on_stack(self.accessed[slot])
            && let Some(id) =
                self.ghosts.push_noted(&mut self.ghost_accessed, slot, slots, self.ghost_limit)
        {
            self.ghost_accessed.set(id, self.ghosts.span(), self.accessed[slot]);
            self.ghosts.trim(0, self.ghost_limit as u128);
        }
    }

    entries_are_in!(queues);

    reserves!(queues, accessed);

    fn clear(&mut self) {
        *self = Self { history: self.history, ..Self::default() };
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        self.ghosts.check(self.ghost_limit as u128)?;
        self.queues.check(slots)
    }
}
