//! The simplest lock that `SyncCache` accepts: readers exclude each other too.

use core::sync::atomic::{AtomicBool, Ordering};

use clockhand::sync::lock_api::{GuardSend, RawRwLock};

pub struct SpinLock(AtomicBool);

// SAFETY: one holder at a time, ordered by the swap's `Acquire` and the store's `Release`.
unsafe impl RawRwLock for SpinLock {
    const INIT: Self = Self(AtomicBool::new(false));

    type SharedGuard = GuardSend;
    type ExclusiveGuard = GuardSend;

    fn try_lock_exclusive(&self) -> Option<GuardSend> {
        (!self.0.swap(true, Ordering::Acquire)).then(GuardSend::default)
    }

    fn lock_exclusive(&self) -> GuardSend {
        loop {
            match self.try_lock_exclusive() {
                Some(guard) => return guard,
                None => core::hint::spin_loop(),
            }
        }
    }

    unsafe fn unlock_exclusive(&self, _: GuardSend) {
        self.0.store(false, Ordering::Release);
    }

    fn try_lock_shared(&self) -> Option<GuardSend> {
        self.try_lock_exclusive()
    }

    fn lock_shared(&self) -> GuardSend {
        self.lock_exclusive()
    }

    unsafe fn unlock_shared(&self, guard: GuardSend) {
        // SAFETY: a shared lock is an exclusive one.
        unsafe { self.unlock_exclusive(guard) }
    }

    fn is_locked(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    fn is_locked_exclusive(&self) -> bool {
        self.is_locked()
    }
}
