use std::io;

/// Why the cache could not be installed, or a trace recorded.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// SQLite was initialised before [`install`](crate::install), and keeps the cache that it has.
    #[error(
        "SQLite is already initialised, so its page cache cannot change: call install before the first connection is opened"
    )]
    TooLate,

    /// SQLite refused the cache for another reason.
    #[error("SQLite refused the page cache with result code {code}")]
    #[non_exhaustive]
    Refused {
        /// What `sqlite3_config` returned.
        code: i32,
    },

    /// A trace was asked for, but the cache that would record it is not installed.
    #[error("there are no page requests to record: call install first")]
    NotInstalled,

    /// A recording is already running.
    #[error("a trace is already being recorded: stop it first")]
    AlreadyTracing,

    /// The trace's writer failed, and the trace ends there.
    #[error("cannot write the trace: {error}")]
    #[non_exhaustive]
    Trace {
        /// What the writer said.
        error: io::Error,
    },
}
