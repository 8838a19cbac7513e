//! Frames: their memory, their headers and latches, and the table that finds them. All of it can be
//! read without a lock.

mod latch;
mod sleep;
mod state;
mod store;
mod table;

pub(crate) use latch::{Copying, Exclusive, Shared};
pub(crate) use state::State;
pub(crate) use store::{Frame, FrameId, Frames, MAX_FRAMES, NO_LSN};
pub(crate) use table::PageKey;
