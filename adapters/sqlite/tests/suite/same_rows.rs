//! The same SQL gives the same rows under the stock cache and under every policy.

use std::fmt::Debug;
use std::path::Path;
use std::thread;
use std::time::Duration;

use clockhand_sqlite::AnyPolicy;
use rusqlite::Connection;

use crate::script::{self, assert_intact, digest};
use crate::support::{STOCK, series, under};

/// Runs `work` in a fresh folder under each cache.
fn agree<R: PartialEq + Debug>(work: impl Fn(&Path) -> R) {
    let outcome = |cache| under(cache, || work(tempfile::tempdir().unwrap().path()));
    let expected = outcome(STOCK);
    for name in AnyPolicy::NAMES {
        eprintln!("under {name}");
        assert_eq!(outcome(name), expected);
    }
}

fn open(path: impl AsRef<Path>, pragmas: &str) -> Connection {
    let db = Connection::open(path).unwrap();
    db.busy_timeout(Duration::from_secs(600)).unwrap();
    db.execute_batch(&format!("PRAGMA synchronous = OFF; {pragmas}")).unwrap();
    db
}

/// The script's digests, and the rows that a second connection then finds in the file.
fn on_file(folder: &Path, pragmas: &str, seed: u64, steps: usize) -> Vec<u64> {
    let path = folder.join(format!("{seed}.db"));
    let mut digests = script::run(&open(&path, pragmas), seed, steps);
    let reopened = open(&path, "");
    assert_intact(&reopened);
    digests.push(digest(&reopened, "SELECT * FROM t"));
    digests
}

#[test]
fn with_a_rollback_journal() {
    agree(|folder| on_file(folder, "PRAGMA journal_mode = DELETE", 1, 36));
}

#[test]
fn with_a_write_ahead_log() {
    agree(|folder| on_file(folder, "PRAGMA journal_mode = WAL", 2, 36));
}

#[test]
fn with_full_and_incremental_auto_vacuum() {
    agree(|folder| {
        [
            on_file(folder, "PRAGMA page_size = 1024; PRAGMA auto_vacuum = FULL", 3, 24),
            on_file(folder, "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL", 4, 24),
        ]
    });
}

#[test]
fn with_a_memory_map_and_with_spilling_off() {
    agree(|folder| {
        [
            on_file(folder, "PRAGMA mmap_size = 200000", 5, 12),
            on_file(folder, "PRAGMA cache_spill = OFF", 6, 12),
        ]
    });
}

#[test]
fn in_temporary_and_in_memory_databases() {
    let pragmas = "PRAGMA auto_vacuum = FULL; PRAGMA temp_store = ";
    agree(|_| {
        [("", "FILE"), (":memory:", "MEMORY")]
            .map(|(name, store)| script::run(&open(name, &format!("{pragmas}{store}")), 7, 24))
    });
}

/// The script's `VACUUM` also changes the page size, to the next one.
#[test]
fn with_every_page_size() {
    agree(|folder| {
        [9, 11, 13, 15].map(|bits| {
            let (first, then) = (1 << bits, 2 << bits);
            let db = open(folder.join(bits.to_string()), &format!("PRAGMA page_size = {first}"));
            db.execute_batch(&format!("CREATE TABLE settled(a); PRAGMA page_size = {then}"))
                .unwrap();
            let page_size =
                || db.pragma_query_value(None, "page_size", |row| row.get::<_, i32>(0)).unwrap();
            assert_eq!(page_size(), first);
            let digests = script::run(&db, bits, 14);
            assert_eq!(page_size(), then);
            digests
        })
    });
}

#[test]
fn on_threads_with_databases_of_their_own() {
    agree(|folder| {
        thread::scope(|scope| {
            [8, 9, 10]
                .map(|seed| scope.spawn(move || on_file(folder, "", seed, 12)))
                .map(|run| run.join().unwrap())
        })
    });
}

/// Each commit invalidates the other connections' caches. The updates commute, so the order does not matter.
#[test]
fn on_threads_that_write_one_database() {
    agree(|folder| {
        let path = folder.join("db");
        let db = open(&path, "PRAGMA journal_mode = WAL");
        let rows = series(400);
        db.execute_batch(&format!(
            "CREATE TABLE t AS SELECT i AS id, 0 AS n, zeroblob(300) FROM {rows}"
        ))
        .unwrap();
        thread::scope(|scope| {
            for first in 1..4 {
                let db = open(&path, "PRAGMA cache_size = 20");
                scope.spawn(move || {
                    for divisor in first..first + 10 {
                        let update =
                            format!("UPDATE t SET n = n + {divisor} WHERE id % {divisor} = 0");
                        db.execute_batch(&format!("BEGIN IMMEDIATE; {update}; COMMIT")).unwrap();
                    }
                });
            }
        });
        assert_intact(&db);
        digest(&db, "SELECT * FROM t")
    });
}

/// Here several threads call one cache, and only SQLite's mutex keeps them apart.
#[test]
fn on_threads_that_share_a_cache() {
    agree(|folder| {
        script::run(&open(folder.join("db"), ""), 11, 1);
        let uri = format!("file:{}?cache=shared", folder.join("db").display());
        let connections = [(); 3].map(|()| open(&uri, "PRAGMA cache_size = 8"));
        let read = |db: Connection| [(); 5].map(|()| digest(&db, "SELECT * FROM t ORDER BY k, id"));
        thread::scope(|scope| {
            connections.map(|db| scope.spawn(move || read(db))).map(|run| run.join().unwrap())
        })
    });
}
