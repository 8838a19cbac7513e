//! One attached file: its device and hooks, its length, its dirty pages and its close. Nothing here takes a lock that
//! another file needs.

mod attached;
mod backend;
mod background;
mod backlog;
mod dirty;
mod extent;
mod fence;
mod gate;
mod hooks;
mod meter;
mod options;
mod quota;
mod streams;
mod throttle;

pub(crate) use attached::{ALL_PAGES, File, Reshaping};
pub(crate) use backend::Backend;
pub use background::BackgroundError;
pub(crate) use background::{Commons, ErrorHook};
pub(crate) use extent::check_len;
pub(crate) use gate::{Entry, Pass};
pub use hooks::{Codec, WriteAheadLog};
pub(crate) use meter::Waiting;
pub use options::{Advice, FileOptions};
pub(crate) use streams::{Bounds, Window};
pub(crate) use throttle::Ticket;
