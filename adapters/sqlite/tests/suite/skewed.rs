//! Skewed look-ups broken by table scans, with a hot set that just fits. The benchmark uses it too.

use std::ops::Range;
use std::path::Path;

use rand::{RngExt, SeedableRng};
use rusqlite::Connection;

use crate::support::{Random, number, series};

pub(crate) const CACHE_PAGES: i64 = 500;
const ROWS_PER_PAGE: i64 = 10;
const ITEMS: i64 = 4 * CACHE_PAGES * ROWS_PER_PAGE;
/// Nine tenths of the cache. They are in the middle, since LRU keeps what a scan begins or ends with.
const HOT_ITEMS: Range<i64> = ITEMS / 2..ITEMS / 2 + CACHE_PAGES * 9 / 10 * ROWS_PER_PAGE;

/// `items` is four times the cache, and `log` twice.
pub(crate) fn create(path: &Path) {
    let db = Connection::open(path).unwrap();
    for (table, rows) in [("items", ITEMS), ("log", ITEMS / 2)] {
        let rows = series(rows);
        db.execute_batch(&format!(
            "PRAGMA synchronous = OFF;
             CREATE TABLE {table}(id INTEGER PRIMARY KEY, price, filler);
             INSERT INTO {table} SELECT i, i % 97, zeroblob(380) FROM {rows};"
        ))
        .unwrap();
    }
}

/// Ten rounds of 2,000 look-ups, 95% of them in the hot set, each followed by a scan of `table`. Returns the
/// sum of the answers.
pub(crate) fn run(db: &Connection, table: &str) -> i64 {
    db.pragma_update(None, "cache_size", CACHE_PAGES).unwrap();
    let (mut random, mut sum) = (Random::seed_from_u64(1), 0);
    for _ in 0..10 {
        for _ in 0..2_000 {
            let ids = if random.random_bool(0.95) { HOT_ITEMS } else { 1..ITEMS + 1 };
            let id = random.random_range(ids);
            sum += number(db, "SELECT price FROM items WHERE id = ?", [id]);
        }
        sum += number(db, &format!("SELECT sum(price) FROM {table}"), []);
    }
    sum
}
