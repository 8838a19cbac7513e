//! The pauses of a cache that grows from nothing to tens of millions of entries.

use std::time::{Duration, Instant};

use clockhand::CacheMap;
use clockhand::internal::mix;
use clockhand::policy::{Auto, Lru, Policy};

use crate::Hasher;
use crate::reports::{header, row};

const ENTRIES: usize = 50_000_000;
const RUNS: usize = 2;
/// The clock is read once for this many inserts, which keeps its cost and the list of times small.
const BATCH: usize = 16;

/// It needs 3 GB of memory and a few minutes.
pub fn report() {
    header("growing to 50M entries", ["build, ms", "longest insert, ms", "all inserts, s"]);
    for (setting, reserved) in [("unreserved", 0), ("reserved", ENTRIES)] {
        row(&format!("LruCache, {setting}"), fill::<Lru>(reserved));
        row(&format!("AutoCache, {setting}"), fill::<Auto>(reserved));
    }
}

/// Each time is its least in identical runs, which leaves the cache's own pauses and not the machine's.
fn fill<P: Policy + Default>(reserved: usize) -> [String; 3] {
    let (mut build, mut batches) = (Duration::MAX, vec![Duration::MAX; ENTRIES / BATCH]);
    for _ in 0..RUNS {
        let builder = CacheMap::builder(ENTRIES).policy(P::default()).hasher(Hasher::default());
        let mut last = Instant::now();
        let mut lap = |least: &mut Duration| {
            let started = std::mem::replace(&mut last, Instant::now());
            *least = (last - started).min(*least);
        };
        let (mut cache, mut keys) = (builder.reserve(reserved).build(), (0..).map(mix));
        lap(&mut build);
        for least in &mut batches {
            cache.extend(keys.by_ref().take(BATCH).map(|key| (key, key)));
            lap(least);
        }
        assert_eq!(cache.len(), ENTRIES);
    }
    let (longest, all) = (batches.iter().max().unwrap(), batches.iter().sum::<Duration>());
    [build.as_secs_f64() * 1e3, longest.as_secs_f64() * 1e3, all.as_secs_f64()]
        .map(|figure| format!("{figure:.2}"))
}
