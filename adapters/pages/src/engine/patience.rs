//! How long to wait for a guard that may never be dropped.

use std::cell::Cell;
use std::marker::PhantomData;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::Engine;
use crate::primitives::thread_local;

/// A guard that cannot be the caller's own gets this many times the wait limit.
const BENEFIT_OF_DOUBT: u32 = 30;

thread_local! {
    static GUARDS: Cell<usize> = const { Cell::new(0) };
}

/// Counts as one of this thread's guards while it lives.
#[derive(Debug)]
pub(crate) struct GuardCount(PhantomData<std::sync::MutexGuard<'static, ()>>);

impl GuardCount {
    #[inline]
    pub(crate) fn new() -> Self {
        Self::adjust(1);
        Self(PhantomData)
    }

    /// For moving a count between threads.
    #[inline]
    pub(crate) fn adjust(change: isize) {
        GUARDS.with(|guards| guards.set(guards.get().wrapping_add_signed(change)));
    }
}

impl Drop for GuardCount {
    #[inline]
    fn drop(&mut self) {
        Self::adjust(-1);
    }
}

/// A time limit that starts at its first use.
#[derive(Debug)]
pub(super) struct Patience {
    pub(super) limit: Duration,
    began: Option<Instant>,
}

impl Patience {
    pub(super) fn new(limit: Duration) -> Self {
        Self { limit, began: None }
    }

    /// The time left, if any. A model checker has no time, so there it never runs out.
    pub(super) fn left(&mut self) -> Option<Duration> {
        let spent = if cfg!(loom) {
            Duration::ZERO
        } else {
            let now = Instant::now();
            now - *self.began.get_or_insert(now)
        };
        self.limit.checked_sub(spent).filter(|left| !left.is_zero())
    }

    pub(super) fn restart(&mut self) {
        self.began = None;
    }
}

impl Engine {
    pub(super) fn may_hold_guard(&self) -> bool {
        GUARDS.with(Cell::get) != 0 || self.owned_guards.load(Relaxed) != 0
    }

    /// For a wait that is nearly always for another thread.
    pub(super) fn long_patience(&self) -> Patience {
        Patience::new(self.settings.wait_limit.saturating_mul(BENEFIT_OF_DOUBT))
    }

    /// For a whole-file operation, which cannot succeed if the caller holds a guard that it needs.
    pub(super) fn file_patience(&self) -> Patience {
        if self.may_hold_guard() {
            Patience::new(self.settings.wait_limit)
        } else {
            self.long_patience()
        }
    }
}
