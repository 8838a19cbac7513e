#![doc = include_str!("../README.md")]
#![warn(clippy::unwrap_used)]

mod aligned;
mod builder;
mod cache;
pub mod device;
mod engine;
mod error;
mod file;
mod frame;
mod hooks;
mod observe;
mod os;
mod pool;
mod primitives;

pub use builder::Builder;
pub use cache::PageCache;
pub use clockhand::policy::AnyPolicy;
pub use clockhand::{Allocator, InvariantError, LimitError};
pub use error::{Error, Result};
pub use file::{
    Advice, Cursor, FileOptions, OwnedReadGuard, OwnedWriteGuard, PagedFile, ReadGuard, WriteGuard,
};
pub use hooks::{Codec, WriteAheadLog};
pub use observe::{FileStats, MissRatioCurve, Stats};
