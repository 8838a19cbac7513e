//! A queue for each device, and the threads that serve it. Nothing here knows of pages.

mod activity;
mod job;
mod queue;
#[cfg(all(target_os = "linux", not(any(clockhand_portable, loom))))]
mod ring;
#[cfg(not(all(target_os = "linux", not(any(clockhand_portable, loom)))))]
#[path = "no_ring.rs"]
mod ring;
mod workers;

pub use activity::Latencies;
pub(crate) use job::{Call, Job, Outcome, Transfer};
pub(crate) use queue::Queue;
pub(crate) use workers::Workers;
