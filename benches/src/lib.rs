//! Clockhand beside its peers. A suite is a list of cells, and a cell is one workload with its contenders.
//! `cargo bench` hands them to criterion; `cargo run --release` interleaves them and prints ratios.

pub mod growth;
pub mod keys;
pub mod lsm;
pub mod maps;
pub mod reports;
pub mod suites;

use std::sync::Barrier;
use std::time::{Duration, Instant};

/// Every contender hashes with this. Its seed is fixed, so that a table grows or rehashes at the same insert in each
/// run.
pub type Hasher = foldhash::fast::FixedState;

/// Does about this many operations, and returns the time that exactly so many would take.
pub type Run = Box<dyn FnMut(u64) -> Duration>;

/// One workload. Its contenders are built only when it is measured, since they may be large.
pub struct Cell {
    pub name: String,
    pub build: Box<dyn Fn() -> Vec<(&'static str, Run)>>,
}

impl Cell {
    pub fn new(
        name: impl Into<String>,
        build: impl Fn() -> Vec<(&'static str, Run)> + 'static,
    ) -> Self {
        Self { name: name.into(), build: Box::new(build) }
    }
}

/// The speed of `ours` over that of the fastest of `against`, in each cell that has them.
pub struct Ratio {
    pub ours: &'static str,
    pub against: &'static [&'static str],
}

pub struct Suite {
    pub name: &'static str,
    pub cells: Vec<Cell>,
    /// The first is also shown for each cell.
    pub ratios: &'static [Ratio],
}

/// Times `operation` on the numbers from 0 up, going on where the last run stopped.
pub fn single(mut operation: impl FnMut(usize) + 'static) -> Run {
    let mut next = 0;
    Box::new(move |count| {
        let started = Instant::now();
        // `for_each` would call through a wrapper, which the compiler inlines for some contenders and not for others.
        for position in next..next + count as usize {
            operation(position);
        }
        next += count as usize;
        started.elapsed()
    })
}

pub fn thread_count(threads: usize) -> String {
    format!("{threads} thread{}", if threads == 1 { "" } else { "s" })
}

/// Like `single`, with the operations divided between threads that each have numbers of their own.
pub fn threaded(threads: usize, operation: impl Fn(usize) + Sync + 'static) -> Run {
    let mut next = 0;
    Box::new(move |count| {
        let (each, barrier, first) =
            ((count as usize).div_ceil(threads), Barrier::new(threads), next);
        next += each * threads;
        let work = |thread: usize| {
            barrier.wait();
            let started = Instant::now();
            for position in first + thread * each..first + (thread + 1) * each {
                operation(position);
            }
            (started, Instant::now())
        };
        let spans: Vec<_> = std::thread::scope(|scope| {
            let handles: Vec<_> =
                (0..threads).map(|thread| scope.spawn(move || work(thread))).collect();
            handles.into_iter().map(|handle| handle.join().unwrap()).collect()
        });
        let whole = spans.iter().map(|span| span.1).max().unwrap()
            - spans.iter().map(|span| span.0).min().unwrap();
        whole.mul_f64(count as f64 / (each * threads) as f64)
    })
}
