use std::io;
use std::time::Duration;

use clockhand::allocation::LimitError;

/// The result of a cache operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a cache operation failed. No error leaks a frame. Only a failed sync or a poisoned page can lose a write that
/// had finished.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A device, the write-ahead log or the system failed. Dirty pages stay dirty, and a retry may work.
    #[error("cannot {action}: {error}")]
    #[non_exhaustive]
    Io {
        /// What the cache was doing, for people to read.
        action: String,
        /// What it was told.
        error: io::Error,
    },

    /// An earlier sync of this file failed. The system may have dropped data, so a retry would prove
    /// nothing.
    #[error(
        "an earlier sync of this file failed, so writes may be lost: drop the file, open it again and recover"
    )]
    #[non_exhaustive]
    SyncFailed,

    /// The file's [`Codec`](crate::Codec) rejected a page that was read.
    #[error("page {page} is corrupt: {reason}")]
    #[non_exhaustive]
    Corrupt {
        /// The page.
        page: u64,
        /// What the codec said.
        reason: Box<dyn std::error::Error + Send + Sync>,
    },

    /// A thread panicked while it was changing the page.
    #[error("page {page} was left half-written by a panic: overwrite or discard it")]
    #[non_exhaustive]
    Poisoned {
        /// The page.
        page: u64,
    },

    /// The page was changed without a log sequence number, in a file that [requires](crate::FileOptions::require_lsn)
    /// one. It is refused like a poisoned page. Discarding it also drops its earlier, logged changes that were not yet
    /// written, so replay those before the next checkpoint.
    #[error("page {page} was changed without a call of set_lsn: overwrite or discard it")]
    #[non_exhaustive]
    Unlogged {
        /// The page.
        page: u64,
    },

    /// A read, or a write that may not grow the file, went past the end of the file.
    #[error("cannot use the bytes from {offset} on: they go past the file's end at {len}")]
    #[non_exhaustive]
    PastEnd {
        /// Where the access began.
        offset: u64,
        /// The file's length.
        len: u64,
    },

    /// Every frame that the file may use stayed pinned, or is reserved for other files.
    #[error("{}", describe_shortage(*waited, *reserved))]
    #[non_exhaustive]
    NoFrames {
        /// How long nothing changed.
        waited: Duration,
        /// The frames that other files have reserved and are using, if that is all of them. Otherwise 0.
        reserved: usize,
    },

    /// A guard on the page was not dropped in time. It may be the caller's own.
    #[error("page {page} stayed in use for {waited:?}: drop its guard first")]
    #[non_exhaustive]
    PageBusy {
        /// The page.
        page: u64,
        /// How long the call waited.
        waited: Duration,
    },

    /// The file is closed, or closing.
    #[error("the file is closed")]
    Closed,

    /// The file is read-only.
    #[error("the file is read-only")]
    ReadOnly,

    /// Frame limits cannot be met.
    #[error(transparent)]
    Limits(#[from] LimitError),

    /// A [custom policy](crate::Builder::custom_policy) panicked or broke its contract. No page was lost, and a
    /// built-in policy has taken its place, so a retry can work.
    #[error("the replacement policy failed, and a built-in one has taken its place: {reason}")]
    #[non_exhaustive]
    Policy {
        /// For people to read.
        reason: String,
    },

    /// A setting or argument is out of range. The text says which, and what is allowed.
    #[error("{reason}")]
    #[non_exhaustive]
    Invalid {
        /// For people to read.
        reason: String,
    },
}

fn describe_shortage(waited: Duration, reserved: usize) -> String {
    match reserved {
        0 => format!(
            "no frame came free within {waited:?}: drop some page guards, add frames, or relax the frame limits"
        ),
        _ => format!(
            "all {reserved} frames are reserved by other files: lower a reservation with set_frame_limits, or add frames"
        ),
    }
}

/// What a caught panic said.
pub(crate) fn panic_message(payload: &(dyn std::any::Any + Send)) -> &str {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message")
}

impl Error {
    pub(crate) fn io(action: impl Into<String>, error: io::Error) -> Self {
        Self::Io { action: action.into(), error }
    }

    /// For what could not be done because of an earlier error, whose kind it keeps.
    pub(crate) fn caused_by(action: &str, cause: &Self) -> Self {
        Self::io(action, io::Error::new(cause.kind(), cause.to_string()))
    }

    pub(crate) fn panicked(action: impl Into<String>) -> Self {
        Self::io(action, io::Error::other("the device or a hook panicked"))
    }

    pub(crate) fn allocation(frames: usize, error: io::Error) -> Self {
        Self::io(format!("allocate {frames} frames"), error)
    }

    pub(crate) fn invalid(reason: String) -> Self {
        Self::Invalid { reason }
    }

    /// The same error for another caller. An error of a device or hook inside it keeps its kind and its text.
    pub(crate) fn duplicate(&self) -> Self {
        match self {
            Self::Io { action, error } => Self::io(
                action.clone(),
                error.raw_os_error().map_or_else(
                    || io::Error::new(error.kind(), error.to_string()),
                    io::Error::from_raw_os_error,
                ),
            ),
            Self::SyncFailed => Self::SyncFailed,
            Self::Corrupt { page, reason } => {
                Self::Corrupt { page: *page, reason: reason.to_string().into() }
            }
            &Self::Poisoned { page } => Self::Poisoned { page },
            &Self::Unlogged { page } => Self::Unlogged { page },
            &Self::PastEnd { offset, len } => Self::PastEnd { offset, len },
            &Self::NoFrames { waited, reserved } => Self::NoFrames { waited, reserved },
            &Self::PageBusy { page, waited } => Self::PageBusy { page, waited },
            Self::Closed => Self::Closed,
            Self::ReadOnly => Self::ReadOnly,
            Self::Limits(error) => Self::Limits(error.clone()),
            Self::Policy { reason } => Self::Policy { reason: reason.clone() },
            Self::Invalid { reason } => Self::invalid(reason.clone()),
        }
    }

    /// The kind that this error has as an [`io::Error`].
    pub fn kind(&self) -> io::ErrorKind {
        match self {
            Self::Io { error, .. } => error.kind(),
            Self::Corrupt { .. } => io::ErrorKind::InvalidData,
            Self::PastEnd { .. } => io::ErrorKind::UnexpectedEof,
            Self::NoFrames { .. } | Self::PageBusy { .. } => io::ErrorKind::TimedOut,
            Self::ReadOnly => io::ErrorKind::PermissionDenied,
            Self::Limits(_) | Self::Invalid { .. } => io::ErrorKind::InvalidInput,
            Self::SyncFailed
            | Self::Poisoned { .. }
            | Self::Unlogged { .. }
            | Self::Closed
            | Self::Policy { .. } => io::ErrorKind::Other,
        }
    }
}

/// Keeps the [kind](Error::kind), and the error itself for [`io::Error::downcast`].
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        Self::new(error.kind(), error)
    }
}

/// So that `?` works on opening a device too.
impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        error.downcast().unwrap_or_else(|error| Self::io("complete an I/O operation", error))
    }
}
