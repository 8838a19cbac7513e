//! What `auto` keeps about an entry, in four bytes.

const TURNS: u32 = 0b011;
const HAD_DIRTY_TURN: u32 = 0b100;
const TIME_SHIFT: u32 = 3;

/// When an entry of main was last found in use, and how many more times the hand will pass it while it is idle.
/// Time wraps at 2²⁹, which at worst delays the admission of a returning key.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Standing(u32);

impl Standing {
    /// Outside main, an entry has one of these two instead.
    pub(super) const ON_TRIAL: Self = Self(0);
    pub(super) const IN_BURST: Self = Self(1);

    /// `turns` is at most 3.
    #[inline]
    pub(super) fn new(now: u64, turns: u32) -> Self {
        Self((now as u32) << TIME_SHIFT | turns)
    }

    #[inline]
    pub(super) fn age(self, now: u64) -> u64 {
        (Self::new(now, 0).0.wrapping_sub(self.0 >> TIME_SHIFT << TIME_SHIFT) >> TIME_SHIFT).into()
    }

    /// The standing after the hand has found the entry idle, or `None` if it has no turn left.
    #[inline]
    pub(super) fn after_idle_turn(self, dirty: bool) -> Option<Self> {
        if self.0 & TURNS != 0 {
            return Some(Self(self.0 - 1));
        }
        (dirty && self.0 & HAD_DIRTY_TURN == 0).then_some(Self(self.0 | HAD_DIRTY_TURN))
    }
}
