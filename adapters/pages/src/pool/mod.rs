//! Which frames are free, in use or modified; the policy; and the files' limits. The pool does no I/O.
//!
//! Its sizes and limits are weights: see [`SizeClass`](crate::frame::SizeClass).
//!
//! [`Pool`] is the front, and owns the one lock that all files share. Behind it, each part builds on those before:
//!
//! | Part | Knows |
//! |---|---|
//! | `ledger` | Each frame's place, and lists of frames |
//! | `stock` | The free pool, and which page size has how much of the budget |
//! | `ranking`, `domain` | The order in which pages in use should leave |
//! | `residents`, `tenant` | Each file's frames and dirty victims |
//! | `sharing` | Each file's limits and share |
//! | `places` | How to move a frame, keeping all of those in step |
//! | `reclaim` | When to evict, and when to ask for writes |
//! | `batch` | The frames and news that a thread keeps, so that it seldom needs the lock |

mod audit;
mod batch;
mod domain;
mod front;
mod ledger;
mod places;
mod ranking;
mod reclaim;
mod residents;
mod sharing;
mod stock;
mod tenant;

pub(crate) use front::{Claim, Pool, Shortage};
pub(crate) use ranking::PolicyFactory;
pub(crate) use reclaim::Cause;
pub(crate) use stock::PlaceInLine;
