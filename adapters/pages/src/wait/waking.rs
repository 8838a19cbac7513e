//! Whether this thread is inside a waker that the cache called.
//!
//! Such a thread serves a queue or keeps time, so it must not wait for a device. But a waker may drop its task, and
//! with it a file's last handle.

use std::cell::Cell;

use super::primitives::thread_local;

thread_local! {
    static DEPTH: Cell<usize> = const { Cell::new(0) };
}

pub(crate) fn is_waking() -> bool {
    DEPTH.try_with(Cell::get).is_ok_and(|depth| depth > 0)
}

/// Runs something that calls wakers.
pub(super) fn waking(wake: impl FnOnce()) {
    struct Leave;
    impl Drop for Leave {
        fn drop(&mut self) {
            DEPTH.with(|depth| depth.set(depth.get() - 1));
        }
    }
    DEPTH.with(|depth| depth.set(depth.get() + 1));
    let _leave = Leave;
    wake();
}
