//! Which entries have pin guards.

use alloc::collections::BTreeMap;

use crate::policy::Slot;

/// A guard names its entry by a serial number. So it finds the entry after a move, and cannot unpin a later one.
#[derive(Default)]
pub(super) struct Guards {
    serials: BTreeMap<Slot, u64>,
    slots: BTreeMap<u64, Slot>,
}

impl Guards {
    /// The entry's serial number, which is `unused` if it had none.
    pub(super) fn name(&mut self, slot: Slot, unused: u64) -> u64 {
        let serial = *self.serials.entry(slot).or_insert(unused);
        self.slots.insert(serial, slot);
        serial
    }

    pub(super) fn find(&self, serial: u64) -> Option<Slot> {
        self.slots.get(&serial).copied()
    }

    #[inline]
    pub(super) fn forget(&mut self, slot: Slot) -> Option<u64> {
        self.serials.remove(&slot).inspect(|serial| _ = self.slots.remove(serial))
    }

    pub(super) fn slots(&self) -> impl Iterator<Item = Slot> {
        self.slots.values().copied()
    }
}
