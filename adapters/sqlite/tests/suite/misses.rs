//! SQLite's own miss counter.

use rusqlite::Connection;

use crate::skewed;
use crate::support::{STOCK, misses, under};

/// The policy's misses over the stock cache's, with scans of each table.
fn ratios(policy: &str) -> [f64; 2] {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    under(STOCK, || skewed::create(&path));
    ["items", "log"].map(|table| {
        let [stock, ours] = [STOCK, policy].map(|cache| {
            under(cache, || {
                let db = Connection::open(&path).unwrap();
                (skewed::run(&db, table), misses(&db))
            })
        });
        assert_eq!(ours.0, stock.0);
        ours.1 as f64 / stock.1 as f64
    })
}

#[test]
fn auto_misses_at_most_85_percent_as_often_as_stock_between_scans() {
    let ratios = ratios("auto");
    assert!(ratios.iter().all(|&ratio| ratio <= 0.85), "{ratios:?}");
}

/// So `cache_size` means the same, and the gain above is the policy's.
#[test]
fn lru_misses_as_often_as_stock() {
    let ratios = ratios("lru");
    assert!(ratios.iter().all(|ratio| (0.99..1.01).contains(ratio)), "{ratios:?}");
}
