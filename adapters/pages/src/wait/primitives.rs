//! The locks, atomics, threads and clock of the cache's protocols come from here, so that `--cfg loom` checks the
//! shipped code. Statistics, hints, spare buffers and the write-once table of segments use the usual ones directly.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

#[cfg(loom)]
pub(crate) use modelled::*;
#[cfg(not(loom))]
pub(crate) use real::*;

/// The time since the first call. A model checker has no time, so there it stands still.
pub(crate) fn now() -> Duration {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    if cfg!(loom) { Duration::ZERO } else { START.elapsed() }
}

/// Waits a moment, for the `round`th time, for another thread to finish a few instructions.
pub(crate) fn back_off(round: u32) {
    if (0..SPINS).contains(&round) { std::hint::spin_loop() } else { thread::yield_now() }
}

/// How often to look at a busy latch or lock before sleeping.
pub(crate) const SPINS: u32 = if cfg!(loom) { 0 } else { 100 };

#[cfg(not(loom))]
mod real {
    pub(crate) use std::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64};
    pub(crate) use std::{thread, thread_local};

    pub(crate) use parking_lot::{Mutex, MutexGuard};

    /// Unlocks, and hands the lock to a waiting thread if there is one.
    pub(crate) fn unlock_fairly<T>(guard: MutexGuard<'_, T>) {
        MutexGuard::unlock_fair(guard);
    }

    #[derive(Debug, Default)]
    pub(crate) struct Condvar(parking_lot::Condvar);

    impl Condvar {
        /// Waits for a notification, or for `limit` at most. It may also wake for no reason.
        pub(crate) fn wait<'a, T>(
            &self,
            mut guard: MutexGuard<'a, T>,
            limit: Option<std::time::Duration>,
        ) -> MutexGuard<'a, T> {
            match limit {
                Some(limit) => drop(self.0.wait_for(&mut guard, limit)),
                None => self.0.wait(&mut guard),
            }
            guard
        }

        pub(crate) fn notify_one(&self) {
            self.0.notify_one();
        }

        pub(crate) fn notify_all(&self) {
            self.0.notify_all();
        }
    }
}

#[cfg(loom)]
mod modelled {
    use std::sync::PoisonError;

    pub(crate) use loom::sync::MutexGuard;
    pub(crate) use loom::sync::atomic::{AtomicPtr, AtomicU32, AtomicU64};
    pub(crate) use loom::thread;

    /// Loom's macro does not take `const` initializers.
    macro_rules! modelled_thread_local {
        ($($(#[$doc:meta])* static $name:ident: $kind:ty = const $init:block;)*) => {
            $(loom::thread_local!(static $name: $kind = $init);)*
        };
    }
    pub(crate) use modelled_thread_local as thread_local;

    #[derive(Debug, Default)]
    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap_or_else(PoisonError::into_inner)
        }

        pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
            self.0.try_lock().ok()
        }
    }

    pub(crate) fn unlock_fairly<T>(guard: MutexGuard<'_, T>) {
        drop(guard);
    }

    #[derive(Debug, Default)]
    pub(crate) struct Condvar(loom::sync::Condvar);

    impl Condvar {
        /// Never times out, so a lost wake-up shows as a deadlock.
        pub(crate) fn wait<'a, T>(
            &self,
            guard: MutexGuard<'a, T>,
            _: Option<std::time::Duration>,
        ) -> MutexGuard<'a, T> {
            self.0.wait(guard).unwrap_or_else(PoisonError::into_inner)
        }

        pub(crate) fn notify_one(&self) {
            self.0.notify_one();
        }

        pub(crate) fn notify_all(&self) {
            self.0.notify_all();
        }
    }
}
