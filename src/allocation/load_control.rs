//! Detecting thrashing, and curing it by running only the owners whose working sets fit.
//!
//! Denning, "Thrashing: Its Causes and Prevention", 1968.

use super::{Budget, Owner};

/// Working sets that do not fit are harmless while fewer accesses than this fault.
const HARMLESS_FAULT_RATE: f64 = 0.01;

impl Owner {
    /// The frames that it needs to run, beyond those reserved for it.
    fn need(&self) -> usize {
        if self.usage.idle {
            0
        } else {
            self.usage.working_set.min(self.max).saturating_sub(self.min)
        }
    }
}

impl Budget {
    /// Whether the running owners' working sets do not fit, and one of them faults because of it.
    pub fn is_thrashing(&self) -> bool {
        let mut running = self.iter().map(|(_, owner)| owner).filter(|owner| !owner.suspended);
        running.clone().map(Owner::need).fold(0, usize::saturating_add) > self.unreserved()
            && running.any(|owner| owner.fault_rate > HARMLESS_FAULT_RATE)
    }

    /// If anyone is suspended, sends the owner that has run longest to the back of the line. Every
    /// owner reaches the front in turn, and the front always runs, so nobody starves.
    pub fn end_turn(&mut self) {
        let waiting = self.iter().any(|(_, owner)| owner.suspended);
        let Some(mut line) = self.line.take() else { return };
        if waiting && let Some(at) = line.iter().position(|&id| self[id].need() != 0) {
            line.rotate_left(at + 1);
        }
        self.line = Some(line);
    }

    /// Admits owners in the order of the line while their working sets fit, and always the first.
    pub(super) fn choose_balance_set(&mut self) {
        let Some(line) = self.line.take() else { return };
        let (mut room, mut first) = (self.unreserved(), true);
        for &id in &line {
            let owner = self.owner_mut(id);
            let need = owner.need();
            owner.suspended = need > room && !first;
            if !owner.suspended && need != 0 {
                (room, first) = (room.saturating_sub(need), false);
            }
        }
        self.line = Some(line);
    }

    fn unreserved(&self) -> usize {
        self.frames - self.iter().map(|(_, owner)| owner.min).sum::<usize>()
    }
}

#[cfg(test)]
mod tests {
    use alloc::vec::Vec;

    use crate::allocation::{Allocator, Budget, Usage};

    fn loaded(working_sets: &[usize], load_control: bool) -> Budget {
        let mut budget = Budget::new(100, Allocator::Global, load_control).unwrap();
        for &working_set in working_sets {
            let id = budget.add_owner();
            budget
                .report(id, Usage { working_set, accesses: 1000, faults: 300, ..Usage::default() });
        }
        budget.rebalance();
        budget
    }

    #[test]
    fn thrashing_means_that_the_working_sets_do_not_fit() {
        assert!(!loaded(&[50, 50], false).is_thrashing());
        assert!(loaded(&[50, 51], false).is_thrashing());
        assert!(!loaded(&[50, 51], true).is_thrashing());
    }

    #[test]
    fn every_owner_gets_a_turn_even_one_that_can_never_fit() {
        let mut budget = loaded(&[40, 40, 500, 40], true);
        let mut turns = Vec::new();
        for _ in 0..5 {
            turns.push(
                budget
                    .iter()
                    .filter(|(_, owner)| !owner.suspended)
                    .map(|(id, _)| id)
                    .collect::<Vec<_>>(),
            );
            budget.end_turn();
            budget.rebalance();
        }
        assert_eq!(turns, [&[0, 1][..], &[1, 3], &[2], &[0, 3], &[0, 1]]);
    }
}
