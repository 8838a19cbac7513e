//! Running policies over a trace.

mod cache;
mod capacity;
mod contender;
mod curve;
mod opt;
mod outcome;
mod steps;
mod target;

use clockhand::policy::Policy;
use rayon::prelude::*;

pub use capacity::Capacity;
pub use contender::Contender;
pub use curve::LruCurve;
pub use outcome::Outcome;
pub use steps::{Step, steps};
pub use target::capacity_for;

use crate::Trace;
use crate::error::Result;

/// Runs any policy over `trace`, from an empty cache.
///
/// A miss inserts its key. A write makes its entry dirty. Writes that the policy schedules are
/// carried out right after the request that caused them.
///
/// # Errors
/// The capacity is in bytes and the trace has no sizes, or the trace cannot be replayed.
pub fn simulate(trace: &Trace, policy: impl Policy, capacity: Capacity) -> Result<Outcome> {
    cache::run(trace, policy, capacity, &|_| {}, |_| {})
}

/// Runs every contender at every capacity, on all cores. There is a row for each capacity, with an
/// outcome for each contender.
///
/// `progress` is called, from any thread, with each number of requests just simulated.
///
/// # Errors
/// As for [`simulate`], or OPT is asked for and the trace has 2³² − 1 requests or more.
pub fn compare(
    trace: &Trace,
    contenders: &[Contender],
    capacities: &[Capacity],
    progress: impl Fn(u64) + Sync,
) -> Result<Vec<Vec<Outcome>>> {
    // A run has one core and its caches to itself, and only as many runs as cores hold memory.
    let row = |&capacity| {
        let run = |contender: &Contender| contender.run(trace, capacity, &progress);
        contenders.par_iter().with_max_len(1).map(run).collect()
    };
    capacities.par_iter().with_max_len(1).map(row).collect()
}
