//! Policies that count accesses, or measure time in them.

mod frequency;
mod gdsf;
mod nru;
mod sampled;
mod ticker;
mod working_set;
mod wsclock;

pub use frequency::{Lfu, Mfu};
pub use gdsf::Gdsf;
pub use nru::Nru;
pub use sampled::{Aging, Nfu};
pub use working_set::WorkingSet;
pub use wsclock::WsClock;
