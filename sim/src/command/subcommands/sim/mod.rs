//! `clockhand sim`.

mod curves;
mod range;
mod results;
mod steps;

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::{Args, ValueHint};
use clockhand_sim::internal::capacity_for;
use clockhand_sim::internal::{parse_bytes, parse_count, parse_nanoseconds, parse_share};
use clockhand_sim::{Capacity, Contender, Trace, compare};
use rayon::prelude::*;

use crate::input::{InputArgs, note_ignored_sizes};
use crate::output::{OutputArgs, plot};
use crate::{policy_list, progress};
use results::Results;

pub(super) const EXAMPLES: &str = "\
Examples:
  clockhand sim trace.csv.zst --policy lru,arc,opt --capacity 1000,5%
  clockhand sim --workload \"zipf + scan\" --policy core,opt --plot curves.svg
  clockhand sim trace.txt --policy lru,s3-fifo --target 90%
  clockhand sim --refs \"A B C D A B E A B C D E\" --policy fifo --capacity 3,4 --steps";

/// A sampled cache with fewer entries is too coarse for the policies' queues and for the estimate.
const FEW_SAMPLED_ENTRIES: f64 = 100.0;

#[derive(Args)]
pub(crate) struct SimArgs {
    /// Policies, such as lru,lru-k:k=3,opt, or core or all; see `clockhand policies`. With lru and opt
    /// among them, the results show each policy's distance from those two
    #[arg(
        short,
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "auto,core,opt"
    )]
    policy: Vec<String>,

    /// Capacities: entries (1000, 10k), a share of the distinct keys (5%), or bytes (64MiB) [default: a
    /// range up to the whole trace]
    #[arg(short, long, value_name = "LIST", value_delimiter = ',')]
    capacity: Vec<Capacity>,

    /// Find the capacity at which each policy reaches this hit ratio, such as 90%
    #[arg(long, value_name = "RATIO", value_parser = parse_share)]
    target: Option<f64>,

    /// Measure the default range and --target in bytes, not entries
    #[arg(long)]
    bytes: bool,

    /// The time of a hit, such as 100ns, for the average access time
    #[arg(long, value_name = "TIME", value_parser = parse_nanoseconds, requires = "miss_cost")]
    hit_cost: Option<f64>,

    /// The time that a miss adds, such as 10ms
    #[arg(long, value_name = "TIME", value_parser = parse_nanoseconds)]
    miss_cost: Option<f64>,

    #[command(flatten)]
    output: OutputArgs,

    /// Also draw the miss-ratio curves
    #[arg(long, value_name = "FILE.svg", value_hint = ValueHint::FilePath)]
    plot: Option<PathBuf>,

    /// Show the frames after each request, as textbooks do
    #[arg(long, requires = "capacity", conflicts_with_all = ["target", "plot", "sample", "warm_up", "miss_cost"])]
    steps: bool,

    /// The most simulations at once [default: one for each core]
    #[arg(short = 'j', long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    jobs: Option<u16>,

    #[command(flatten)]
    input: InputArgs,

    /// The size of every entry of a trace that has no sizes, for capacities in bytes
    #[arg(long, value_name = "BYTES", value_parser = parse_bytes, help_heading = "Input")]
    entry_size: Option<u64>,

    /// Let this many first requests fill the cache without being counted
    #[arg(long, alias = "warmup", value_name = "N", value_parser = parse_count, help_heading = "Input")]
    warm_up: Option<u64>,

    /// Estimate from this share of the keys, such as 1%, in about that share of the time and memory
    #[arg(long, value_name = "SHARE", value_parser = parse_share, help_heading = "Input")]
    sample: Option<f64>,
}

