use super::ticker::Ticker;
use crate::collections::Queues;
use crate::policy::prelude::*;

/// The four classes, lowest first. An entry is filed as clean until a search finds it dirty.
const IDLE: usize = 0;
const IDLE_DIRTY: usize = 1;
const REFERENCED: usize = 2;
const REFERENCED_DIRTY: usize = 3;

/// `nru`: not recently used. Entries fall into four classes by (referenced, dirty), and the victim
/// is the longest-standing member of the lowest. A tick clears the referenced bits.
///
/// An entry that was found dirty counts as dirty until its next hit or the next tick.
#[derive(Clone, Debug, Default)]
pub struct Nru {
    ticker: Ticker,
    classes: Queues<4>,
}

impl Nru {
    /// The accesses between ticks, at least 1. The default is the number of entries held.
    #[must_use]
    pub fn tick(self, accesses: u64) -> Self {
        Self { ticker: Ticker::every(accesses), ..self }
    }

    settings!(|policy| { tick: policy.ticker.period() });

    fn advance(&mut self, slots: &impl Slots) {
        if self.ticker.advance(self.classes.total_len()) {
            for class in [IDLE_DIRTY, REFERENCED_DIRTY, REFERENCED] {
                while let Some(slot) = self.classes.front(class) {
                    self.classes.move_to(IDLE, slot, slots);
                }
            }
        }
    }
}

impl Policy for Nru {
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.classes.push(REFERENCED, slot, slots);
        self.advance(slots);
    }

    fn hit(&mut self, slot: Slot, slots: &mut impl Slots) {
        if self.classes.home(slot) != REFERENCED {
            self.classes.move_to(REFERENCED, slot, slots);
        }
        self.advance(slots);
    }

    fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
        [(IDLE, IDLE_DIRTY), (REFERENCED, REFERENCED_DIRTY)].into_iter().find_map(
            |(clean, dirty)| {
                while let Some(slot) = self.classes.front(clean) {
                    if !slots.is_dirty(slot) {
                        return Some(slot);
                    }
                    self.classes.move_to(dirty, slot, slots);
                }
                self.classes.front(dirty)
            },
        )
    }

    entries_are_in!(classes);

    reserves!(classes);

    fn clear(&mut self) {
        *self = Self { ticker: self.ticker.restarted(), ..Self::default() };
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        self.classes.check(slots)
    }
}
