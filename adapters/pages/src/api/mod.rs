//! The public handles and guards. They check arguments and pass the work on.

mod builder;
mod bytes;
mod cache;
mod change;
mod cursor;
mod file;
mod guard;
mod handle;
mod hot_pages;
mod mapped;
mod owned;
mod scan;

pub use builder::Builder;
pub use cache::PageCache;
pub use cursor::Cursor;
pub use file::PagedFile;
pub use guard::{ReadGuard, UpgradableGuard, WriteGuard};
pub use mapped::Mapped;
pub use owned::{OwnedReadGuard, OwnedWriteGuard};
pub use scan::Scan;
