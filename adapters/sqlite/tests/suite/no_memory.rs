//! Rust's allocator fails under the cache. Any allocation that cannot take that aborts the tests.
#![expect(unsafe_code, reason = "an allocator, and calls that go round rusqlite's allocations")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ffi::CStr;
use std::ops::Range;
use std::ptr::null_mut;

use clockhand_sqlite::AnyPolicy;
use rusqlite::{Connection, ffi};

use crate::script::assert_intact;
use crate::support::{number, series, under};

thread_local! {
    static CALLS: Cell<usize> = const { Cell::new(0) };
    /// The first call that fails, and the first after it that does not.
    static OUTAGE: Cell<(usize, usize)> = const { Cell::new((0, 0)) };
}

struct Failing;

// SAFETY: it forwards to the system allocator, or fails.
unsafe impl GlobalAlloc for Failing {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (start, end) = OUTAGE.get();
        if (start..end).contains(&CALLS.replace(CALLS.get() + 1)) {
            return null_mut();
        }
        // SAFETY: the caller's contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Failing = Failing;

/// It fills the cache, evicts, resizes it both ways, and makes another for a transient index.
const WORK: &CStr = c"PRAGMA synchronous = OFF; PRAGMA cache_size = 12; BEGIN;
    SELECT count(*) FROM t a JOIN t b ON b.id = a.id * 7 % 150 WHERE a.id IN (SELECT n + id FROM t);
    PRAGMA cache_size = 40; UPDATE t SET n = n + 1; PRAGMA cache_size = 4; COMMIT; SELECT sum(n) FROM t";

/// The result of `WORK` while these allocations fail, and the number that it asked for.
fn run(db: &Connection, outage: Range<usize>) -> (i32, usize) {
    CALLS.set(0);
    OUTAGE.set((outage.start, outage.end));
    // SAFETY: the connection is open, and the optional arguments are null.
    let code =
        unsafe { ffi::sqlite3_exec(db.handle(), WORK.as_ptr(), None, null_mut(), null_mut()) };
    OUTAGE.set((0, 0));
    (code, CALLS.get())
}

#[test]
fn any_allocation_of_any_policy_may_fail() {
    let folder = tempfile::tempdir().unwrap();
    for name in AnyPolicy::NAMES {
        under(name, || {
            let open = || Connection::open(folder.path().join(name)).unwrap();
            let fill = format!(
                "PRAGMA synchronous = OFF; PRAGMA page_size = 512; CREATE TABLE t(id INTEGER PRIMARY KEY, n, pad);
                 INSERT INTO t SELECT i, 0, zeroblob(200) FROM {}",
                series(150)
            );
            open().execute_batch(&fill).unwrap();
            let (code, calls) = run(&open(), 0..0);
            assert_eq!(code, ffi::SQLITE_OK);

            let (mut commits, mut refusals) = (1, 0);
            for outage in (0..calls).flat_map(|call| [call..call + 1, call..usize::MAX]) {
                let db = open();
                match run(&db, outage.clone()).0 {
                    ffi::SQLITE_OK => commits += 1,
                    ffi::SQLITE_NOMEM => refusals += 1,
                    code => panic!("{name} gave code {code} when calls {outage:?} failed"),
                }
                if !db.is_autocommit() {
                    db.execute_batch("ROLLBACK").unwrap();
                }
                assert_eq!(
                    number(&db, "SELECT sum(n) FROM t", []),
                    150 * commits,
                    "{name}, {outage:?}"
                );
                assert_intact(&db);
            }
            assert!(commits > 1 && refusals > 0, "{name}: {commits} commits, {refusals} refusals");
        });
    }
}
