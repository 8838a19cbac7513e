//! The order of calls in a new process. It is the only test here, since it needs SQLite untouched.
#![expect(unsafe_code, reason = "installs the cache")]

use clockhand_sqlite::{AnyPolicy, Error, install, start_trace};
use rusqlite::Connection;

#[test]
fn installing_after_the_first_connection_is_an_error_that_changes_nothing() {
    let db = Connection::open_in_memory().unwrap();
    // SAFETY: no other thread uses SQLite.
    let error = unsafe { install(AnyPolicy::default()) }.unwrap_err();
    assert!(matches!(error, Error::TooLate));
    assert!(error.to_string().contains("before the first connection"));

    assert!(matches!(start_trace(std::io::sink()), Err(Error::NotInstalled)));
    db.execute_batch("CREATE TABLE t(a); INSERT INTO t VALUES (1)").unwrap();
}
