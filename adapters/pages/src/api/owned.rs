//! Guards that own a handle to their file, and so can be stored and sent to other threads.
#![expect(unsafe_code, reason = "a latch that borrows from the handle beside it")]

use std::fmt;
use std::mem::{MaybeUninit, transmute};
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::change::Change;
use super::guard::{ReadGuard, WriteGuard};
use super::handle::OpenFile;
use crate::frame::{Exclusive, Latch, Shared};

const HELD: &str = "a guard has its latch until it is dropped";

/// A [`ReadGuard`] that is `Send` and `'static`. It keeps its file open.
#[must_use = "the page is released at once"]
pub struct OwnedReadGuard(Owned<Shared<'static>>);

/// A [`WriteGuard`] that is `Send` and `'static`. It keeps its file open.
#[must_use = "the page is released at once"]
pub struct OwnedWriteGuard {
    owned: Owned<Exclusive<'static>>,
    change: Change,
}

/// The latch refers to frames that `open` keeps alive, so it never leaves this module.
struct Owned<L> {
    /// Always initialized. The wrapper hides its references, which a function that takes this by value
    /// would otherwise promise to be valid until it returns, though dropping `open` frees their targets.
    latch: MaybeUninit<Option<L>>,
    open: Arc<OpenFile>,
}

impl<L: Latch<'static>> Owned<L> {
    fn new(open: &Arc<OpenFile>, latch: L) -> Self {
        latch.frame().count_owned_guard(1);
        Self { latch: MaybeUninit::new(Some(latch)), open: open.clone() }
    }

    fn get(&self) -> &L {
        // SAFETY: `new` initialized it.
        unsafe { self.latch.assume_init_ref() }.as_ref().expect(HELD)
    }

    fn parts(&mut self) -> (&OpenFile, &mut Option<L>) {
        // SAFETY: `new` initialized it.
        (&self.open, unsafe { self.latch.assume_init_mut() })
    }

    fn take(&mut self) -> Option<L> {
        self.parts().1.take().inspect(|latch| latch.frame().count_owned_guard(-1))
    }
}

impl ReadGuard<'_> {
    /// Makes the guard independent of its thread and of the borrow of its file.
    pub fn into_owned(self) -> OwnedReadGuard {
        let (open, latch) = self.into_parts();
        // SAFETY: a guard's latch is on a frame of its file's cache, which the handle beside it keeps alive.
        OwnedReadGuard(Owned::new(open, unsafe { transmute::<Shared<'_>, Shared<'static>>(latch) }))
    }
}

impl WriteGuard<'_> {
    /// Makes the guard independent of its thread and of the borrow of its file.
    pub fn into_owned(self) -> OwnedWriteGuard {
        let (open, latch, change) = self.into_parts();
        // SAFETY: a guard's latch is on a frame of its file's cache, which the handle beside it keeps alive.
        let latch = unsafe { transmute::<Exclusive<'_>, Exclusive<'static>>(latch) };
        OwnedWriteGuard { owned: Owned::new(open, latch), change }
    }
}

impl OwnedReadGuard {
    /// The page's number.
    pub fn page(&self) -> u64 {
        self.0.get().frame().key().page
    }
}

impl OwnedWriteGuard {
    /// The page's number.
    pub fn page(&self) -> u64 {
        self.owned.get().frame().key().page
    }

    /// See [`WriteGuard::set_lsn`].
    pub fn set_lsn(&mut self, lsn: u64) {
        let (open, latch) = self.owned.parts();
        self.change.log(open, latch.as_mut().expect(HELD), lsn);
    }

    /// See [`WriteGuard::downgrade`].
    pub fn downgrade(mut self) -> OwnedReadGuard {
        let (latch, open) = (self.owned.take().expect(HELD), &self.owned.open);
        OwnedReadGuard(Owned::new(open, self.change.downgrade(open, latch)))
    }
}

impl Drop for OwnedReadGuard {
    fn drop(&mut self) {
        if let Some(latch) = self.0.take() {
            self.0.open.context.pool.release(latch);
        }
    }
}

impl Drop for OwnedWriteGuard {
    fn drop(&mut self) {
        if let Some(latch) = self.owned.take() {
            self.change.finish(&self.owned.open, latch);
        }
    }
}

impl Deref for OwnedReadGuard {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.0.get().bytes()
    }
}

impl Deref for OwnedWriteGuard {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        self.owned.get().bytes()
    }
}

impl DerefMut for OwnedWriteGuard {
    fn deref_mut(&mut self) -> &mut [u8] {
        self.change.touch(self.owned.parts().1.as_mut().expect(HELD))
    }
}

impl fmt::Debug for OwnedReadGuard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnedReadGuard").field("page", &self.page()).finish_non_exhaustive()
    }
}

impl fmt::Debug for OwnedWriteGuard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwnedWriteGuard").field("page", &self.page()).finish_non_exhaustive()
    }
}
