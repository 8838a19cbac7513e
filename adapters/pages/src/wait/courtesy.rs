//! How long newcomers stand back for a thread that waits for guards to go.
//!
//! A waiting writer or truncation needs newcomers to stand back, or it could starve. But a newcomer may itself hold
//! the guard that is waited for, or one that its holder needs, and then nobody would move. The cache cannot see every
//! such cycle. So the waiter's time is divided into periods that double in length. Newcomers stand back for the first
//! three quarters of each, and pass in the last. The waiter gets in once a period is longer than guards are held, and
//! a program with a cycle goes on at a quarter of its speed.

use std::time::Duration;

const FIRST_PERIOD: Duration = Duration::from_millis(4);
/// A short wait limit shortens the periods, so that it still spans several.
const PERIODS_IN_LIMIT: u32 = 16;
/// A newcomer that is not known to hold any guard stands back for this many whole periods.
const STRICT_PERIODS: u32 = 4;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Courtesy {
    first_period: Duration,
    may_hold_guard: bool,
}

impl Courtesy {
    pub(crate) fn new(wait_limit: Duration, may_hold_guard: bool) -> Self {
        Self { first_period: FIRST_PERIOD.min(wait_limit / PERIODS_IN_LIMIT), may_hold_guard }
    }

    pub(crate) fn or_holding(self, may_hold_guard: bool) -> Self {
        Self { may_hold_guard: self.may_hold_guard || may_hold_guard, ..self }
    }

    /// How much longer to stand back for one who has `waited` so long. `None` means to pass now.
    pub(crate) fn remaining(self, waited: Duration) -> Option<Duration> {
        // A model checker has no time to wait out.
        if cfg!(loom) && self.may_hold_guard {
            return None;
        }
        let strict = if self.may_hold_guard { 0 } else { STRICT_PERIODS };
        let periods = (waited.as_nanos() / self.first_period.as_nanos() + 1).ilog2();
        let length = self.first_period * (1 << periods.clamp(strict, 30));
        let opening = length * 2 - self.first_period - length / 4;
        opening.checked_sub(waited).filter(|left| !left.is_zero())
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn newcomers_pass_in_the_last_quarter_of_periods_that_double() {
        let openings = |may_hold_guard| {
            let courtesy = Courtesy::new(Duration::from_secs(1), may_hold_guard);
            let passes =
                |&millis: &u64| courtesy.remaining(Duration::from_millis(millis)).is_none();
            Vec::from_iter((0..130).filter(passes))
        };
        let expected = [3..4, 10..12, 24..28, 52..60, 108..124];
        assert_eq!(openings(true), Vec::from_iter(expected.into_iter().flatten()));
        assert_eq!(openings(false), Vec::from_iter(108..124));
    }
}
