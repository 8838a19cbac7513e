#![doc = include_str!("../README.md")]
#![warn(clippy::unwrap_used)]

mod aligned;
mod attachment;
mod builder;
mod cache;
pub mod device;
mod engine;
mod error;
mod file;
mod frame;
mod observe;
mod os;
mod pool;
mod primitives;
mod settings;

pub use attachment::{Advice, Codec, FileOptions, WriteAheadLog};
pub use builder::Builder;
pub use cache::PageCache;
pub use clockhand::InvariantError;
#[doc(inline)]
pub use clockhand::internal::{Allocator, LimitError};
pub use clockhand::policy::AnyPolicy;
pub use error::{Error, Result};
pub use file::{Cursor, OwnedReadGuard, OwnedWriteGuard, PagedFile, ReadGuard, WriteGuard};
pub use observe::{FileStats, MissRatioCurve, Stats};
