#![cfg_attr(all(feature = "std", feature = "arc", feature = "car"), doc = include_str!("overview.md"))]
#![cfg_attr(
    not(all(feature = "std", feature = "arc", feature = "car")),
    doc = "Exact cache-replacement policies for `no_std`, and fast caches built on them."
)]
#![no_std]
#![warn(clippy::unwrap_used)]

extern crate alloc;
#[cfg(any(feature = "std", test, loom))]
extern crate std;

pub mod allocation;
mod collections;
mod invariant;
pub mod map;
pub mod policy;
pub mod replacer;
mod slots;
#[cfg(target_has_atomic = "ptr")]
pub mod sync;
#[cfg(target_has_atomic = "ptr")]
pub mod time;

pub use invariant::InvariantError;
#[cfg(feature = "arc")]
pub use map::aliases::ArcCache;
#[cfg(feature = "car")]
pub use map::aliases::CarCache;
pub use map::aliases::{
    AutoCache, ClockCache, LruCache, LruKCache, NthChanceCache, TwoQCache, WeightedCache,
};
pub use map::cache::Cache;
pub use map::cache_map::CacheMap;
pub use map::equivalent::Equivalent;
pub use map::hasher::{DefaultHashBuilder, DefaultHasher};
pub use map::weigher::{FnWeigher, UnitWeigher, Weigher};
pub use replacer::table::Replacer;
#[cfg(target_has_atomic = "ptr")]
pub use sync::cache::{SyncCache, WeightedSyncCache};

/// Parts shared with the other Clockhand crates, which pin this crate's exact version. Not public
/// API: anything here may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::allocation::{
        budget::{Budget, OwnerId, Usage},
        working_set::WorkingSetWindow,
    };
    pub use crate::collections::{Links, List, StackDistance, mix, prefetch};
    pub use crate::policy::any::Visitor;
    #[cfg(target_has_atomic = "ptr")]
    pub use crate::sync::{
        hit_buffer::HitBuffer,
        lanes::{Lane, Lanes, Padded, Tally, thread_number},
        primitives::AccessProbe,
    };
}
