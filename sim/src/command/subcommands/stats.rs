//! `clockhand stats`.

use anyhow::Result;
use clap::Args;
use clockhand_sim::{LruCurve, Trace};

use crate::input::InputArgs;
use crate::output::{Column, OutputArgs, Value};
use crate::progress;

#[derive(Args)]
pub(crate) struct StatsArgs {
    #[command(flatten)]
    input: InputArgs,

    #[command(flatten)]
    output: OutputArgs,
}

#[derive(Default)]
struct Stats {
    trace: String,
    requests: u64,
    keys: u64,
    writes: u64,
    one_time_keys: u64,
    /// Requests for the key after the one before.
    sequential: u64,
    /// Requests for the most popular 1% and 20% of the keys.
    top: [u64; 2],
    /// The stack distances that 50%, 90% and 99% of the repeated requests stay within.
    distances: [Option<u64>; 3],
    mean_size: Option<u64>,
    footprint: Option<u64>,
}

const COLUMNS: &[Column<Stats>] = &[
    Column::title("trace", "", |stats| Value::text(&stats.trace)),
    Column::new("requests", "requests", |stats| Value::Count(stats.requests)),
    Column::new("distinct_keys", "distinct keys", |stats| Value::Count(stats.keys)),
    Column::new("writes", "writes", |stats| Value::Count(stats.writes)),
    Column::new("requests_per_key", "requests per key", |stats| {
        Value::Real(stats.requests as f64 / stats.keys as f64)
    }),
    Column::new("one_time_keys", "keys used once", |stats| Value::Count(stats.one_time_keys)),
    Column::new("best_hit_ratio", "hit ratio with room for all", |stats| {
        stats.share(stats.requests - stats.keys)
    }),
    Column::new("sequential_share", "sequential requests", |stats| stats.share(stats.sequential)),
    Column::new("top_1_percent_share", "requests for the top 1% of keys", |stats| {
        stats.share(stats.top[0])
    }),
    Column::new("top_20_percent_share", "requests for the top 20% of keys", |stats| {
        stats.share(stats.top[1])
    }),
    Column::new("stack_distance_p50", "stack distance, median", |stats| {
        Value::maybe(stats.distances[0], Value::Count)
    }),
    Column::new("stack_distance_p90", "stack distance, 90th percentile", |stats| {
        Value::maybe(stats.distances[1], Value::Count)
    }),
    Column::new("stack_distance_p99", "stack distance, 99th percentile", |stats| {
        Value::maybe(stats.distances[2], Value::Count)
    }),
    Column::new("mean_size", "mean request size", |stats| {
        Value::maybe(stats.mean_size, Value::Bytes)
    }),
    Column::new("footprint", "size of all keys", |stats| {
        Value::maybe(stats.footprint, Value::Bytes)
    }),
];

impl StatsArgs {
    pub(super) fn run(&self) -> Result<()> {
        let options = self.input.options();
        let sources = self.input.sources(None)?;
        let stats = sources.iter().map(|source| Stats::of(&source.load(&options)?));
        self.output.print_upright(COLUMNS, &stats.collect::<Result<Vec<_>>>()?)
    }
}

impl Stats {
    fn of(trace: &Trace) -> Result<Self> {
        let (requests, keys) = (trace.requests(), trace.distinct_keys());
        let bar = progress::requests(&format!("counting {}", trace.name()), Some(requests));
        let (curve, counted) =
            rayon::join(|| LruCurve::new(trace), || Self::count(trace, |done| bar.inc(done)));
        let curve = curve?;
        let distances = [50, 90, 99].map(|percent| {
            let hits = (u128::from(requests - keys) * percent).div_ceil(100);
            curve.capacity_for(hits as f64 / requests as f64).filter(|_| hits > 0)
        });
        let (writes, footprint) = (trace.writes(), trace.footprint());
        Ok(Self {
            trace: trace.name().into(),
            requests,
            keys,
            writes,
            distances,
            footprint,
            ..counted?
        })
    }

    /// The figures that need a pass over the requests.
    fn count(trace: &Trace, progress: impl Fn(u64)) -> Result<Self> {
        let mut uses = vec![0_u64; trace.keys().len()];
        let (mut bytes, mut sequential, mut next_key) = (0_u128, 0, None);
        trace.replay(|block| {
            for request in block {
                let key = trace.keys()[request.id as usize];
                uses[request.id as usize] += 1;
                bytes += u128::from(request.size);
                sequential += u64::from(next_key == Some(key));
                next_key = key.checked_add(1);
            }
            progress(block.len() as u64);
            anyhow::Ok(())
        })?;
        uses.sort_unstable_by(|a, b| b.cmp(a));
        Ok(Self {
            one_time_keys: uses.iter().filter(|&&count| count == 1).count() as u64,
            sequential,
            top: [100, 5].map(|part| uses[..uses.len().div_ceil(part)].iter().sum()),
            mean_size: trace.has_sizes().then(|| (bytes / u128::from(trace.requests())) as u64),
            ..Self::default()
        })
    }

    fn share(&self, requests: u64) -> Value {
        Value::Ratio(requests as f64 / self.requests as f64)
    }
}
