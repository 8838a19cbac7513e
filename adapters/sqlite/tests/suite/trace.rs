//! Recorded page requests.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use clockhand::CacheMap;
use clockhand_sqlite::{AnyPolicy, Error, start_trace, stop_trace};
use rusqlite::Connection;

use crate::skewed;
use crate::support::{STOCK, misses, number, under};

fn record(folder: &Path, work: impl FnOnce()) -> String {
    let path = folder.join("trace.csv");
    start_trace(File::create(&path).unwrap()).unwrap();
    work();
    stop_trace().unwrap();
    fs::read_to_string(path).unwrap()
}

fn count(db: &Connection, table: &str) -> i64 {
    number(db, &format!("SELECT count(*) FROM {table}"), [])
}

#[test]
fn each_recording_numbers_the_caches_from_zero_and_leaves_out_memory_databases() {
    let folder = tempfile::tempdir().unwrap();
    under("auto", || {
        let [first, second] = [(); 2].map(|()| Connection::open(folder.path().join("db")).unwrap());
        first.execute_batch("CREATE TABLE page_2(a); CREATE TABLE page_3(a)").unwrap();
        // Reads the schema.
        count(&second, "page_2");
        for [first, second] in [[&first, &second], [&second, &first]] {
            let trace = record(folder.path(), || {
                count(first, "page_2");
                Connection::open_in_memory().unwrap().execute_batch("CREATE TABLE t(a)").unwrap();
                count(second, "page_3");
                count(first, "page_3");
            });
            assert!(
                trace.lines().eq(include_str!("../fixtures/two-connections.csv").lines()),
                "{trace}"
            );
        }
    });
}

/// Not exactly, because a replay knows nothing of pins.
#[test]
fn replaying_a_trace_predicts_the_miss_counter_within_two_percent() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    under(STOCK, || skewed::create(&path));
    let run = || {
        let db = Connection::open(&path).unwrap();
        skewed::run(&db, "log");
        misses(&db)
    };
    // One recording serves for every policy.
    let trace = under("fifo", || record(folder.path(), || _ = run()));
    for name in ["auto", "lru", "clock", "2q"] {
        let policy: AnyPolicy = name.parse().unwrap();
        let mut cache = CacheMap::with_policy(skewed::CACHE_PAGES as usize, policy);
        let keys = trace.lines().skip(1).map(|line| line["R,".len()..].parse::<u64>().unwrap());
        let missed =
            keys.filter(|key| cache.get(key).is_none() && cache.insert(*key, ()).is_none());
        let (predicted, counted) = (missed.count() as u64, under(name, run));
        assert!(predicted.abs_diff(counted) * 50 <= counted, "{name}: {predicted} for {counted}");
    }
}

#[test]
fn a_writer_that_fails_or_panics_ends_the_trace_and_no_query() {
    struct Faulty(fn() -> io::Error);
    impl Write for Faulty {
        fn write(&mut self, _: &[u8]) -> io::Result<usize> {
            Err(self.0())
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    let folder = tempfile::tempdir().unwrap();
    under("auto", || {
        let db = Connection::open(folder.path().join("db")).unwrap();
        db.execute_batch("CREATE TABLE t(a); INSERT INTO t VALUES (1)").unwrap();
        let faults: [(fn() -> io::Error, _); 2] = [
            (|| io::Error::other("no room"), "no room"),
            (|| panic!("a faulty writer"), "panicked"),
        ];
        for (fault, message) in faults {
            start_trace(Faulty(fault)).unwrap();
            assert!(matches!(start_trace(io::sink()), Err(Error::AlreadyTracing)));
            // Enough to overflow the recorder's buffer.
            assert!((0..10_000).all(|_| count(&db, "t") == 1));
            assert!(stop_trace().unwrap_err().to_string().contains(message));
            stop_trace().unwrap();
        }
    });
}
