use std::io;
use std::time::Duration;

use clockhand::internal::LimitError;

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

    /// A read went past the end of the file.
    #[error("cannot read from byte {offset}: the read goes past the file's end at {len}")]
    #[non_exhaustive]
    PastEnd {
        /// Where the read began.
        offset: u64,
        /// The file's length.
        len: u64,
    },

    /// Every frame that the file may use stayed pinned or reserved.
    #[error(
        "no frame came free within {waited:?}: drop some page guards, add frames, or relax the frame limits"
    )]
    #[non_exhaustive]
    NoFrames {
        /// How long nothing changed.
        waited: Duration,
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

    /// A setting or argument is out of range. The text says which, and what is allowed.
    #[error("{reason}")]
    #[non_exhaustive]
    Invalid {
        /// For people to read.
        reason: String,
    },
}

impl Error {
    pub(crate) fn io(action: impl Into<String>, error: io::Error) -> Self {
        Self::Io { action: action.into(), error }
    }

    pub(crate) fn invalid(reason: String) -> Self {
        Self::Invalid { reason }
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
            Self::SyncFailed | Self::Poisoned { .. } | Self::Closed => io::ErrorKind::Other,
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
