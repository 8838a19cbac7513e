use clockhand::policy::{AnyPolicy, Auto, Clock, Lru};

use crate::keys::{Pattern, Sequence};
use crate::maps::{self, Key, warmed};
use crate::{Cell, Ratio, Run, Suite};

const CAPACITIES: [usize; 3] = [1000, 100_000, 1_000_000];

const RATIOS: &[Ratio] = &[
    Ratio { ours: "LruCache", against: &["lru", "schnellru", "hashlink"] },
    Ratio { ours: "ClockCache", against: &["lru", "schnellru", "hashlink", "quick_cache"] },
    Ratio { ours: "AutoCache", against: &["quick_cache"] },
    Ratio { ours: "bare map", against: &["lru", "schnellru", "hashlink"] },
];

fn cells(capacities: &[usize], build: fn(usize, Pattern) -> Vec<(&'static str, Run)>) -> Vec<Cell> {
    let cell = |capacity, pattern: Pattern| {
        Cell::new(format!("{capacity}, {}", pattern.name()), move || build(capacity, pattern))
    };
    capacities
        .iter()
        .flat_map(|&capacity| Pattern::MAIN.map(|pattern| cell(capacity, pattern)))
        .collect()
}

fn contenders<K: Key, const N: usize>(
    capacity: usize,
    pattern: Pattern,
    keys: &Sequence<K>,
) -> Vec<(&'static str, Run)> {
    let mut all = vec![
        ("LruCache", warmed(maps::ours::<K, N>(capacity, Lru::default()), keys)),
        ("ClockCache", warmed(maps::ours::<K, N>(capacity, Clock::default()), keys)),
        ("AutoCache", warmed(maps::ours::<K, N>(capacity, Auto::default()), keys)),
        ("lru", warmed(maps::lru::<K, N>(capacity), keys)),
        ("schnellru", warmed(maps::schnellru::<K, N>(capacity), keys)),
        ("hashlink", warmed(maps::hashlink::<K, N>(capacity), keys)),
        ("quick_cache", warmed(maps::quick_cache::<K, N>(capacity), keys)),
    ];
    if pattern == Pattern::Hits {
        all.push(("bare map", warmed(maps::bare::<K, N>(), keys)));
    }
    all
}

pub(super) fn integers() -> Suite {
    let cells = cells(&CAPACITIES, |capacity, pattern| {
        contenders::<_, 1>(capacity, pattern, &pattern.keys(capacity))
    });
    Suite { name: "map", cells, ratios: RATIOS }
}

pub(super) fn strings() -> Suite {
    let cells = cells(&CAPACITIES[..2], |capacity, pattern| {
        contenders::<_, 1>(
            capacity,
            pattern,
            &pattern.keys(capacity).map(|key| format!("customer/{key:016x}")),
        )
    });
    Suite { name: "string-keys", cells, ratios: RATIOS }
}

pub(super) fn large_values() -> Suite {
    let cells = cells(&CAPACITIES[..2], |capacity, pattern| {
        contenders::<_, 32>(capacity, pattern, &pattern.keys(capacity))
    });
    Suite { name: "256-byte-values", cells, ratios: RATIOS }
}

pub(super) fn any_policy() -> Suite {
    let cells = cells(&CAPACITIES, |capacity, pattern| {
        let keys = &pattern.keys(capacity);
        let any = |name: &str| {
            warmed(maps::ours::<_, 1>(capacity, name.parse::<AnyPolicy>().unwrap()), keys)
        };
        vec![
            ("Lru", warmed(maps::ours::<_, 1>(capacity, Lru::default()), keys)),
            ("\"lru\"", any("lru")),
            ("Clock", warmed(maps::ours::<_, 1>(capacity, Clock::default()), keys)),
            ("\"clock\"", any("clock")),
            ("Auto", warmed(maps::ours::<_, 1>(capacity, Auto::default()), keys)),
            ("\"auto\"", any("auto")),
        ]
    });
    let ratios = &[
        Ratio { ours: "\"lru\"", against: &["Lru"] },
        Ratio { ours: "\"clock\"", against: &["Clock"] },
        Ratio { ours: "\"auto\"", against: &["Auto"] },
    ];
    Suite { name: "any-policy", cells, ratios }
}
