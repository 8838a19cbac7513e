//! Seeded SQL that works a cache hard.

use std::hash::{DefaultHasher, Hash, Hasher};

use rand::{RngExt, SeedableRng};
use rusqlite::{Connection, types::ValueRef};

use crate::support::{Random, series};

/// Runs `steps` random steps on `db`, and returns a digest of the rows after each.
pub(crate) fn run(db: &Connection, seed: u64, steps: usize) -> Vec<u64> {
    let mut random = Random::seed_from_u64(seed);
    db.execute_batch(
        "CREATE TABLE t(id INTEGER PRIMARY KEY, k, body);
         CREATE INDEX by_k ON t(k, substr(body, 1, 20));
         CREATE TEMP TABLE notes(k, body);
         PRAGMA temp.cache_size = 4;
         PRAGMA cache_size = 10;",
    )
    .unwrap();
    let mut digests = Vec::new();
    for step in 0..steps {
        let sql = statement(&mut random, step);
        db.execute_batch(&sql).unwrap_or_else(|error| panic!("{sql}: {error}"));
        let k = random.random_range(0..1000);
        digests.push(digest(
            db,
            &format!("SELECT * FROM t WHERE k BETWEEN {k} AND {k} + 40 ORDER BY id"),
        ));
    }
    for table in ["t", "notes"] {
        digests.push(digest(db, &format!("SELECT DISTINCT * FROM {table} ORDER BY 2, 1")));
    }
    assert_intact(db);
    digests
}

pub(crate) fn assert_intact(db: &Connection) {
    let verdict: String = db.query_row("PRAGMA integrity_check", [], |row| row.get(0)).unwrap();
    assert_eq!(verdict, "ok");
}

/// The kinds of step take turns, so that even a short script has them all.
fn statement(random: &mut Random, step: usize) -> String {
    let [a, b, c] = [(); 3].map(|()| change(random));
    match step % 12 {
        0 | 6 => insertion(random, 300),
        1 => format!("BEGIN; {a}; {b}; ROLLBACK"),
        2 => format!("BEGIN; {a}; SAVEPOINT s; {b}; ROLLBACK TO s; {c}; COMMIT"),
        3 => format!("PRAGMA cache_size = {}", [0, 1, 2, 7, 30, -64, 5000][random.random_range(0..7)]),
        4 => format!("SAVEPOINT s; {a}; SAVEPOINT u; {b}; RELEASE u; ROLLBACK TO s; {c}; RELEASE s"),
        5 => "DELETE FROM notes WHERE k % 2; INSERT INTO notes SELECT k, body FROM t WHERE id % 5 = 0".into(),
        // With auto-vacuum, new and dropped root pages make others move.
        7 => format!("CREATE TABLE copy AS SELECT * FROM t WHERE k < 400; {a}"),
        8 => format!("BEGIN; DROP TABLE copy; {a}; PRAGMA incremental_vacuum; COMMIT"),
        9 => "VACUUM".into(),
        10 => format!("PRAGMA shrink_memory; {a}; PRAGMA wal_checkpoint(TRUNCATE)"),
        _ => format!("BEGIN; {a}; {b}; {c}; COMMIT"),
    }
}

fn change(random: &mut Random) -> String {
    let (divisor, k) = (random.random_range(3..9), random.random_range(0..1000));
    match random.random_range(0..4) {
        0 => insertion(random, 100),
        1 => {
            format!("UPDATE t SET k = (k + {k}) % 1000, body = id || body WHERE id % {divisor} = 0")
        }
        2 => format!("DELETE FROM t WHERE k BETWEEN {k} AND {k} + 200"),
        _ => format!("DELETE FROM t WHERE k IN (SELECT id % 1000 FROM t WHERE k % {divisor} = 0)"),
    }
}

/// Rows of many lengths. One in a hundred overflows even the largest page.
fn insertion(random: &mut Random, rows: i64) -> String {
    let (salt, rows) = (random.random_range(1..100_000), series(rows));
    format!(
        "INSERT OR REPLACE INTO t
         SELECT (i * 7919 + {salt}) % 2000, i * {salt} % 1000,
                printf('%d %.*c', i + {salt}, iif(i = 77, 70000, i * 31 % 700), char(65 + i % 26))
         FROM {rows}"
    )
}

pub(crate) fn digest(db: &Connection, sql: &str) -> u64 {
    let (mut statement, mut hasher) = (db.prepare(sql).unwrap(), DefaultHasher::new());
    let columns = statement.column_count();
    let mut rows = statement.query([]).unwrap();
    while let Some(row) = rows.next().unwrap() {
        for column in 0..columns {
            match row.get_ref_unwrap(column) {
                ValueRef::Integer(integer) => integer.hash(&mut hasher),
                other => other.as_bytes().unwrap().hash(&mut hasher),
            }
        }
    }
    hasher.finish()
}
