//! Times and durations as whole nanoseconds.

use core::time::Duration;

/// A time that never comes, or a duration that never ends. Sums saturate to it.
pub(crate) const NEVER: u64 = u64::MAX;

#[inline]
pub(crate) fn nanos(duration: Duration) -> u64 {
    u64::try_from(duration.as_nanos()).unwrap_or(NEVER)
}

#[cfg(not(target_has_atomic = "64"))]
pub(crate) use halves::Stamp;
#[cfg(target_has_atomic = "64")]
pub(crate) use whole::Stamp;

#[cfg(target_has_atomic = "64")]
mod whole {
    #[cfg(not(loom))]
    use core::sync::atomic::AtomicU64;
    use core::sync::atomic::Ordering::Relaxed;

    #[cfg(loom)]
    use loom::sync::atomic::AtomicU64;

    /// A time that threads share. It orders no other memory.
    #[derive(Debug, Default)]
    pub(crate) struct Stamp(AtomicU64);

    impl Stamp {
        pub(crate) fn new(time: u64) -> Self {
            Self(AtomicU64::new(time))
        }

        #[inline]
        pub(crate) fn get(&self) -> u64 {
            self.0.load(Relaxed)
        }

        /// Stores what `change` makes of the time, if anything, in one step. Returns the time that it last saw.
        #[inline]
        pub(crate) fn update(&self, change: impl Fn(u64) -> Option<u64>) -> u64 {
            self.0.fetch_update(Relaxed, Relaxed, change).unwrap_or_else(|time| time)
        }
    }
}

/// The same for targets without 64-bit atomics: two halves behind a spin lock.
#[cfg(any(not(target_has_atomic = "64"), test))]
mod halves {
    use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
    use core::sync::atomic::{AtomicBool, AtomicU32};

    #[derive(Debug, Default)]
    pub(crate) struct Stamp {
        is_locked: AtomicBool,
        high: AtomicU32,
        low: AtomicU32,
    }

    impl Stamp {
        pub(crate) fn new(time: u64) -> Self {
            let (high, low) = ((time >> 32) as u32, time as u32);
            Self { is_locked: false.into(), high: high.into(), low: low.into() }
        }

        pub(crate) fn get(&self) -> u64 {
            self.update(|_| None)
        }

        pub(crate) fn update(&self, change: impl Fn(u64) -> Option<u64>) -> u64 {
            // Pairs with the `Release` below, so that both halves are the last holder's.
            while self.is_locked.swap(true, Acquire) {
                core::hint::spin_loop();
            }
            let time = u64::from(self.high.load(Relaxed)) << 32 | u64::from(self.low.load(Relaxed));
            if let Some(time) = change(time) {
                self.high.store((time >> 32) as u32, Relaxed);
                self.low.store(time as u32, Relaxed);
            }
            self.is_locked.store(false, Release);
            time
        }
    }

    #[test]
    fn the_halves_change_together() {
        const STEP: u64 = 0x8000_0001;
        let stamp = Stamp::new(5 * STEP);
        std::thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| (0..500).for_each(|_| _ = stamp.update(|time| Some(time + STEP))));
            }
        });
        assert_eq!(stamp.get(), 1005 * STEP);
    }
}
