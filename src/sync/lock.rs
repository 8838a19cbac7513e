#![expect(unsafe_code, reason = "lock_api's raw traits are unsafe")]

use core::fmt;

use lock_api::RawRwLock;

#[cfg(all(feature = "std", not(loom)))]
type Inner = parking_lot::RawRwLock;
#[cfg(any(not(feature = "std"), loom))]
type Inner = word::Lock;

/// The default lock of a shard: `parking_lot`'s with the `std` feature, a spin lock without, and one that
/// loom can model under `--cfg loom`.
pub struct DefaultLock(Inner);

/// A [`DefaultLock`] that is held shared.
pub struct Shared(<Inner as RawRwLock>::SharedGuard);

/// A [`DefaultLock`] that is held exclusively.
pub struct Exclusive(<Inner as RawRwLock>::ExclusiveGuard);

// SAFETY: every method passes straight to a lock that keeps the contract.
unsafe impl RawRwLock for DefaultLock {
    const INIT: Self = Self(Inner::INIT);

    type SharedGuard = Shared;
    type ExclusiveGuard = Exclusive;

    #[inline]
    fn lock_shared(&self) -> Self::SharedGuard {
        Shared(self.0.lock_shared())
    }

    #[inline]
    fn try_lock_shared(&self) -> Option<Self::SharedGuard> {
        self.0.try_lock_shared().map(Shared)
    }

    #[inline]
    unsafe fn unlock_shared(&self, guard: Self::SharedGuard) {
        // SAFETY: the caller's contract.
        unsafe { self.0.unlock_shared(guard.0) }
    }

    #[inline]
    fn lock_exclusive(&self) -> Self::ExclusiveGuard {
        Exclusive(self.0.lock_exclusive())
    }

    #[inline]
    fn try_lock_exclusive(&self) -> Option<Self::ExclusiveGuard> {
        self.0.try_lock_exclusive().map(Exclusive)
    }

    #[inline]
    unsafe fn unlock_exclusive(&self, guard: Self::ExclusiveGuard) {
        // SAFETY: the caller's contract.
        unsafe { self.0.unlock_exclusive(guard.0) }
    }

    fn is_locked(&self) -> bool {
        self.0.is_locked()
    }

    fn is_locked_exclusive(&self) -> bool {
        self.0.is_locked_exclusive()
    }
}

macro_rules! opaque {
    ($($kind:ident),*) => {$(
        impl fmt::Debug for $kind {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($kind)).finish_non_exhaustive()
            }
        }
    )*};
}

opaque!(DefaultLock, Shared, Exclusive);

/// A lock that is one word: the number of readers, or `WRITER`.
#[cfg(any(not(feature = "std"), loom))]
mod word {
    use lock_api::{GuardNoSend, RawRwLock};

    const WRITER: usize = usize::MAX;

    /// Takes the lock from one state to the next, if it can.
    type Step = fn(usize) -> Option<usize>;
    const SHARE: Step = |word| (word < WRITER - 1).then(|| word + 1);
    const EXCLUDE: Step = |word| (word == 0).then_some(WRITER);

    #[cfg(not(loom))]
    #[derive(Debug)]
    pub(super) struct Lock(core::sync::atomic::AtomicUsize);

    #[cfg(not(loom))]
    impl Lock {
        const fn new() -> Self {
            Self(core::sync::atomic::AtomicUsize::new(0))
        }

        /// `AcqRel` makes each holder's accesses happen before the next conflicting holder's.
        fn change(&self, step: Step, wait: bool) -> Result<usize, usize> {
            use core::sync::atomic::Ordering::{AcqRel, Relaxed};
            loop {
                match self.0.fetch_update(AcqRel, Relaxed, step) {
                    Err(_) if wait => core::hint::spin_loop(),
                    outcome => return outcome,
                }
            }
        }
    }

    /// Loom's types cannot be constants, so they are made at the first use, which the cache sees to.
    #[cfg(loom)]
    #[derive(Debug)]
    pub(super) struct Lock(std::sync::OnceLock<(loom::sync::Mutex<usize>, loom::sync::Condvar)>);

    #[cfg(loom)]
    impl Lock {
        const fn new() -> Self {
            Self(std::sync::OnceLock::new())
        }

        fn change(&self, step: Step, wait: bool) -> Result<usize, usize> {
            let (word, changed) = self.0.get_or_init(Default::default);
            let mut word = word.lock().expect("nothing panics under this lock");
            loop {
                match step(*word) {
                    Some(next) => {
                        changed.notify_all();
                        return Ok(core::mem::replace(&mut word, next));
                    }
                    None if wait => {
                        word = changed.wait(word).expect("nothing panics under this lock")
                    }
                    None => return Err(*word),
                }
            }
        }
    }

    // SAFETY: `SHARE` and `EXCLUDE` admit many readers or one writer, and `change` orders them.
    unsafe impl RawRwLock for Lock {
        const INIT: Self = Self::new();

        type SharedGuard = GuardNoSend;
        type ExclusiveGuard = GuardNoSend;

        fn lock_shared(&self) -> GuardNoSend {
            let _ = self.change(SHARE, true);
            GuardNoSend::default()
        }

        fn try_lock_shared(&self) -> Option<GuardNoSend> {
            self.change(SHARE, false).ok().map(|_| GuardNoSend::default())
        }

        unsafe fn unlock_shared(&self, _: GuardNoSend) {
            let _ = self.change(|word| Some(word - 1), false);
        }

        fn lock_exclusive(&self) -> GuardNoSend {
            let _ = self.change(EXCLUDE, true);
            GuardNoSend::default()
        }

        fn try_lock_exclusive(&self) -> Option<GuardNoSend> {
            self.change(EXCLUDE, false).ok().map(|_| GuardNoSend::default())
        }

        unsafe fn unlock_exclusive(&self, _: GuardNoSend) {
            let _ = self.change(|_| Some(0), false);
        }

        fn is_locked(&self) -> bool {
            self.change(|_| None, false) != Err(0)
        }

        fn is_locked_exclusive(&self) -> bool {
            self.change(|_| None, false) == Err(WRITER)
        }
    }
}
