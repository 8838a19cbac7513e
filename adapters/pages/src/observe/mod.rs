//! What an operator can see: statistics, the live miss-ratio curve and the access trace.

mod curve;
mod recorder;
mod stats;

pub(crate) use curve::CurveSampler;
pub use curve::MissRatioCurve;
pub(crate) use recorder::Recorder;
pub use stats::{FileStats, Stats};
