//! Guards that own a handle to their file, and so can be stored and sent to other threads.
#![expect(unsafe_code, reason = "a guard that borrows from its own handle")]

use std::fmt;
use std::mem::MaybeUninit;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::{PagedFile, ReadGuard, WriteGuard};
use crate::engine::GuardCount;
use crate::frame::{Exclusive, Shared};

/// A [`ReadGuard`] that is `Send` and `'static`. It keeps its file open.
#[derive(Debug)]
#[must_use = "the page is released at once"]
pub struct OwnedReadGuard(Owned<ReadGuard<'static>>);

/// A [`WriteGuard`] that is `Send` and `'static`. It keeps its file open.
#[derive(Debug)]
#[must_use = "the page is released at once"]
pub struct OwnedWriteGuard(Owned<WriteGuard<'static>>);

/// `guard` borrows from `file`, so it is never handed out, and it goes first. It counts for the whole
/// cache instead of for a thread.
struct Owned<G> {
    /// Always initialized. The wrapper hides its references, which a function that takes this by value
    /// would otherwise promise to be valid until it returns, though dropping `file` frees their targets.
    guard: MaybeUninit<Option<G>>,
    file: Arc<PagedFile>,
}

// SAFETY: a guard is tied to its thread only by its count, which `Owned` takes off that thread and puts
// on the one that ends the guard.
unsafe impl Send for OwnedReadGuard {}
// SAFETY: as above.
unsafe impl Send for OwnedWriteGuard {}

impl<G> Owned<G> {
    fn new(file: &PagedFile, make: impl FnOnce(&'static PagedFile) -> G) -> Self {
        let file = Arc::new(file.clone());
        file.engine().owned_guards.fetch_add(1, Relaxed);
        // SAFETY: the handle stays at this address, and keeps the frames alive, until the guard has gone.
        let guard = make(unsafe { &*Arc::as_ptr(&file) });
        GuardCount::adjust(-1);
        Self { guard: MaybeUninit::new(Some(guard)), file }
    }

    fn get(&self) -> &G {
        // SAFETY: `new` initialized it.
        unsafe { self.guard.assume_init_ref() }.as_ref().expect("the guard is there until the end")
    }

    fn slot(&mut self) -> &mut Option<G> {
        // SAFETY: `new` initialized it.
        unsafe { self.guard.assume_init_mut() }
    }

    fn get_mut(&mut self) -> &mut G {
        self.slot().as_mut().expect("the guard is there until the end")
    }

    fn take(&mut self) -> Option<G> {
        self.slot().take().inspect(|_| GuardCount::adjust(1))
    }
}

impl<G: fmt::Debug> fmt::Debug for Owned<G> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.get().fmt(f)
    }
}

impl<G> Drop for Owned<G> {
    fn drop(&mut self) {
        drop(self.take());
        self.file.engine().owned_guards.fetch_sub(1, Relaxed);
    }
}

impl ReadGuard<'_> {
    /// Makes the guard independent of its thread and of the borrow of its file.
    pub fn into_owned(self) -> OwnedReadGuard {
        let file = self.file;
        // SAFETY: the latch refers to frames that the handle beside it keeps alive.
        let latch =
            unsafe { std::mem::transmute::<Shared<'_>, Shared<'static>>(self.into_latch()) };
        OwnedReadGuard(Owned::new(file, |file| ReadGuard::new(file, latch)))
    }
}

impl WriteGuard<'_> {
    /// Makes the guard independent of its thread and of the borrow of its file.
    pub fn into_owned(self) -> OwnedWriteGuard {
        let file = self.file;
        // SAFETY: the latch refers to frames that the handle beside it keeps alive.
        let latch =
            unsafe { std::mem::transmute::<Exclusive<'_>, Exclusive<'static>>(self.into_latch()) };
        OwnedWriteGuard(Owned::new(file, |file| WriteGuard::new(file, latch)))
    }
}

impl OwnedReadGuard {
    /// The page's number.
    pub fn page(&self) -> u64 {
        self.0.get().page()
    }
}

impl OwnedWriteGuard {
    /// The page's number.
    pub fn page(&self) -> u64 {
        self.0.get().page()
    }

    /// See [`WriteGuard::set_lsn`].
    pub fn set_lsn(&mut self, lsn: u64) {
        self.0.get_mut().set_lsn(lsn);
    }

    /// See [`WriteGuard::downgrade`].
    pub fn downgrade(mut self) -> OwnedReadGuard {
        self.0.take().expect("the guard is there until the end").downgrade().into_owned()
    }
}

impl Deref for OwnedReadGuard {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.0.get()
    }
}

impl Deref for OwnedWriteGuard {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.0.get()
    }
}

impl DerefMut for OwnedWriteGuard {
    fn deref_mut(&mut self) -> &mut [u8] {
        self.0.get_mut()
    }
}
