//! Deciding who gets how many frames. This knows owners and counts, and nothing of files or processes.

mod allocator;
mod budget;
mod load_control;
mod working_set;

pub use allocator::{Allocator, LimitError};
pub use budget::{Budget, Owner, OwnerId, Usage};
pub use working_set::WorkingSetWindow;
