use core::fmt;

/// How frames are divided between owners: files in a page cache, or processes.
///
/// Every allocator but `Global` gives each owner a share. When no frame is free, an owner at or above
/// its share replaces its own pages, and one below takes from an owner above. Shares respect each
/// owner's limits, and an unused share is lent out.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "kebab-case")
)]
#[non_exhaustive]
pub enum Allocator {
    /// No shares: the policy picks a victim among all pages.
    #[default]
    Global,
    /// The same share for each owner.
    Equal,
    /// Shares in proportion to the owners' sizes.
    Proportional,
    /// Shares in proportion to the owners' priorities.
    Priority,
    /// Shares in proportion to the working sets, so owners above theirs are trimmed first.
    WorkingSet,
    /// An owner's share grows while it faults more often than `upper`, and shrinks while it faults
    /// less often than `lower`.
    FaultFrequency {
        /// Faults per access.
        lower: f64,
        /// Faults per access.
        upper: f64,
    },
}

impl Allocator {
    /// Whether the shares depend on measurements of the owners' accesses. Not public API.
    #[doc(hidden)]
    pub fn is_measured(&self) -> bool {
        matches!(self, Self::WorkingSet | Self::FaultFrequency { .. })
    }
}

/// Frame limits that cannot be met. Nothing was changed.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum LimitError {
    /// The maximum is 0, or below the minimum.
    #[non_exhaustive]
    EmptyRange {
        /// The minimum asked for.
        min: usize,
        /// The maximum asked for.
        max: usize,
    },
    /// The minimums add up to more frames than there are.
    #[non_exhaustive]
    Overcommitted {
        /// The sum of the minimums.
        reserved: usize,
        /// The frames in all.
        frames: usize,
    },
    /// The fault-frequency thresholds are not in order within 0–1.
    #[non_exhaustive]
    Thresholds,
}

impl fmt::Display for LimitError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::EmptyRange { min, max } => {
                write!(
                    f,
                    "cannot keep {min} frames and hold at most {max}: the maximum must be at least 1 and at least the minimum"
                )
            }
            Self::Overcommitted { reserved, frames } => {
                write!(
                    f,
                    "the minimums would reserve {reserved} frames of {frames}: lower one, or add frames"
                )
            }
            Self::Thresholds => {
                f.write_str("fault-frequency thresholds must satisfy 0 <= lower <= upper <= 1")
            }
        }
    }
}

impl core::error::Error for LimitError {}
