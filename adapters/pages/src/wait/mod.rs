//! Locks, sleeping and time limits. Nothing here knows of pages.

mod courtesy;
mod patience;
mod primitives;
mod signal;

pub(crate) use courtesy::Courtesy;
pub(crate) use patience::Patience;
pub(crate) use primitives::*;
pub(crate) use signal::{Signal, Wait};
