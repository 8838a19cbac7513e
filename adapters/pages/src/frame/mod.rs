//! Frames: their memory, their headers and latches, and the table that finds them. Nothing here knows of files or
//! policies, and all of it can be read without a lock.

mod class;
mod contender;
mod frames;
mod header;
mod held;
mod latch;
mod recency;
mod state;
mod store;
mod table;

pub(crate) use class::SizeClass;
pub(crate) use contender::{Attempt, Contender, guard_wait_limit};
pub(crate) use frames::Frames;
pub(crate) use header::{Frame, FrameId, NO_LSN, PageKey};
pub(crate) use held::{holds_any_guard, note_guard, note_guard_gone};
pub(crate) use latch::{Copying, Exclusive, Latch, Shared, Upgradable};
pub(crate) use state::State;
pub(crate) use store::{MAX_FRAMES, PerFrame};