impl SimArgs {
    pub(super) fn run(&self) -> Result<()> {
        let contenders: Vec<Contender> = policy_list::parse(&self.policy, &["opt"])?;
        let sources = self.input.sources(None)?;
        let mut options = self.input.options();
        (options.entry_size, options.sample) = (self.entry_size, self.sample);
        options.warm_up = self.warm_up.unwrap_or(0);
        let traces = sources
            .iter()
            .map(|source| source.load(&options).inspect(|trace| self.note_entries(trace)));
        if self.steps {
            return steps::print(&self.output, traces, &contenders, &self.capacity);
        }
        self.check_plot()?;
        let threads = rayon::ThreadPoolBuilder::new().num_threads(self.jobs.map_or(0, usize::from));
        threads.build_global().context("cannot start the threads; ask for fewer with --jobs")?;

        let mut results =
            Results::new(self.miss_cost.map(|miss| (self.hit_cost.unwrap_or(0.0), miss)));
        let mut charts = Vec::new();
        for trace in traces {
            let trace = trace?;
            let capacities = self.capacities(&trace)?;
            let total =
                trace.replay_len().saturating_mul((contenders.len() * capacities.len()) as u64);
            let bar = progress::requests(&format!("simulating {}", trace.name()), Some(total));
            let outcomes = compare(&trace, &contenders, &capacities, |done| bar.inc(done))?;
            drop(bar);
            results.add_grid(&trace, &contenders, &capacities, &outcomes);
            if self.plot.is_some() {
                charts.push(curves::chart(&trace, &contenders, &capacities, &outcomes)?);
            }
            if let Some(target) = self.target {
                self.search(&trace, &contenders, target, &mut results)?;
            }
        }
        // The plot comes first, so that a reader who closes the pipe early still gets it.
        let plotted = self.plot.as_ref().map_or(Ok(()), |path| plot::save(path, &charts));
        let printed = results.print(&self.output);
        plotted.and(printed)
    }

    /// A number of entries is easily taken for the page cache's frames, of which a large page needs several.
    fn note_entries(&self, trace: &Trace) {
        let chooses_capacities = self.capacity.is_empty() || self.target.is_some();
        if (chooses_capacities && !self.bytes) || !self.capacity.iter().copied().all(is_bytes) {
            note_ignored_sizes(
                trace,
                "a capacity in entries counts each key as one, whatever its size; for a budget of \
                 memory give bytes, as in --capacity 64MiB, or --bytes for the default range and --target",
            );
        }
    }

    /// Refuses a plot that cannot be drawn before any work is spent on it.
    fn check_plot(&self) -> Result<()> {
        let Some(path) = &self.plot else { return Ok(()) };
        plot::check_name(path)?;
        let in_bytes = self.capacity.iter().filter(|capacity| is_bytes(**capacity)).count();
        ensure!(
            in_bytes == 0 || in_bytes == self.capacity.len(),
            "one plot cannot show capacities both in entries and in bytes; give one kind"
        );
        Ok(())
    }

    fn capacities(&self, trace: &Trace) -> Result<Vec<Capacity>> {
        if !self.capacity.is_empty() || (self.target.is_some() && self.plot.is_none()) {
            return Ok(self.capacity.clone());
        }
        Ok(range::up_to(self.whole(trace)?, trace, self.plot.is_some()))
    }

    /// The capacity that holds every key.
    fn whole(&self, trace: &Trace) -> Result<Capacity> {
        if !self.bytes {
            return Ok(Capacity::Entries(trace.distinct_keys()));
        }
        let advice = || {
            format!(
                "{}: --bytes needs sizes, and it has none; give --entry-size or --size-column",
                trace.name()
            )
        };
        trace.footprint().map(Capacity::Bytes).with_context(advice)
    }

    fn search(
        &self,
        trace: &Trace,
        contenders: &[Contender],
        target: f64,
        results: &mut Results,
    ) -> Result<()> {
        let whole = self.whole(trace)?;
        let bar = progress::requests(&format!("searching {}", trace.name()), None);
        let search =
            |contender| capacity_for(trace, contender, target, whole, |done| bar.inc(done));
        let found =
            contenders.par_iter().with_max_len(1).map(search).collect::<Result<Vec<_>, _>>()?;
        if found.iter().all(Option::is_none) {
            let best = compare(trace, &contenders[..1], &[whole], |done| bar.inc(done))?[0][0];
            results.add_unreachable(trace, target, &best);
        }
        for (contender, found) in contenders.iter().zip(found) {
            if let Some((capacity, outcome)) = found {
                results.add_target(trace, contender, capacity, outcome, target);
            }
        }
        Ok(())
    }
}

fn is_bytes(capacity: Capacity) -> bool {
    matches!(capacity, Capacity::Bytes(_))
}
