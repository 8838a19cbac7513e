//! NFU and aging: counters that sample the reference bit at each tick.

use super::ticker::Ticker;
use crate::collections::{Column, Heap};
use crate::policy::prelude::*;

/// `nfu`: not frequently used. Each tick adds an entry's reference bit to its counter, and the
/// smallest counter leaves, oldest first among equals. O(log c).
///
/// Entries are ranked as the next tick would leave them, so a newcomer's first access counts.
#[derive(Clone, Debug, Default)]
pub struct Nfu(Sampled);

/// `aging`: each tick shifts an entry's counter right and puts its reference bit on top. The
/// smallest counter leaves, oldest first among equals. O(log c).
///
/// Entries are ranked as the next tick would leave them, so a newcomer's first access counts.
#[derive(Clone, Debug)]
pub struct Aging(Sampled);

impl Default for Aging {
    fn default() -> Self {
        Self(Sampled { shift: 1, ..Sampled::default() }).bits(8)
    }
}

impl Nfu {
    /// The accesses between ticks, at least 1. The default is the number of entries held.
    #[must_use]
    pub fn tick(self, accesses: u64) -> Self {
        Self(Sampled { ticker: Ticker::every(accesses), ..self.0 })
    }

    settings!(|policy| { tick: policy.0.ticker.period() });
}

impl Aging {
    /// The accesses between ticks, at least 1. The default is the number of entries held.
    #[must_use]
    pub fn tick(self, accesses: u64) -> Self {
        Self(Sampled { ticker: Ticker::every(accesses), ..self.0 })
    }

    /// The counter's width, clamped to 1–64. The default is 8.
    #[must_use]
    pub fn bits(self, bits: u32) -> Self {
        Self(Sampled { position: bits.clamp(1, 64) - 1, ..self.0 })
    }

    settings!(|policy| { tick: policy.0.ticker.period(), bits: Some(policy.0.position + 1) });
}

delegate_policy!(Nfu, Aging);

#[derive(Clone, Debug, Default)]
struct Sampled {
    /// A tick shifts the counter right by `shift`, and adds the reference bit at `position`.
    shift: u32,
    position: u32,
    ticker: Ticker,
    arrivals: u64,
    referenced: Column<bool>,
    /// Keyed by the counter as the next tick will leave it, then by arrival.
    ranks: Heap,
}

impl Sampled {
    fn advance(&mut self) {
        if self.ticker.advance(self.ranks.len()) {
            self.ranks.update_all(|slot, (counter, arrival)| {
                self.referenced[slot] = false;
                (counter >> self.shift, arrival)
            });
        }
    }
}

impl Policy for Sampled {
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.arrivals += 1;
        self.referenced.set(slot, slots.span(), true);
        self.ranks.push(slot, slots.span(), (1 << self.position, self.arrivals));
        self.advance();
    }

    fn hit(&mut self, slot: Slot, _: &mut impl Slots) {
        if !core::mem::replace(&mut self.referenced[slot], true) {
            let (counter, arrival) = self.ranks.key(slot);
            self.ranks.update(slot, (counter + (1 << self.position), arrival));
        }
        self.advance();
    }

    fn victim(&mut self, _: &mut impl Slots) -> Option<Slot> {
        self.ranks.min()
    }

    fn remove(&mut self, slot: Slot, _: &mut impl Slots) {
        self.ranks.remove(slot);
    }

    reserves!(referenced, ranks);

    fn clear(&mut self) {
        *self = Self {
            shift: self.shift,
            position: self.position,
            ticker: self.ticker.restarted(),
            ..Self::default()
        };
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        ensure(self.ranks.is_sound(), "the order of counters is broken")?;
        check_members(self.ranks.iter(), slots)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Replacer;

    #[test]
    fn aging_reaches_the_textbook_ages() {
        let mut frames = Replacer::new(7, Aging::default().tick(u64::MAX));
        (0..7).for_each(|page| assert_eq!(frames.insert(page, 1, (), drop), Ok(page as Slot)));
        let tick = |policy: &mut Sampled| {
            policy.ticker = Ticker::every(1);
            policy.advance();
            policy.ticker = Ticker::every(u64::MAX);
        };
        // Let the accesses that loaded the pages age away.
        (0..7).for_each(|_| tick(&mut frames.policy_mut().0));
        for bits in ["1100111", "1000101", "1111010", "0111000"] {
            tick(&mut frames.policy_mut().0);
            (0..)
                .zip(bits.bytes())
                .filter(|&(_, bit)| bit == b'1')
                .for_each(|(slot, _)| frames.hit(slot));
        }
        let ages: [u64; 7] =
            core::array::from_fn(|slot| frames.policy().0.ranks.key(slot as Slot).0);
        assert_eq!(ages, [112, 208, 192, 192, 48, 80, 48]);
    }
}
