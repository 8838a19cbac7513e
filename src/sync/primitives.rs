//! Every ordering-bearing atomic and way of waiting comes from here, so that `--cfg loom` checks the
//! shipped code. Marks, hit buffers and statistics order nothing, and use the plain atomics.

#[cfg(not(loom))]
pub(crate) use core::sync::atomic::{AtomicBool, AtomicUsize, fence};
#[cfg(all(feature = "std", not(loom)))]
pub(crate) use std::{thread, thread_local};

#[cfg(loom)]
pub(crate) use loom::sync::atomic::{AtomicBool, AtomicUsize, fence};
#[cfg(loom)]
pub(crate) use loom::{thread, thread_local};

/// Waits a little longer each `round`, for something that another thread is about to finish.
pub(crate) fn back_off(round: u32) {
    match round {
        #[cfg(loom)]
        _ if true => thread::yield_now(),
        #[cfg(all(feature = "std", not(loom)))]
        100..200 => thread::yield_now(),
        #[cfg(all(feature = "std", not(loom)))]
        200.. => thread::sleep(core::time::Duration::from_micros(50)),
        _ => core::hint::spin_loop(),
    }
}

/// Stands beside data that is reached through raw pointers, so that loom sees the accesses.
#[derive(Debug, Default)]
pub struct AccessProbe(#[cfg(loom)] loom::cell::UnsafeCell<()>);

// SAFETY: it holds no data, and loom reports the races that it is there to find.
#[cfg(loom)]
#[expect(unsafe_code, reason = "loom's cell is not Sync")]
unsafe impl Sync for AccessProbe {}

impl AccessProbe {
    /// Notes a read.
    #[inline]
    pub fn read(&self) {
        #[cfg(loom)]
        self.0.with(|_| ());
    }

    /// Notes a write.
    #[inline]
    pub fn write(&self) {
        #[cfg(loom)]
        self.0.with_mut(|_| ());
    }
}
