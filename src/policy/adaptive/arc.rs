use super::directory::{AGAIN, Directory, ONCE};
use crate::policy::prelude::*;

/// `arc`: two LRU lists, for keys seen once (T1) and again (T2), each with a list of ghosts (B1,
/// B2). A hit on a ghost shows which list was too short, and moves the target size of T1.
///
/// Megiddo and Modha, "ARC: A Self-Tuning, Low Overhead Replacement Cache", FAST 2003. The target is
/// a real number. With weights, each step of the target is multiplied by the entry's weight.
#[derive(Clone, Debug, Default)]
pub struct AdaptiveReplacement {
    directory: Directory,
    /// The ghost list in which the incoming key was found.
    incoming: Option<usize>,
}

impl AdaptiveReplacement {
    /// The paper's REPLACE: the list whose oldest entry leaves.
    #[inline(always)]
    fn losing_list(&self) -> usize {
        let Directory { p, t, .. } = &self.directory;
        let t1 = t.weight(ONCE) as f64;
        let from = if t1 > *p || (t1 == *p && self.incoming == Some(AGAIN)) { ONCE } else { AGAIN };
        if t.len(from) == 0 { 1 - from } else { from }
    }

    #[inline(always)]
    fn newcomers_list(&self) -> usize {
        if self.incoming.is_some() { AGAIN } else { ONCE }
    }
}

impl Policy for AdaptiveReplacement {
    fn set_capacity(&mut self, capacity: usize) {
        self.directory.set_capacity(capacity);
    }

    #[inline(always)]
    fn prepare(&mut self, hash: u64, weight: usize) {
        self.incoming = self.directory.adapt(hash, weight);
    }

    #[inline(always)]
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.directory.insert(self.newcomers_list(), slot, slots);
        self.incoming = None;
    }

    #[inline(always)]
    fn hit(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.directory.t.move_to(AGAIN, slot, slots);
    }

    #[inline(always)]
    fn victim(&mut self, _: &mut impl Slots) -> Option<Slot> {
        self.directory.t.front(self.losing_list())
    }

    #[inline(always)]
    fn evict(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.directory.evict(slot, slots);
    }

    entries_are_in!(directory.t);

    reserves!(directory.t);

    fn clear(&mut self) {
        *self = Self::default();
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        self.directory.check(slots)
    }

    #[inline(always)]
    fn exchange<E: Exchange>(&mut self, hash: u64, slots: E) -> Option<E::Departed> {
        self.prepare(hash, 1);
        // Constant lists let the processor run ahead of the stores to their ends.
        let departed = match (self.losing_list(), self.newcomers_list()) {
            (ONCE, to) => self.directory.exchange(ONCE, to, hash, slots),
            (_, to) => self.directory.exchange(AGAIN, to, hash, slots),
        }?;
        self.incoming = None;
        Some(departed)
    }
}
