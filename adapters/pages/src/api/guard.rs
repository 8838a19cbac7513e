//! Guards that borrow their file.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::handle::OpenFile;
use crate::frame::{Exclusive, Latch, Shared, State, note_guard, note_guard_gone};
use crate::pool::Pool;

/// Keeps a guard on the thread that has recorded it, and lets others borrow it.
type NotSend = PhantomData<std::sync::MutexGuard<'static, ()>>;

const HELD: &str = "a guard has its latch until it is dropped";

/// Shared access to a page's bytes. The page is pinned while this lives.
///
/// It stays on its thread; [`into_owned`](Self::into_owned) makes one that can leave.
#[must_use = "the page is released at once"]
pub struct ReadGuard<'a> {
    open: &'a Arc<OpenFile>,
    latch: Option<Shared<'a>>,
    _thread: NotSend,
}

/// Exclusive access to a page's bytes. The page is dirty, and pinned while this lives. If a panic drops
/// it, the page is [poisoned](crate::Error::Poisoned).
///
/// It stays on its thread; [`into_owned`](Self::into_owned) makes one that can leave.
#[must_use = "the page is released at once"]
pub struct WriteGuard<'a> {
    open: &'a Arc<OpenFile>,
    latch: Option<Exclusive<'a>>,
    /// Taken during an unwind, which then did not interrupt it.
    while_panicking: bool,
    _thread: NotSend,
}

impl<'a> ReadGuard<'a> {
    #[inline]
    pub(super) fn new(open: &'a Arc<OpenFile>, latch: Shared<'a>) -> Self {
        note_guard(latch.frame());
        Self { open, latch: Some(latch), _thread: PhantomData }
    }

    /// The page's number.
    pub fn page(&self) -> u64 {
        self.latch.as_ref().expect(HELD).frame().key().page
    }

    /// Takes the latch off this thread.
    pub(super) fn into_parts(mut self) -> (&'a Arc<OpenFile>, Shared<'a>) {
        let latch = self.latch.take().expect(HELD);
        note_guard_gone(latch.frame());
        (self.open, latch)
    }
}

impl<'a> WriteGuard<'a> {
    #[inline]
    pub(super) fn new(open: &'a Arc<OpenFile>, latch: Exclusive<'a>) -> Self {
        note_guard(latch.frame());
        Self {
            open,
            latch: Some(latch),
            while_panicking: std::thread::panicking(),
            _thread: PhantomData,
        }
    }

    /// The page's number.
    pub fn page(&self) -> u64 {
        self.latch.as_ref().expect(HELD).frame().key().page
    }

    /// Ties the page to the log record of this change: it will not reach the device before the file's
    /// [log](crate::WriteAheadLog) is durable up to `lsn`. Numbers are below `u64::MAX`.
    #[inline]
    pub fn set_lsn(&mut self, lsn: u64) {
        self.latch.as_mut().expect(HELD).set_lsn(lsn);
    }

    /// Finishes the write and keeps the page for reading, with no other writer in between.
    pub fn downgrade(self) -> ReadGuard<'a> {
        let (open, latch) = self.into_parts();
        ReadGuard::new(open, finish_and_downgrade(open, latch))
    }

    /// Takes the latch off this thread.
    pub(super) fn into_parts(mut self) -> (&'a Arc<OpenFile>, Exclusive<'a>) {
        let latch = self.latch.take().expect(HELD);
        note_guard_gone(latch.frame());
        (self.open, latch)
    }
}

impl Drop for ReadGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(latch) = self.latch.take() {
            note_guard_gone(latch.frame());
            Pool::release_to(|| &self.open.context.pool, latch);
        }
    }
}

impl Drop for WriteGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(latch) = self.latch.take() {
            note_guard_gone(latch.frame());
            finish_write(self.open, latch, self.while_panicking);
        }
    }
}

/// Ends a write, and poisons the page if a panic that began after the guard was taken interrupted it.
#[inline]
pub(super) fn finish_write(open: &OpenFile, latch: Exclusive<'_>, taken_while_panicking: bool) {
    if std::thread::panicking() && !taken_while_panicking {
        latch.frame().set(State::POISONED);
    }
    open.context.pool.release(latch);
}

pub(super) fn finish_and_downgrade<'a>(open: &OpenFile, latch: Exclusive<'a>) -> Shared<'a> {
    let (latch, state) = latch.downgrade();
    open.context.frames.wake(latch.frame(), state);
    latch
}

macro_rules! page_guard {
    ($($guard:ident),*) => {$(
        impl Deref for $guard<'_> {
            type Target = [u8];

            #[inline]
            fn deref(&self) -> &[u8] {
                self.latch.as_ref().expect(HELD).bytes()
            }
        }

        impl fmt::Debug for $guard<'_> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($guard)).field("page", &self.page()).finish_non_exhaustive()
            }
        }
    )*};
}

page_guard!(ReadGuard, WriteGuard);

impl DerefMut for WriteGuard<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        self.latch.as_mut().expect(HELD).bytes_mut()
    }
}
