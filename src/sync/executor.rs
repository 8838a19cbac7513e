//! Blocking on a load, and knowing what user code a thread is in the middle of: a loader, which must not wait for
//! itself, or a listener that hears of expired entries, whose own writes must not sweep and call it ever deeper.

use core::pin::pin;
use core::task::{Context, Poll, Waker};

#[cfg(not(any(feature = "std", loom)))]
pub(super) use bare::{is_announcing, is_loading, while_announcing, while_loading};
#[cfg(not(any(feature = "std", loom)))]
use bare::{park, unparker};
#[cfg(any(feature = "std", loom))]
pub(super) use hosted::{is_announcing, is_loading, while_announcing, while_loading};
#[cfg(any(feature = "std", loom))]
use hosted::{park, unparker};

/// A cache's address and a flight's serial number.
type FlightId = (usize, u64);

/// Makes no waker unless the future has to wait.
pub(super) fn block_on<O>(future: impl Future<Output = O>) -> O {
    let (mut future, mut waker) = (pin!(future), None);
    loop {
        if let Poll::Ready(output) =
            future.as_mut().poll(&mut Context::from_waker(waker.as_ref().unwrap_or(Waker::noop())))
        {
            return output;
        }
        match waker {
            None => waker = Some(unparker()),
            Some(_) => park(),
        }
    }
}

#[cfg(any(feature = "std", loom))]
mod hosted {
    use alloc::{sync::Arc, task::Wake, vec::Vec};
    use core::{cell::RefCell, task::Waker};

    use super::FlightId;
    pub(super) use crate::sync::primitives::thread::park;
    use crate::sync::primitives::{thread, thread_local};

    // The flights whose loaders are running on this thread, innermost last. Loom takes no `const` here.
    thread_local!(static LOADING: RefCell<Vec<FlightId>> = RefCell::default());

    pub(in crate::sync) fn is_loading(id: FlightId) -> bool {
        LOADING.try_with(|loading| loading.borrow().contains(&id)).unwrap_or(false)
    }

    pub(in crate::sync) fn while_loading<O>(id: FlightId, load: impl FnOnce() -> O) -> O {
        struct Leave;
        impl Drop for Leave {
            fn drop(&mut self) {
                let _ = LOADING.try_with(|loading| loading.borrow_mut().pop());
            }
        }
        let _leave = LOADING.try_with(|loading| loading.borrow_mut().push(id)).map(|()| Leave);
        load()
    }

    /// Announcing counts as a load with a serial number that no flight has.
    pub(in crate::sync) fn is_announcing(cache: usize) -> bool {
        is_loading((cache, 0))
    }

    pub(in crate::sync) fn while_announcing(cache: usize, announce: impl FnOnce()) {
        while_loading((cache, 0), announce);
    }

    pub(super) fn unparker() -> Waker {
        struct Unpark(thread::Thread);
        impl Wake for Unpark {
            fn wake(self: Arc<Self>) {
                self.0.unpark();
            }
        }
        Arc::new(Unpark(thread::current())).into()
    }
}

/// Without threads to name or put to sleep.
#[cfg(not(any(feature = "std", loom)))]
mod bare {
    pub(super) use core::hint::spin_loop as park;
    use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
    use core::task::Waker;

    use super::FlightId;

    /// All threads and caches share it, which only changes when they sweep.
    static ANNOUNCING: AtomicUsize = AtomicUsize::new(0);

    pub(in crate::sync) fn is_announcing(_: usize) -> bool {
        ANNOUNCING.load(Relaxed) != 0
    }

    pub(in crate::sync) fn while_announcing(_: usize, announce: impl FnOnce()) {
        struct Leave;
        impl Drop for Leave {
            fn drop(&mut self) {
                ANNOUNCING.fetch_sub(1, Relaxed);
            }
        }
        ANNOUNCING.fetch_add(1, Relaxed);
        let _leave = Leave;
        announce();
    }

    pub(in crate::sync) fn is_loading(_: FlightId) -> bool {
        false
    }

    pub(in crate::sync) fn while_loading<O>(_: FlightId, load: impl FnOnce() -> O) -> O {
        load()
    }

    pub(super) fn unparker() -> Waker {
        Waker::noop().clone()
    }
}
