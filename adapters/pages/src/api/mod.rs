//! The public handles and guards. They check arguments and pass the work on.

mod builder;
mod bytes;
mod cache;
mod cursor;
mod file;
mod guard;
mod handle;
mod hot_pages;
mod owned;

pub use builder::Builder;
pub use cache::PageCache;
pub use cursor::Cursor;
pub use file::PagedFile;
pub use guard::{ReadGuard, WriteGuard};
pub use owned::{OwnedReadGuard, OwnedWriteGuard};
