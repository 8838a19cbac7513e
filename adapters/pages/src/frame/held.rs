//! The frames on which the calling thread holds guards.
//!
//! A thread must not wait for a writer that waits for the thread's own guard, so the cache keeps track. Every guard
//! passes through here, so the usual case is one slot of a small array. Guards that find their slot taken are counted
//! in a map.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use super::header::{Frame, Header};
use crate::wait::thread_local;

const SLOTS: usize = 64;

thread_local! {
    /// Addresses of headers, or 0.
    static HELD: [Cell<usize>; SLOTS] = const { [const { Cell::new(0) }; SLOTS] };
    /// Once a thread that exits has destroyed this, further guards go unrecorded, which only makes it more polite.
    static OVERFLOW: RefCell<BTreeMap<usize, usize>> = const { RefCell::new(BTreeMap::new()) };
}

#[inline(always)]
fn with_slot<R>(frame: Frame<'_>, action: impl FnOnce(&Cell<usize>, usize) -> R) -> R {
    let address = std::ptr::from_ref(frame.header).addr();
    HELD.with(|slots| action(&slots[address / size_of::<Header>() % SLOTS], address))
}

/// Notes that this thread has taken a guard on the frame.
#[inline(always)]
pub(crate) fn note_guard(frame: Frame<'_>) {
    with_slot(frame, |slot, address| match slot.get() {
        0 => slot.set(address),
        _ => overflow(address, 1),
    });
}

/// Notes that one of this thread's guards on the frame has ended, or left the thread.
#[inline(always)]
pub(crate) fn note_guard_gone(frame: Frame<'_>) {
    with_slot(
        frame,
        |slot, address| {
            if slot.get() == address { slot.set(0) } else { overflow(address, -1) }
        },
    );
}

#[cold]
fn overflow(address: usize, change: isize) {
    let _ = OVERFLOW.try_with(|counts| {
        let mut counts = counts.borrow_mut();
        let count = counts.remove(&address).unwrap_or(0).saturating_add_signed(change);
        counts.extend((count != 0).then_some((address, count)));
    });
}

pub(super) fn holds_guard_on(frame: Frame<'_>) -> bool {
    with_slot(frame, |slot, address| {
        slot.get() == address
            || OVERFLOW.try_with(|counts| counts.borrow().contains_key(&address)).unwrap_or(false)
    })
}

pub(crate) fn holds_any_guard() -> bool {
    HELD.with(|slots| slots.iter().any(|slot| slot.get() != 0))
        || OVERFLOW.try_with(|counts| !counts.borrow().is_empty()).unwrap_or(false)
}
