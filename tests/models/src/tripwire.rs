//! Keys and values whose every trait method can be made to panic, and whose drops are counted.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::hash::{BuildHasher, Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

thread_local! {
    static FUSE: Cell<Option<usize>> = const { Cell::new(None) };
    static LIVE: RefCell<BTreeSet<u64>> = const { RefCell::new(BTreeSet::new()) };
    static NEXT: Cell<u64> = const { Cell::new(0) };
}

struct Tripped;

/// One call of user code.
pub(crate) fn step() {
    let fuse = FUSE.get();
    FUSE.set(fuse.and_then(|left| left.checked_sub(1)));
    if fuse == Some(0) {
        resume_unwind(Box::new(Tripped));
    }
}

/// Runs `action` with a panic in user code after `fuse` calls. `None` if that happened.
pub(crate) fn armed<R>(fuse: Option<usize>, action: impl FnOnce() -> R) -> Option<R> {
    FUSE.set(fuse);
    let outcome = catch_unwind(AssertUnwindSafe(action));
    FUSE.set(None);
    outcome
        .map_err(|panic| {
            if !panic.is::<Tripped>() {
                resume_unwind(panic)
            }
        })
        .ok()
}

pub(crate) fn live() -> usize {
    LIVE.with_borrow(BTreeSet::len)
}

/// Equal and hashed by its content alone.
#[derive(Debug)]
pub(crate) struct Tracked<T> {
    pub(crate) content: T,
    serial: u64,
}

impl<T> Tracked<T> {
    pub(crate) fn new(content: T) -> Self {
        let serial = NEXT.replace(NEXT.get() + 1);
        LIVE.with_borrow_mut(|live| live.insert(serial));
        Self { content, serial }
    }
}

impl<T> Drop for Tracked<T> {
    fn drop(&mut self) {
        assert!(LIVE.with_borrow_mut(|live| live.remove(&self.serial)), "dropped twice");
        step();
    }
}

impl<T: Copy> Clone for Tracked<T> {
    fn clone(&self) -> Self {
        step();
        Self::new(self.content)
    }
}

impl<T: PartialEq> PartialEq for Tracked<T> {
    fn eq(&self, other: &Self) -> bool {
        step();
        self.content == other.content
    }
}

impl<T: Eq> Eq for Tracked<T> {}

impl<T: Hash> Hash for Tracked<T> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        step();
        self.content.hash(state);
    }
}

/// Hashes a one-byte key to itself, less the bits outside a mask. So it can be as bad as wanted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Masked(pub(crate) u8);

impl BuildHasher for Masked {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        *self
    }
}

impl Hasher for Masked {
    fn write(&mut self, bytes: &[u8]) {
        self.0 &= bytes[0];
    }

    fn finish(&self) -> u64 {
        self.0.into()
    }
}
