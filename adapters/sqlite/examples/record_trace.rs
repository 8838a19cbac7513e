//! Runs look-ups and reports under a policy, and records the page requests for `clockhand sim`.
//!
//! Usage: `record_trace [POLICY] [TRACE]`. The defaults are `auto` and `sqlite-pages.csv`.

use std::error::Error;
use std::fs::File;

use rusqlite::Connection;

fn main() -> Result<(), Box<dyn Error>> {
    let mut arguments = std::env::args().skip(1);
    let policy = arguments.next().as_deref().unwrap_or("auto").parse()?;
    let trace = arguments.next().unwrap_or_else(|| "sqlite-pages.csv".into());

    #[expect(unsafe_code, reason = "configures SQLite")]
    // SAFETY: there is no other thread.
    unsafe {
        clockhand_sqlite::install(policy)?;
    }

    let folder = tempfile::tempdir()?;
    let db = Connection::open(folder.path().join("shop.db"))?;
    db.execute_batch(
        "PRAGMA cache_size = 200;
         CREATE TABLE items(id INTEGER PRIMARY KEY, price, photo);
         WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 5000)
         INSERT INTO items SELECT i, i % 100, zeroblob(400) FROM n;",
    )?;

    clockhand_sqlite::start_trace(File::create(&trace)?)?;
    let mut price_of = db.prepare("SELECT price FROM items WHERE id = ?")?;
    let mut total = 0_i64;
    for _ in 0..10 {
        for sale in 0..1000 {
            total += price_of.query_row([2000 + sale * 37 % 1500], |row| row.get::<_, i64>(0))?;
        }
        total += db.query_row("SELECT max(price) FROM items", [], |row| row.get::<_, i64>(0))?;
    }
    clockhand_sqlite::stop_trace()?;

    println!("The prices come to {total}. To compare policies and cache sizes, run:");
    println!("clockhand sim {trace} --policy lru,auto --capacity 100,200,400");
    Ok(())
}
