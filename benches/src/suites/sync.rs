use std::hint::black_box;
use std::time::Duration;

use clockhand::{SyncCache, policy::Lru};

use crate::keys::{Pattern, Sequence};
use crate::{Cell, Hasher, Ratio, Run, Suite, thread_count, threaded};

const CAPACITY: usize = 100_000;

const RATIOS: &[Ratio] = &[
    Ratio { ours: "SyncCache", against: &["quick_cache"] },
    Ratio { ours: "SyncCache", against: &["moka"] },
    Ratio { ours: "SyncCache", against: &["foyer"] },
    Ratio { ours: "SyncCache, lru", against: &["quick_cache"] },
];

fn warmed<C: Sync + 'static>(
    cache: C,
    threads: usize,
    keys: &Sequence<u64>,
    get: impl Fn(&C, &u64) -> Option<u64> + Sync + 'static,
    insert: impl Fn(&C, u64) + Sync + 'static,
) -> Run {
    let (period, keys) = (keys.period(), keys.clone());
    let mut run = threaded(threads, move |position| match get(&cache, keys.at(position)) {
        Some(value) => _ = black_box(value),
        None => insert(&cache, *keys.at(position)),
    });
    run(period as u64);
    run
}

fn cell(threads: usize, pattern: Pattern) -> Cell {
    Cell::new(format!("{}, {}", thread_count(threads), pattern.name()), move || {
        // Peers divide their capacity between shards, so all of it would not be all hits for them.
        let keys =
            &pattern.keys(if pattern == Pattern::Hits { CAPACITY * 8 / 10 } else { CAPACITY });
        let ours = || SyncCache::builder(CAPACITY).hasher(Hasher::default());
        let quick = quick_cache::sync::Cache::with(
            CAPACITY,
            CAPACITY as u64,
            quick_cache::UnitWeighter,
            Hasher::default(),
            quick_cache::sync::DefaultLifecycle::default(),
        );
        let moka = moka::sync::Cache::builder()
            .max_capacity(CAPACITY as u64)
            .build_with_hasher(Hasher::default());
        let foyer: foyer_memory::Cache<u64, u64, Hasher> =
            foyer_memory::CacheBuilder::new(CAPACITY)
                .with_shards(32)
                .with_eviction_config(foyer_memory::S3FifoConfig::default())
                .with_hash_builder(Hasher::default())
                .build();
        vec![
            (
                "SyncCache",
                warmed(
                    ours().build(),
                    threads,
                    keys,
                    |cache, key| cache.get(key),
                    |cache, key| _ = cache.insert(key, key),
                ),
            ),
            (
                "SyncCache, lru",
                warmed(
                    ours().policy(Lru::default()).build(),
                    threads,
                    keys,
                    |cache, key| cache.get(key),
                    |cache, key| _ = cache.insert(key, key),
                ),
            ),
            (
                "quick_cache",
                warmed(
                    quick,
                    threads,
                    keys,
                    |cache, key| cache.get(key),
                    |cache, key| cache.insert(key, key),
                ),
            ),
            (
                "moka",
                warmed(
                    moka,
                    threads,
                    keys,
                    |cache, key| cache.get(key),
                    |cache, key| cache.insert(key, key),
                ),
            ),
            (
                "foyer",
                warmed(
                    foyer,
                    threads,
                    keys,
                    |cache, key| cache.get(key).map(|entry| *entry.value()),
                    |cache, key| _ = cache.insert(key, key),
                ),
            ),
        ]
    })
}

pub(super) fn main() -> Suite {
    let cells = [1, 2, 8]
        .into_iter()
        .flat_map(|threads| [Pattern::Hits, Pattern::Zipf].map(|pattern| cell(threads, pattern)));
    Suite { name: "sync", cells: cells.collect(), ratios: RATIOS }
}

fn by_threads(name: &'static str, pattern: Pattern) -> Suite {
    Suite { name, cells: [1, 2, 8].map(|threads| cell(threads, pattern)).into(), ratios: RATIOS }
}

pub(super) fn misses() -> Suite {
    by_threads("sync-misses", Pattern::Misses)
}

pub(super) fn hot_key() -> Suite {
    by_threads("hot-key", Pattern::Hot)
}

/// A name, a time to live and a time to idle. Under the last, entries expire all the time.
const LIFETIMES: [(&str, Option<Duration>, Option<Duration>); 3] = [
    ("live 1 h", Some(Duration::from_secs(3600)), None),
    ("live 1 h, idle 10 min", Some(Duration::from_secs(3600)), Some(Duration::from_secs(600))),
    ("live 10 ms", Some(Duration::from_millis(10)), None),
];

fn expiring_cell(threads: usize, pattern: Pattern, lifetimes: usize) -> Cell {
    let (name, to_live, to_idle) = LIFETIMES[lifetimes];
    Cell::new(format!("{name}, {}, {}", pattern.name(), thread_count(threads)), move || {
        let keys =
            &pattern.keys(if pattern == Pattern::Hits { CAPACITY * 8 / 10 } else { CAPACITY });
        let mut ours = SyncCache::builder(CAPACITY).hasher(Hasher::default());
        let mut moka = moka::sync::Cache::builder().max_capacity(CAPACITY as u64);
        if let Some(lifetime) = to_live {
            (ours, moka) = (ours.time_to_live(lifetime), moka.time_to_live(lifetime));
        }
        if let Some(lifetime) = to_idle {
            (ours, moka) = (ours.time_to_idle(lifetime), moka.time_to_idle(lifetime));
        }
        let (ours, moka) = (ours.build(), moka.build_with_hasher(Hasher::default()));
        vec![
            (
                "SyncCache",
                warmed(
                    ours,
                    threads,
                    keys,
                    |cache, key| cache.get(key),
                    |cache, key| _ = cache.insert(key, key),
                ),
            ),
            (
                "moka",
                warmed(
                    moka,
                    threads,
                    keys,
                    |cache, key| cache.get(key),
                    |cache, key| cache.insert(key, key),
                ),
            ),
        ]
    })
}

pub(super) fn expiry() -> Suite {
    let loads = [
        (Pattern::Hits, 0),
        (Pattern::Zipf, 0),
        (Pattern::Hits, 1),
        (Pattern::Zipf, 1),
        (Pattern::Zipf, 2),
    ];
    let cells = loads.into_iter().flat_map(|(pattern, lifetimes)| {
        [1, 2, 8].map(|threads| expiring_cell(threads, pattern, lifetimes))
    });
    Suite { name: "expiry", cells: cells.collect(), ratios: &RATIOS[1..2] }
}
