//! A reader-writer lock for a file's device, whose readers seldom share a cache line.
//!
//! Every load and write has a [`Pass`] from its start to its finish. Shrinking and closing shut the gate, which
//! waits for all passes to end. Passes are counted in several words, one for each few threads, and each word has its
//! own copy of the `SHUT` bit. So a pass is one atomic operation on a line that its thread probably has already.
//!
//! A pass is taken with `Acquire` and ended with `Release`, and the gate is shut with `Acquire` and opened with
//! `Release`. That orders what is done under a shut gate with what is done under any pass.
#![expect(unsafe_code, reason = "implements a lock")]

use std::cell::UnsafeCell;
use std::ops::Deref;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use clockhand::internal::{AccessProbe, Padded, thread_number};

use crate::wait::{AtomicU32, Mutex, MutexGuard, Signal, Wait};

const STRIPES: usize = if cfg!(loom) { 2 } else { 8 };
const SHUT: u32 = 1 << 31;
/// No count reaches this, since a pass that is in use has a frame or a thread, and the cache leaks none.
const PASSES: u32 = !SHUT;

pub(crate) struct Gate<T> {
    stripes: [Padded<AtomicU32>; STRIPES],
    /// `None` once the gate is closed for good.
    value: UnsafeCell<Option<T>>,
    probe: AccessProbe,
    /// Held while the gate is shut.
    shutting: Mutex<()>,
    /// The last pass of a shut stripe has ended, or the gate has opened.
    changed: Signal,
}

// SAFETY: passes share the value between threads, and a shut gate may move it to another, as in any such lock.
unsafe impl<T: Send + Sync> Sync for Gate<T> {}

/// Shared access to the value. It may end on any thread.
pub(crate) struct Pass<'a, T> {
    gate: &'a Gate<T>,
    stripe: &'a AtomicU32,
}

pub(crate) enum Entry<'a, T> {
    Open(Pass<'a, T>),
    /// Try again after this wait.
    Shut(Wait<'a>),
    Closed,
}

/// Exclusive access to the value.
pub(crate) struct Shut<'a, T> {
    gate: &'a Gate<T>,
    _shutting: MutexGuard<'a, ()>,
}

impl<T> Gate<T> {
    pub(super) fn new(value: T) -> Self {
        Self {
            stripes: std::array::from_fn(|_| Padded(AtomicU32::new(0))),
            value: Some(value).into(),
            probe: AccessProbe::default(),
            shutting: Mutex::new(()),
            changed: Signal::default(),
        }
    }

    #[inline]
    pub(crate) fn try_enter(&self) -> Entry<'_, T> {
        let (stripe, mut wait) = (&*self.stripes[thread_number() % STRIPES], None);
        let count = |word: u32| (word & SHUT == 0).then_some(word + 1);
        while stripe.fetch_update(Acquire, Acquire, count).is_err() {
            match wait {
                None => wait = Some(self.changed.listen()),
                Some(wait) => return Entry::Shut(wait),
            }
        }
        let pass = Pass { gate: self, stripe };
        if pass.value().is_some() { Entry::Open(pass) } else { Entry::Closed }
    }

    /// Waits while the gate is shut, so the caller must have no pass. `None` if it is closed for good.
    pub(crate) fn enter(&self) -> Option<Pass<'_, T>> {
        loop {
            match self.try_enter() {
                Entry::Open(pass) => return Some(pass),
                Entry::Shut(wait) => wait.block(),
                Entry::Closed => return None,
            }
        }
    }

    /// Refuses new passes, and waits for the others to end.
    pub(crate) fn shut(&self) -> Shut<'_, T> {
        let shutting = self.shutting.lock();
        self.stripes.iter().for_each(|stripe| _ = stripe.fetch_or(SHUT, AcqRel));
        loop {
            let wait = self.changed.listen();
            if self.stripes.iter().all(|stripe| stripe.load(Acquire) & PASSES == 0) {
                return Shut { gate: self, _shutting: shutting };
            }
            wait.block();
        }
    }
}

impl<T> Pass<'_, T> {
    #[inline]
    fn value(&self) -> Option<&T> {
        self.gate.probe.read();
        // SAFETY: only `Shut` changes the value, and none exists while a pass does.
        unsafe { &*self.gate.value.get() }.as_ref()
    }
}

impl<T> Deref for Pass<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.value().expect("a closed gate gives no pass")
    }
}

impl<T> Drop for Pass<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if self.stripe.fetch_sub(1, Release) == SHUT + 1 {
            self.gate.changed.notify();
        }
    }
}

impl<T> Shut<'_, T> {
    /// Taking the value out closes the gate for good.
    pub(crate) fn value(&mut self) -> &mut Option<T> {
        self.gate.probe.write();
        // SAFETY: no pass exists, the mutex keeps other `Shut`s out, and this one is borrowed exclusively.
        unsafe { &mut *self.gate.value.get() }
    }
}

impl<T> Drop for Shut<'_, T> {
    fn drop(&mut self) {
        self.gate.stripes.iter().for_each(|stripe| _ = stripe.fetch_and(PASSES, Release));
        self.gate.changed.notify();
    }
}
