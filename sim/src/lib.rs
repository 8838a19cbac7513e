//! Compares cache-replacement policies on real traces and synthetic workloads. This is the library
//! under the `clockhand` command. It runs the same [`Policy`](clockhand::policy::Policy) values that
//! the caches run, so it can also score a policy of your own.
//!
//! A [`Trace`] is read from a file or made from a [`Workload`], once. [`simulate`] runs one policy
//! over it, [`compare`] runs many on all cores, and [`LruCurve`] gives LRU's misses at every capacity.
//! [`vm`] runs traces as processes on a whole virtual-memory system.
//!
//! ```
//! use clockhand::policy::{Lru, Sieve};
//! use clockhand_sim::{Capacity, Trace, TraceOptions, Workload, simulate};
//!
//! let workload: Workload = "zipf:keys=10k:requests=100k + scan".parse()?;
//! let trace = Trace::collect("mixed", workload.accesses(), &TraceOptions::default())?;
//! let lru = simulate(&trace, Lru::default(), Capacity::Entries(500))?;
//! let sieve = simulate(&trace, Sieve::default(), Capacity::Entries(500))?;
//! assert!(sieve.misses < lru.misses);
//! # Ok::<(), clockhand_sim::Error>(())
//! ```
#![warn(clippy::unwrap_used)]

mod error;
mod quantity;
mod simulation;
mod trace;
pub mod vm;
mod workload;

pub use error::Error;
pub use simulation::{Capacity, Contender, LruCurve, Outcome, compare, simulate};
pub use trace::{Access, Format, Trace, TraceOptions};
pub use workload::Workload;

/// Parts shared with the command. Not public API: anything here may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::quantity::{parse_bytes, parse_count, parse_nanoseconds, parse_share};
    pub use crate::simulation::{Step, capacity_for, steps};
    pub use crate::trace::Request;
    pub use crate::vm::process::{MAX_PROCESSES, common_page_size};
    pub use crate::workload::{COMMON_OPTIONS, PATTERNS};
}
