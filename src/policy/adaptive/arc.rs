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
        let list = if self.incoming.take().is_some() { AGAIN } else { ONCE };
        self.directory.insert(list, slot, slots);
    }

    #[inline]
    fn hit(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.directory.t.move_to(AGAIN, slot, slots);
    }

    #[inline(always)]
    fn victim(&mut self, _: &mut impl Slots) -> Option<Slot> {
        let Directory { p, t, .. } = &self.directory;
        let t1 = t.weight(ONCE) as f64;
        let from = if t1 > *p || (t1 == *p && self.incoming == Some(AGAIN)) { ONCE } else { AGAIN };
        t.front(from).or(t.front(1 - from))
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
}
