//! SQLite on this cache against SQLite on its own, in one process, taking turns.
//!
//! Each argument is a workload, a policy or a number of rounds. The default is every workload, `auto` and
//! `lru`, and 15 rounds.

mod order_entry;
#[path = "../../tests/suite/skewed.rs"]
mod skewed;
#[path = "../../tests/suite/support.rs"]
mod support;

use std::path::Path;
use std::time::Instant;

use rand::{RngExt, SeedableRng};
use rusqlite::Connection;
use support::{Random, STOCK, misses, number, under};

struct Workload {
    name: &'static str,
    create: fn(&Path),
    /// Not timed.
    warm_up: fn(&Connection),
    /// Returns a sum of the answers, which must not depend on the cache.
    run: fn(&Connection) -> i64,
}

const WORKLOADS: [Workload; 6] = [
    Workload { name: "cached-look-ups", create: skewed::create, warm_up: load_all, run: look_ups },
    Workload { name: "cached-join", create: skewed::create, warm_up: load_all, run: join },
    Workload {
        name: "cached-subqueries",
        create: skewed::create,
        warm_up: load_all,
        run: subqueries,
    },
    Workload {
        name: "scans-same-table",
        create: skewed::create,
        warm_up: |_| {},
        run: |db| skewed::run(db, "items"),
    },
    Workload {
        name: "scans-other-table",
        create: skewed::create,
        warm_up: |_| {},
        run: |db| skewed::run(db, "log"),
    },
    Workload {
        name: "order-entry",
        create: order_entry::create,
        warm_up: order_entry::warm_up,
        run: order_entry::run,
    },
];

/// The open transaction keeps file locking out of the time, which would hide the cache's share of it.
fn load_all(db: &Connection) {
    db.execute_batch("PRAGMA cache_size = 10000; BEGIN").unwrap();
    number(db, "SELECT (SELECT sum(price) FROM items) + (SELECT sum(price) FROM log)", []);
}

fn look_ups(db: &Connection) -> i64 {
    let mut random = Random::seed_from_u64(1);
    let mut price = db.prepare("SELECT price FROM items WHERE id = ?").unwrap();
    let ids = (0..100_000).map(|_| random.random_range(1..=20_000));
    ids.map(|id| price.query_row([id], |row| row.get::<_, i64>(0)).unwrap()).sum()
}

/// Little but b-tree descents: the most cache calls for the time.
fn join(db: &Connection) -> i64 {
    let sql = "SELECT sum(items.price) FROM log CROSS JOIN items ON items.id = log.id * ? % 20000";
    (0..30).map(|round| number(db, sql, [7919 + 2 * round])).sum()
}

/// Each statement creates and destroys a cache, for its transient index.
fn subqueries(db: &Connection) -> i64 {
    let sql = "SELECT count(*) FROM items WHERE id IN (SELECT price FROM log WHERE id BETWEEN ?1 AND ?1 + 9)";
    (0..10_000).map(|first| number(db, sql, [first])).sum()
}

struct Run {
    answer: i64,
    misses: u64,
    seconds: f64,
}

fn measure(workload: &Workload, original: &Path, cache: &str) -> Run {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    std::fs::copy(original, &path).unwrap();
    under(cache, || {
        let db = Connection::open(&path).unwrap();
        (workload.warm_up)(&db);
        let (before, start) = (misses(&db), Instant::now());
        let answer = (workload.run)(&db);
        Run { answer, seconds: start.elapsed().as_secs_f64(), misses: misses(&db) - before }
    })
}

fn compare(workload: &Workload, caches: &[&str], rounds: usize) {
    let folder = tempfile::tempdir().unwrap();
    let original = folder.path().join("db");
    under(STOCK, || (workload.create)(&original));
    let mut runs: Vec<Vec<Run>> = caches.iter().map(|_| Vec::new()).collect();
    for round in 0..rounds {
        for turn in 0..caches.len() {
            let at = (round + turn) % caches.len();
            runs[at].push(measure(workload, &original, caches[at]));
        }
    }

    let stock = &runs[0];
    for (cache, runs) in caches.iter().zip(&runs) {
        assert!(
            runs.iter().all(|run| run.answer == stock[0].answer),
            "{cache} gave another answer"
        );
        let miss_ratio = match stock[0].misses {
            0 => "-".into(),
            misses => format!("{:.3}", runs[0].misses as f64 / misses as f64),
        };
        let milliseconds = median(runs.iter().map(|run| run.seconds * 1e3));
        let time_ratio =
            median(runs.iter().zip(stock).map(|(run, stock)| run.seconds / stock.seconds));
        let (name, misses) = (workload.name, runs[0].misses);
        println!(
            "| {name} | {cache} | {misses} | {miss_ratio} | {milliseconds:.1} | {time_ratio:.3} |"
        );
    }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn main() {
    let arguments: Vec<_> =
        std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    let (mut workloads, mut caches, mut rounds) = (Vec::new(), vec![STOCK], 15);
    for argument in &arguments {
        if let Some(workload) = WORKLOADS.iter().find(|workload| workload.name == argument) {
            workloads.push(workload);
        } else if let Ok(count @ 1..) = argument.parse() {
            rounds = count;
        } else {
            caches.push(argument);
        }
    }
    if workloads.is_empty() {
        workloads.extend(&WORKLOADS);
    }
    if caches.len() == 1 {
        caches.extend(["auto", "lru"]);
    }

    println!("SQLite {}, medians of {rounds} rounds\n", rusqlite::version());
    println!("| Workload | Cache | Misses | × stock | ms | × stock |\n|---|---|--:|--:|--:|--:|");
    for workload in workloads {
        compare(workload, &caches, rounds);
    }
}
