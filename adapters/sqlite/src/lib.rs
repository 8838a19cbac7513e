#![doc = include_str!("../README.md")]
#![warn(clippy::unwrap_used)]

mod cache;
mod error;
mod installed;
#[expect(unsafe_code, reason = "memory that is shared with SQLite")]
mod memory;
#[expect(unsafe_code, reason = "the C boundary")]
mod methods;
mod table;
mod trace;
mod usage;

pub use clockhand::policy::AnyPolicy;
pub use error::Error;
pub use methods::install;
pub use trace::{start_trace, stop_trace};
