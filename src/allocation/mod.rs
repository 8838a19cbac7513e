//! How a number of frames is divided between owners: the files of a page cache, or simulated processes.

mod allocator;
pub(crate) mod budget;
mod load_control;
pub(crate) mod working_set;

pub use allocator::{Allocator, LimitError};
