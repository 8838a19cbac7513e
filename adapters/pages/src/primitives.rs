//! Every lock, ordering-bearing atomic and thread in the cache comes from here, so that `--cfg loom`
//! checks the shipped code. Statistics and other hints use the standard atomics directly.

#[cfg(loom)]
pub(crate) use modelled::*;
#[cfg(not(loom))]
pub(crate) use real::*;

#[cfg(not(loom))]
mod real {
    pub(crate) use std::sync::atomic::{AtomicU32, AtomicU64};
    pub(crate) use std::{thread, thread_local};

    pub(crate) use parking_lot::{Mutex, MutexGuard, RwLock};

    /// How often to look at a busy latch or lock before sleeping.
    pub(crate) const SPINS: u32 = 100;

    /// For a lock that is held about as long as a miss holds the pool. `parking_lot` would yield to the kernel just
    /// before that ends.
    #[inline(always)]
    pub(crate) fn lock_eagerly<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
        mutex.try_lock().unwrap_or_else(|| spin_then_lock(mutex))
    }

    #[cold]
    fn spin_then_lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
        let retry = |_| {
            std::hint::spin_loop();
            mutex.try_lock()
        };
        (0..SPINS).find_map(retry).unwrap_or_else(|| mutex.lock())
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

        #[inline]
        pub(crate) fn notify_all(&self) {
            self.0.notify_all();
        }
    }
}

#[cfg(loom)]
mod modelled {
    use std::sync::PoisonError;

    pub(crate) use loom::sync::MutexGuard;
    pub(crate) use loom::sync::atomic::{AtomicU32, AtomicU64};
    pub(crate) use loom::thread;

    /// Loom's macro does not take `const` initializers.
    macro_rules! modelled_thread_local {
        ($(#[$doc:meta])* static $name:ident: $kind:ty = const $init:block;) => {
            loom::thread_local!(static $name: $kind = $init);
        };
    }
    pub(crate) use modelled_thread_local as thread_local;

    pub(crate) const SPINS: u32 = 0;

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

    pub(crate) fn lock_eagerly<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
        mutex.lock()
    }

    #[derive(Debug)]
    pub(crate) struct RwLock<T>(loom::sync::RwLock<T>);

    impl<T> RwLock<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::RwLock::new(value))
        }

        pub(crate) fn read(&self) -> loom::sync::RwLockReadGuard<'_, T> {
            self.0.read().unwrap_or_else(PoisonError::into_inner)
        }

        pub(crate) fn write(&self) -> loom::sync::RwLockWriteGuard<'_, T> {
            self.0.write().unwrap_or_else(PoisonError::into_inner)
        }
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

        pub(crate) fn notify_all(&self) {
            self.0.notify_all();
        }
    }
}
