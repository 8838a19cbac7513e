//! The library's one error type.

use std::fmt;

/// Why a trace, a workload or a capacity cannot be used. The message names the input, the place and
/// the cause, and the command's flag for the [option](crate::TraceOptions) that would help.
#[derive(Clone, Debug)]
#[cfg_attr(test, derive(PartialEq))]
pub struct Error(String);

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }

    /// Puts a file's name, a line or an option before the message.
    pub(crate) fn within(self, place: impl fmt::Display) -> Self {
        Self(format!("{place}: {}", self.0))
    }

    pub(crate) fn at_line(self, line: u64) -> Self {
        self.within(format_args!("line {line}"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}

/// Makes an [`Error`] from the arguments of `format!`.
macro_rules! error {
    ($($message:tt)*) => { $crate::Error::new(format!($($message)*)) };
}
pub(crate) use error;

/// A user's text as it appears in a message: quoted, escaped and short.
pub(crate) fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{:?}...", &text[..end]),
        None => format!("{text:?}"),
    }
}
