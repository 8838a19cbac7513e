//! The latency of the tree's operations while a checkpoint runs.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::sleep;
use std::time::{Duration, Instant};

use clockhand_pages::PagedFile;

use super::tree::Tree;
use super::ycsb::{Data, Workload};
use super::{Memory, ours};
use crate::reports::{header, row};
use crate::suites::ScratchFile;
use crate::thread_count;

/// With more threads than cores, the tail would show the scheduler, and the log would fall ever further behind.
const THREADS: [usize; 2] = [1, 2];
const ROUNDS: usize = 3;
const QUIET: Duration = Duration::from_millis(600);
const COMMIT_INTERVAL: Duration = Duration::from_millis(10);
const PAUSE: Duration = Duration::from_millis(4);

/// The sorted times of the operations of one phase, and how long it took.
struct Phase(Vec<Duration>, Duration);

impl Phase {
    /// Runs workload A for as long as `beside` takes. Another thread commits, so no operation waits for the log.
    fn run(
        tree: &Tree<PagedFile>,
        data: &Data,
        threads: usize,
        seed: usize,
        beside: impl FnOnce(),
    ) -> Self {
        let (done, started) = (&AtomicBool::new(false), Instant::now());
        let work = |thread: usize| {
            let first = clockhand::internal::mix((seed * threads + thread) as u64) as u32 as usize;
            let time = |position| {
                let started = Instant::now();
                Workload::A.operate(tree, data, position);
                started.elapsed()
            };
            Vec::from_iter((first..).take_while(|_| !done.load(Relaxed)).map(time))
        };
        std::thread::scope(|scope| {
            let workers = Vec::from_iter((0..threads).map(|at| scope.spawn(move || work(at))));
            scope.spawn(|| {
                while !done.load(Relaxed) {
                    sleep(COMMIT_INTERVAL);
                    tree.commit().unwrap();
                }
            });
            beside();
            done.store(true, Relaxed);
            let length = started.elapsed();
            let mut times = Vec::from_iter(workers.into_iter().flat_map(|one| one.join().unwrap()));
            times.sort_unstable();
            Self(times, length)
        })
    }

    fn micros(&self, quantile: f64) -> f64 {
        self.0[(self.0.len() as f64 * quantile) as usize].as_secs_f64() * 1e6
    }

    fn rate(&self) -> f64 {
        self.0.len() as f64 / self.1.as_secs_f64()
    }
}

/// Phases with no checkpoint alternate with phases that last for one. Each figure is the median over the rounds.
pub fn checkpoints() {
    header(
        "YCSB A and a paced checkpoint",
        [
            "99% without, µs",
            "99% during, µs",
            "99%, ratio",
            "99.9%, ratio",
            "throughput",
            "pages",
            "ms",
        ],
    );
    let data = Data::with_values_of(120);
    // Beyond memory, the checkpoint shares the disk with the misses, so it takes smaller steps.
    for (memory, step, name) in
        [(Memory::Ample, 512, "in memory"), (Memory::Tenth, 8, "10× memory")]
    {
        for threads in THREADS {
            let tree = ours(data, memory, ScratchFile::new(0).device());
            memory.fill(&tree.pool);
            Phase::run(&tree, data, 16, 0, || sleep(QUIET));
            let round = |round: usize| {
                let quiet = Phase::run(&tree, data, threads, 2 * round + 100, || sleep(QUIET));
                let pages = tree.pool.stats().unwrap().dirty;
                let busy = Phase::run(&tree, data, threads, 2 * round + 101, || {
                    tree.checkpoint(step, || sleep(PAUSE)).unwrap();
                });
                [
                    quiet.micros(0.99),
                    busy.micros(0.99),
                    busy.micros(0.99) / quiet.micros(0.99),
                    busy.micros(0.999) / quiet.micros(0.999),
                    busy.rate() / quiet.rate(),
                    pages as f64,
                    busy.1.as_secs_f64() * 1e3,
                ]
            };
            let mut rounds: [_; ROUNDS] = std::array::from_fn(round);
            let formats = [(1, ""), (1, ""), (2, "×"), (2, "×"), (2, "×"), (0, ""), (0, "")];
            let medians = formats.into_iter().enumerate().map(|(column, (digits, unit))| {
                rounds.sort_by(|a, b| a[column].total_cmp(&b[column]));
                format!("{:.digits$}{unit}", rounds[ROUNDS / 2][column])
            });
            row(&format!("{name}, {}", thread_count(threads)), medians);
        }
    }
}
