//! Getting dirty pages to their devices: the one write path, flushes, and the daemon.

mod batch;
mod daemon;
mod flush;
mod limit;
mod writer;

pub(crate) use batch::{Origin, neighbours};
pub(crate) use daemon::Daemon;
pub(crate) use flush::{flush, sync, write_back};
pub(crate) use limit::DirtyLimit;
pub(crate) use writer::Writer;
