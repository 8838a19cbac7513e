//! Switches the process between page caches. The benchmark uses it too.
#![expect(unsafe_code, reason = "rusqlite does not wrap these calls")]

use std::sync::{Mutex, PoisonError};

use rusqlite::{Connection, ffi};

pub(crate) type Random = rand::rngs::Xoshiro256PlusPlus;

/// Stands for SQLite's own cache where a policy is named.
pub(crate) const STOCK: &str = "stock";

/// Runs `work` with SQLite restarted on the named cache. All use of SQLite must be inside such a call.
pub(crate) fn under<R>(cache: &str, work: impl FnOnce() -> R) -> R {
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    // SAFETY: the lock keeps other threads out, and the last holder closed its connections. Methods that are
    // all null select the built-in cache.
    unsafe {
        assert_eq!(ffi::sqlite3_shutdown(), ffi::SQLITE_OK);
        if cache == STOCK {
            let none: ffi::sqlite3_pcache_methods2 = std::mem::zeroed();
            assert_eq!(
                ffi::sqlite3_config(ffi::SQLITE_CONFIG_PCACHE2, &raw const none),
                ffi::SQLITE_OK
            );
        } else {
            clockhand_sqlite::install(cache.parse().unwrap()).unwrap();
        }
        assert_eq!(ffi::sqlite3_initialize(), ffi::SQLITE_OK);
    }
    work()
}

/// One of the connection's `SQLITE_DBSTATUS` counters.
pub(crate) fn status(db: &Connection, counter: i32) -> u64 {
    let (mut current, mut highest) = (0, 0);
    // SAFETY: the connection is open, and the outputs are valid.
    let code =
        unsafe { ffi::sqlite3_db_status(db.handle(), counter, &mut current, &mut highest, 0) };
    assert_eq!(code, ffi::SQLITE_OK);
    current as u64
}

/// SQLite's own count of the pages that it had to read.
pub(crate) fn misses(db: &Connection) -> u64 {
    status(db, ffi::SQLITE_DBSTATUS_CACHE_MISS)
}

/// The first column of the first row.
pub(crate) fn number(db: &Connection, sql: &str, values: impl rusqlite::Params) -> i64 {
    db.prepare_cached(sql).unwrap().query_row(values, |row| row.get(0)).unwrap()
}

/// A subquery whose column `i` counts from 1 to `last`.
pub(crate) fn series(last: i64) -> String {
    format!(
        "(WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {last}) SELECT i FROM n)"
    )
}
