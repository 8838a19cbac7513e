//! A cache's settings for expiry, and its clock.

use alloc::boxed::Box;
use core::time::Duration;

use super::timers::Timing;
use crate::time::{NEVER, TimeSource, nanos};

type OfEntry<K, V> = Box<dyn Fn(&K, &V) -> Option<Duration> + Send + Sync>;

/// A duration that is not set is `NEVER`.
pub(in crate::sync) struct Lifetimes<K, V> {
    pub(in crate::sync) to_live: u64,
    pub(in crate::sync) to_idle: u64,
    pub(in crate::sync) to_refresh: u64,
    pub(in crate::sync) of_entry: Option<OfEntry<K, V>>,
    pub(in crate::sync) source: Option<Box<dyn TimeSource>>,
}

impl<K, V> Default for Lifetimes<K, V> {
    fn default() -> Self {
        Self { to_live: NEVER, to_idle: NEVER, to_refresh: NEVER, of_entry: None, source: None }
    }
}

impl<K, V> Lifetimes<K, V> {
    pub(in crate::sync) fn are_set(&self) -> bool {
        [self.to_live, self.to_idle, self.to_refresh] != [NEVER; 3] || self.of_entry.is_some()
    }

    #[track_caller]
    pub(in crate::sync) fn require_clock(&self) {
        assert!(
            cfg!(feature = "std") || self.source.is_some(),
            "without the `std` feature, expiry needs a clock: give the builder a `time_source`"
        );
    }

    /// The time, which is always before `NEVER`.
    #[inline]
    pub(in crate::sync) fn now(&self) -> u64 {
        let now = match &self.source {
            Some(source) => source.now(),
            None => monotonic(),
        };
        nanos(now).min(NEVER - 1)
    }

    /// The time to live of an entry whose writer gave none.
    #[inline]
    pub(in crate::sync) fn of(&self, key: &K, value: &V) -> u64 {
        self.of_entry.as_ref().and_then(|of_entry| of_entry(key, value)).map_or(self.to_live, nanos)
    }

    /// The timing of an entry that is written `now`.
    #[inline]
    pub(in crate::sync) fn start(&self, now: u64, to_live: u64) -> Timing {
        let (limit, idle) = (now.saturating_add(to_live), now.saturating_add(self.to_idle));
        Timing {
            deadline: limit.min(idle),
            limit: if self.to_idle == NEVER { NEVER } else { limit },
            refresh: now.saturating_add(self.to_refresh),
        }
    }
}

#[cfg(feature = "std")]
#[inline]
fn monotonic() -> Duration {
    static START: std::sync::OnceLock<std::time::Instant> = std::sync::OnceLock::new();
    START.get_or_init(std::time::Instant::now).elapsed()
}

#[cfg(not(feature = "std"))]
fn monotonic() -> Duration {
    unreachable!("`require_clock` comes before any use of the time")
}
