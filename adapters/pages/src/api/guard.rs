//! Guards that borrow their file.

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use super::change::Change;
use super::handle::OpenFile;
use crate::error::Result;
use crate::frame::{Exclusive, Latch, Shared, Upgradable, note_guard, note_guard_gone};
use crate::load::upgrade;
use crate::pool::Pool;

/// Keeps a guard on the thread that has recorded it, and lets others borrow it.
type NotSend = PhantomData<std::sync::MutexGuard<'static, ()>>;

const HELD: &str = "a guard has its latch until it is dropped";

/// Shared access to a page's bytes. The page is pinned while this lives.
///
/// Under any guard, the bytes start at a multiple of the page size or of 4,096, whichever is less.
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
    change: Change,
    _thread: NotSend,
}

/// Shared access to a page's bytes, with the right to change them next. Readers may have the page too, but no writer,
/// and no other guard of this kind. The page is pinned while this lives, and is not dirty for it.
///
/// It stays on its thread.
#[must_use = "the page is released at once"]
pub struct UpgradableGuard<'a> {
    open: &'a Arc<OpenFile>,
    latch: Option<Upgradable<'a>>,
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
        (self.open, take(&mut self.latch).expect(HELD))
    }
}

impl<'a> WriteGuard<'a> {
    #[inline]
    pub(super) fn new(open: &'a Arc<OpenFile>, latch: Exclusive<'a>) -> Self {
        note_guard(latch.frame());
        Self { open, latch: Some(latch), change: Change::begin(), _thread: PhantomData }
    }

    /// The page's number.
    pub fn page(&self) -> u64 {
        self.latch.as_ref().expect(HELD).frame().key().page
    }

    /// Ties the page to the log record of this change: it will not reach the device before the file's
    /// [log](crate::WriteAheadLog) is durable up to `lsn`. `u64::MAX` is taken as the number before it.
    #[inline]
    pub fn set_lsn(&mut self, lsn: u64) {
        self.change.log(self.open, self.latch.as_mut().expect(HELD), lsn);
    }

    /// Finishes the write and keeps the page for reading, with no other writer in between.
    pub fn downgrade(self) -> ReadGuard<'a> {
        let (open, latch, change) = self.into_parts();
        ReadGuard::new(open, change.downgrade(open, latch))
    }

    /// Takes the latch off this thread.
    pub(super) fn into_parts(mut self) -> (&'a Arc<OpenFile>, Exclusive<'a>, Change) {
        (self.open, take(&mut self.latch).expect(HELD), self.change)
    }
}

impl<'a> UpgradableGuard<'a> {
    #[inline]
    pub(super) fn new(open: &'a Arc<OpenFile>, latch: Upgradable<'a>) -> Self {
        note_guard(latch.frame());
        Self { open, latch: Some(latch), _thread: PhantomData }
    }

    /// The page's number.
    pub fn page(&self) -> u64 {
        self.latch.as_ref().expect(HELD).frame().key().page
    }

    /// Waits for the page's readers to leave, and gives the write guard, with no other writer in between. The page
    /// becomes dirty, and a partial last page makes the file grow to its end.
    ///
    /// # Errors
    /// The file is read-only or closed; a read guard on the page, perhaps the caller's own, stays too long; or the
    /// device fails to make room for another dirty page. The page is then released unchanged.
    pub fn upgrade(mut self) -> Result<WriteGuard<'a>> {
        let (open, page, frame) =
            (self.open, self.page(), self.latch.as_ref().expect(HELD).frame());
        let upgraded = upgrade(&open.context, &open.file, page, &mut self.latch);
        if self.latch.is_none() {
            note_guard_gone(frame);
        }
        Ok(WriteGuard::new(open, upgraded?))
    }

    /// Gives up the right to change the page, and keeps it for reading.
    pub fn downgrade(mut self) -> ReadGuard<'a> {
        let (latch, state) = take(&mut self.latch).expect(HELD).downgrade();
        self.open.context.frames.wake(latch.frame(), state);
        ReadGuard::new(self.open, latch)
    }
}

/// Takes a guard's latch off this thread.
#[inline(always)]
fn take<'a, L: Latch<'a>>(latch: &mut Option<L>) -> Option<L> {
    latch.take().inspect(|latch| note_guard_gone(latch.frame()))
}

impl Drop for ReadGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(latch) = take(&mut self.latch) {
            Pool::release_to(|| &self.open.context.pool, latch);
        }
    }
}

impl Drop for UpgradableGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(latch) = take(&mut self.latch) {
            self.open.context.pool.release(latch);
        }
    }
}

impl Drop for WriteGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(latch) = take(&mut self.latch) {
            self.change.finish(self.open, latch);
        }
    }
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

page_guard!(ReadGuard, UpgradableGuard, WriteGuard);

impl DerefMut for WriteGuard<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        self.change.touch(self.latch.as_mut().expect(HELD))
    }
}
