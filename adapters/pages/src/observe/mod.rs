//! What an operator can see: statistics, the live miss-ratio curve and the access trace.

mod curve;
mod monitor;
mod recorder;
mod stats;

pub use curve::MissRatioCurve;
pub(crate) use monitor::{Counter, Monitor};
pub use stats::{FileStats, Stats};
