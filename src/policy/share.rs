//! Fractions of a capacity.

use core::fmt;

const MILLION: u64 = 1_000_000;

/// A multiple of the capacity, in millionths, so that 0.1 of 30 is exactly 3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Share(u64);

impl Share {
    /// The largest multiple that a setting may ask for.
    pub(crate) const MAX: f64 = 100.0;

    /// Clamps `multiple` to `0..=max`; NaN counts as 0.
    pub(crate) const fn new(multiple: f64, max: f64) -> Self {
        Self((multiple.clamp(0.0, max) * MILLION as f64 + 0.5) as u64)
    }

    pub(crate) const fn percent(percent: u64) -> Self {
        Self(percent * (MILLION / 100))
    }

    /// This share of `whole`, rounded down and saturating.
    #[inline]
    pub(crate) fn of(self, whole: usize) -> usize {
        let (millions, rest) = (whole as u64 / MILLION, whole as u64 % MILLION);
        let part = millions.saturating_mul(self.0).saturating_add(rest * self.0 / MILLION);
        usize::try_from(part).unwrap_or(usize::MAX)
    }
}

/// Writes a decimal from which `new` makes the same share.
impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (self.0 as f64 / MILLION as f64).fmt(f)
    }
}
