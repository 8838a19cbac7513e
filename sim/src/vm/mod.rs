//! A virtual-memory system: processes that share a processor, a TLB, frames and a disk.
//!
//! It runs the policies and [`Allocator`]s of the real caches. Time is
//! simulated, so a run gives the same [`Report`] everywhere.
//!
//! ```
//! use clockhand_sim::{Trace, TraceOptions, Workload, vm};
//!
//! let workload: Workload = "loop:keys=100:requests=100k".parse()?;
//! let trace = Trace::collect("job", workload.accesses(), &TraceOptions::default())?;
//! let processes = vec![vm::Process::new(&trace); 4];
//!
//! let mut machine = vm::Machine::new(220);
//! let thrashing = vm::run(&machine, &processes, |_| {})?;
//! machine.load_control = true;
//! let controlled = vm::run(&machine, &processes, |_| {})?;
//! assert!(controlled.throughput() > 10.0 * thrashing.throughput());
//! # Ok::<(), clockhand_sim::Error>(())
//! ```

mod hardware;
mod machine;
mod memory;
mod page;
pub(crate) mod process;
mod report;
mod scheduler;

#[doc(inline)]
pub use clockhand::allocation::Allocator;
pub use machine::{Bits, Costs, Machine, PageTable, Tlb, ZeroFill};
pub use process::Process;
pub use report::{Counts, ProcessReport, Report, Sample};

use crate::error::Result;

/// Starts all `processes` at once on an empty `machine`, and runs each to the end of its trace.
///
/// `progress` is called with each number of accesses just simulated.
///
/// # Errors
/// The settings contradict each other or the traces, a trace is sampled or has a warm-up, there are
/// more than 4,096 processes or 100 million pages, or a trace cannot be replayed.
pub fn run(machine: &Machine, processes: &[Process<'_>], progress: impl Fn(u64)) -> Result<Report> {
    machine.check()?;
    process::check(processes)?;
    scheduler::Scheduler::new(machine, processes)?.run(&progress)
}
