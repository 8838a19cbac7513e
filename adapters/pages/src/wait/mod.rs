//! Locks, sleeping and time limits. Nothing here knows of pages.

mod alarms;
mod courtesy;
mod patience;
mod primitives;
mod results;
mod signal;
mod waking;

pub(crate) use alarms::{Alarms, doze};
pub(crate) use courtesy::Courtesy;
pub(crate) use patience::Patience;
pub(crate) use primitives::*;
pub(crate) use results::{Promise, Results};
pub(crate) use signal::{Signal, Wait};
pub(crate) use waking::is_waking;
