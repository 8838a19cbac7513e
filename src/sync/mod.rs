//! [`SyncCache`](crate::SyncCache)'s builder, guard, lock and results.

mod builder;
pub(crate) mod cache;
mod events;
mod executor;
mod flight;
pub(crate) mod hit_buffer;
pub(crate) mod lanes;
mod load;
mod lock;
mod pin;
pub(crate) mod primitives;
mod shard;
mod shards;
mod traffic;
mod transaction;
mod write;

pub use builder::Builder;
pub use events::{Cause, Stats};
pub use lock::DefaultLock;
/// The locks that a [`SyncCache`](crate::SyncCache) accepts are those of this version of `lock_api`.
pub use lock_api;
pub use pin::PinGuard;
pub use write::Change;
