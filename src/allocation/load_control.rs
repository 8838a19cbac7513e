//! Curing thrashing by running only the owners whose working sets fit.
//!
//! Denning, "Thrashing: Its Causes and Prevention", 1968.

use alloc::vec::Vec;

use crate::collections::{Links, List};
use crate::slots::Slot;

/// Working sets that do not fit are harmless while fewer accesses than this fault.
pub(super) const HARMLESS_FAULT_RATE: f64 = 0.01;

/// Every owner's number, in the order of its claim to run.
#[derive(Clone, Debug, Default)]
pub(super) struct Line {
    links: Links,
    order: List,
}

impl Line {
    pub(super) fn join(&mut self, id: usize) {
        self.links.cover(id as Slot, (id + 1).next_power_of_two());
        self.links.push_back(&mut self.order, id as Slot);
    }

    pub(super) fn leave(&mut self, id: usize) {
        self.links.remove(&mut self.order, id as Slot);
    }

    /// Sends the owner that has run longest to the back. Every owner reaches the front in turn, and the front
    /// always runs, so nobody starves.
    pub(super) fn advance(&mut self, need: impl Fn(usize) -> usize) {
        if let Some(at) = self.links.iter(&self.order).position(|id| need(id as usize) != 0) {
            (0..=at).for_each(|_| _ = self.links.rotate(&mut self.order));
        }
    }

    /// Admits owners in order while what they need fits in `room`, and always the first. Tells for each whether it
    /// has to wait.
    pub(super) fn admit(
        &self,
        mut room: usize,
        need: impl Fn(usize) -> usize,
    ) -> Vec<(usize, bool)> {
        let mut first = true;
        let judge = |id: Slot| {
            let need = need(id as usize);
            let waits = need > room && !first;
            if !waits && need != 0 {
                (room, first) = (room.saturating_sub(need), false);
            }
            (id as usize, waits)
        };
        self.links.iter(&self.order).map(judge).collect()
    }
}
