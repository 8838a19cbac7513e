//! The result of a structural self-check.

use core::fmt;

/// A broken invariant, found by a `check_invariants` method. It means a bug in a cache or policy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct InvariantError(&'static str);

impl InvariantError {
    /// An error that says what is broken, for your own [`check_invariants`](crate::policy::Policy::check_invariants).
    pub const fn new(what: &'static str) -> Self {
        Self(what)
    }
}

impl fmt::Display for InvariantError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "broken cache invariant: {}", self.0)
    }
}

impl core::error::Error for InvariantError {}

/// Fails with `otherwise` unless the invariant `holds`.
pub(crate) fn ensure(holds: bool, otherwise: &'static str) -> Result<(), InvariantError> {
    if holds { Ok(()) } else { Err(InvariantError(otherwise)) }
}
