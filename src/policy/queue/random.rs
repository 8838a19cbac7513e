use crate::collections::{Column, SplitMix};
use crate::policy::prelude::*;

/// `random`: evicts an entry picked uniformly. The same seed gives the same victims.
#[derive(Clone, Debug, Default)]
pub struct Random {
    seed: u64,
    generator: SplitMix,
    /// The first `len` are the tracked slots, in no order.
    members: Column<Slot>,
    positions: Column<u32>,
    len: u32,
}

impl Random {
    /// Seeds the generator. The default is 0.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, generator: SplitMix(seed), ..self }
    }

    settings!(|policy| { seed: Some(policy.seed) });
}

impl Policy for Random {
    // The mark is never read, but it spares shared owners from reporting hits.
    const HITS: Hits = Hits::BIT;

    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.members.set(self.len, slots.span(), slot);
        self.positions.set(slot, slots.span(), self.len);
        self.len += 1;
    }

    fn victim(&mut self, _: &mut impl Slots) -> Option<Slot> {
        (self.len > 0).then(|| self.members[self.generator.below(self.len as usize) as u32])
    }

    fn remove(&mut self, slot: Slot, _: &mut impl Slots) {
        self.len -= 1;
        let (hole, last) = (self.positions[slot], self.members[self.len]);
        self.members[hole] = last;
        self.positions[last] = hole;
    }

    reserves!(members, positions);

    fn clear(&mut self) {
        *self = Self::default().seed(self.seed);
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        ensure(
            (0..self.len).all(|at| self.positions[self.members[at]] == at),
            "a position is out of step",
        )?;
        check_members((0..self.len).map(|at| self.members[at]), slots)
    }
}
