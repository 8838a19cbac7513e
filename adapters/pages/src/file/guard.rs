//! Guards that borrow their file.

use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::atomic::Ordering::Relaxed;

use super::PagedFile;
use crate::engine::GuardCount;
use crate::frame::{Exclusive, NO_LSN, Shared, State};

const HELD: &str = "a guard has its latch until it is dropped";

/// Shared access to a page's bytes. The page is pinned while this lives.
///
/// It stays on its thread; [`into_owned`](Self::into_owned) makes one that can leave.
#[must_use = "the page is released at once"]
pub struct ReadGuard<'a> {
    pub(super) file: &'a PagedFile,
    latch: Option<Shared<'a>>,
    _count: GuardCount,
}

/// Exclusive access to a page's bytes. The page is dirty, and pinned while this lives. If a panic drops
/// it, the page is [poisoned](crate::Error::Poisoned).
///
/// It stays on its thread; [`into_owned`](Self::into_owned) makes one that can leave.
#[must_use = "the page is released at once"]
pub struct WriteGuard<'a> {
    pub(super) file: &'a PagedFile,
    latch: Option<Exclusive<'a>>,
    /// Taken during an unwind, which then did not interrupt it.
    while_panicking: bool,
    _count: GuardCount,
}

impl<'a> ReadGuard<'a> {
    #[inline]
    pub(super) fn new(file: &'a PagedFile, latch: Shared<'a>) -> Self {
        Self { file, latch: Some(latch), _count: GuardCount::new() }
    }

    /// The page's number.
    pub fn page(&self) -> u64 {
        self.latch.as_ref().expect(HELD).frame().key().page
    }

    pub(super) fn into_latch(mut self) -> Shared<'a> {
        self.latch.take().expect(HELD)
    }
}

impl<'a> WriteGuard<'a> {
    #[inline]
    pub(super) fn new(file: &'a PagedFile, latch: Exclusive<'a>) -> Self {
        Self {
            file,
            latch: Some(latch),
            while_panicking: std::thread::panicking(),
            _count: GuardCount::new(),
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
        let header = self.latch.as_ref().expect(HELD).frame().header;
        header.lsn.store(header.lsn.load(Relaxed).max(lsn), Relaxed);
        header.first_lsn.store(header.first_lsn.load(Relaxed).min(lsn).min(NO_LSN - 1), Relaxed);
    }

    /// Finishes the write and keeps the page for reading, with no other writer in between.
    pub fn downgrade(self) -> ReadGuard<'a> {
        let file = self.file;
        ReadGuard::new(file, file.engine().downgrade(self.into_latch()))
    }

    pub(super) fn into_latch(mut self) -> Exclusive<'a> {
        self.latch.take().expect(HELD)
    }
}

impl Drop for ReadGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(latch) = self.latch.take() {
            self.file.engine().release_shared(latch);
        }
    }
}

impl Drop for WriteGuard<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(latch) = self.latch.take() {
            if std::thread::panicking() && !self.while_panicking {
                latch.frame().set(State::POISONED);
            }
            self.file.engine().release_exclusive(latch);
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

page_guard!(ReadGuard, WriteGuard);

impl DerefMut for WriteGuard<'_> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        self.latch.as_mut().expect(HELD).bytes_mut()
    }
}
