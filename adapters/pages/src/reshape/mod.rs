//! Operations on many frames at once: truncating, discarding, closing, and resizing the cache.

mod clearance;
mod removal;
mod resize;

pub(crate) use removal::{Closing, close, discard, set_len};
pub(crate) use resize::{Resizer, check_frames, set_frame_limits};
