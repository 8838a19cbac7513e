//! The threads that do I/O in the background. Nothing here knows of pages.

mod workers;

pub(crate) use workers::Workers;
