//! Prints the ratio tables. Arguments name the suites and reports to run; with none it runs them all.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::time::Duration;

use clockhand_benches::reports::{self, header, row};
use clockhand_benches::{Ratio, Run, Suite, growth, lsm, suites};
use rand::{SeedableRng, rngs::SmallRng, seq::SliceRandom};

const ROUNDS: usize = 21;
const ROUND: Duration = Duration::from_millis(60);

thread_local!(static HELD: Cell<isize> = const { Cell::new(0) });

struct Counting;

// SAFETY: it forwards to the system allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HELD.set(HELD.get() + layout.size() as isize);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HELD.set(HELD.get() - layout.size() as isize);
        unsafe { System.dealloc(pointer, layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        HELD.set(HELD.get() + size as isize - layout.size() as isize);
        unsafe { System.realloc(pointer, layout, size) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Each contender's nanoseconds an operation, in each round.
type Times = Vec<(&'static str, Vec<f64>)>;

/// The contenders take turns, in a new order each round. What ran before changes a turn's time by several percent,
/// so a fixed order would charge that to the same contender throughout.
fn measure(mut contenders: Vec<(&'static str, Run)>) -> Times {
    let count_for = |run: &mut Run| {
        let estimate = |run: &mut Run, count: u64| {
            (count as f64 * ROUND.div_duration_f64(run(count))) as u64 + 1
        };
        let first = estimate(run, 2000);
        estimate(run, first)
    };
    let counts: Vec<u64> = contenders.iter_mut().map(|(_, run)| count_for(run)).collect();
    let mut samples = vec![Vec::new(); counts.len()];
    let (mut order, mut random) = (Vec::from_iter(0..counts.len()), SmallRng::seed_from_u64(1));
    for _ in 0..ROUNDS {
        order.shuffle(&mut random);
        for &at in &order {
            let run = &mut contenders[at].1;
            samples[at].push(run(counts[at]).as_secs_f64() * 1e9 / counts[at] as f64);
        }
    }
    contenders.iter().map(|contender| contender.0).zip(samples).collect()
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn rounds<'a>(cell: &'a Times, name: &str) -> Option<&'a Vec<f64>> {
    cell.iter().find(|times| times.0 == name).map(|times| &times.1)
}

fn time(cell: &Times, name: &str) -> Option<f64> {
    rounds(cell, name).cloned().map(median)
}

/// Ours against the fastest peer. They are compared round by round, because the machine's own speed drifts.
fn speed(cell: &Times, ratio: &Ratio) -> Option<f64> {
    let peers = ratio.against.iter().filter_map(|&name| Some((name, time(cell, name)?)));
    let (fastest, _) = peers.min_by(|a, b| a.1.total_cmp(&b.1))?;
    let pairs = rounds(cell, fastest)?.iter().zip(rounds(cell, ratio.ours)?);
    Some(median(pairs.map(|(peer, ours)| peer / ours).collect()))
}

fn report(suite: &Suite) {
    let results: Vec<_> = suite.cells.iter().map(|cell| measure((cell.build)())).collect();
    let names: Vec<&str> = results[0].iter().map(|result| result.0).collect();
    header(&format!("{}, ns", suite.name), [&names[..], &["speed"]].concat());
    for (cell, result) in suite.cells.iter().zip(&results) {
        let times = names.iter().map(|name| time(result, name).map(|time| format!("{time:.1}")));
        let first_speed = speed(result, &suite.ratios[0]).map(|speed| format!("{speed:.3}×"));
        row(&cell.name, times.chain([first_speed]).map(Option::unwrap_or_default));
    }
    header(&format!("{}, speed", suite.name), ["mean", "worst", "best"]);
    for ratio in suite.ratios {
        let mut ratios: Vec<f64> = results.iter().filter_map(|cell| speed(cell, ratio)).collect();
        if ratios.is_empty() {
            continue;
        }
        ratios.sort_by(f64::total_cmp);
        let mean = (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len() as f64).exp();
        let figures =
            [mean, ratios[0], ratios[ratios.len() - 1]].map(|ratio| format!("{ratio:.2}×"));
        row(&format!("{} against {}", ratio.ours, ratio.against.join(", ")), figures);
    }
}

/// A name for the command line, and what prints its table.
type Job = (&'static str, Box<dyn Fn()>);

fn main() {
    let mut jobs: Vec<Job> = suites::all()
        .into_iter()
        .map(|suite| (suite.name, Box::new(move || report(&suite)) as _))
        .collect();
    jobs.push(("memory", Box::new(|| reports::memory(|| HELD.get()))));
    jobs.push(("bookkeeping", Box::new(|| suites::page_engine::bookkeeping(|| HELD.get()))));
    jobs.push(("latency", Box::new(reports::latency)));
    jobs.push(("growth", Box::new(growth::report)));
    jobs.push(("lsm", Box::new(lsm::report)));
    jobs.push(("policies", Box::new(reports::policies)));
    jobs.push(("daemon", Box::new(reports::daemon)));
    jobs.push(("locks", Box::new(suites::page_scale::locks)));
    jobs.push(("stalls", Box::new(suites::page_scale::stalls)));
    jobs.push(("fairness", Box::new(suites::page_scale::fairness)));
    jobs.push(("thrashing", Box::new(reports::thrashing)));
    jobs.push(("checkpoints", Box::new(suites::btree::checkpoints)));

    let (wanted, names): (Vec<String>, Vec<&str>) =
        (std::env::args().skip(1).collect(), jobs.iter().map(|job| job.0).collect());
    if let Some(unknown) = wanted.iter().find(|name| !names.contains(&name.as_str())) {
        eprintln!("error: there is no benchmark {unknown:?}; they are {}", names.join(", "));
        std::process::exit(2);
    }
    jobs.iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|wanted| wanted == name))
        .for_each(|(_, job)| job());
}
