//! Guards that show a part of their page.
#![expect(unsafe_code, reason = "a reference that borrows from the guard beside it")]

use std::fmt;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;

use super::guard::{ReadGuard, WriteGuard};
use super::owned::{OwnedReadGuard, OwnedWriteGuard};

/// A guard `G` that shows a `T` inside its page, so that a function can return a record without a copy. Each read and
/// write guard makes one with `map` or `filter_map`.
///
/// ```
/// use clockhand_pages::{Mapped, PageCache, PagedFile, ReadGuard, Result, device::MemoryDevice};
///
/// /// The page's first byte is the length of a name, which follows.
/// fn name(file: &PagedFile, page: u64) -> Result<Option<Mapped<ReadGuard<'_>, str>>> {
///     Ok(file.read(page)?.filter_map(|bytes| str::from_utf8(&bytes[1..][..bytes[0].into()]).ok()).ok())
/// }
///
/// let file = PageCache::builder().build()?.attach(MemoryDevice::new())?;
/// file.append()?[..4].copy_from_slice(b"\x03Ada");
/// assert_eq!(name(&file, 0)?.as_deref(), Some("Ada"));
/// # Ok::<(), clockhand_pages::Error>(())
/// ```
///
/// The part cannot outlive the guard:
///
/// ```compile_fail,E0505
/// # let cache = clockhand_pages::PageCache::builder().build().unwrap();
/// # let file = cache.attach(clockhand_pages::device::MemoryDevice::new()).unwrap();
/// let mapped = file.read(0).unwrap().map(|bytes| &bytes[0]);
/// let byte: &u8 = &mapped;
/// drop(mapped);
/// assert_eq!(*byte, 0);
/// ```
#[must_use = "the page is released at once"]
pub struct Mapped<G, T: ?Sized> {
    /// It was borrowed from the guard, exclusively if that is a write guard. A page's bytes do not move with their
    /// guard, and nothing else uses the guard while this exists.
    part: NonNull<T>,
    guard: G,
    /// Makes it invariant, as a mutable reference is.
    _part: PhantomData<*mut T>,
}

// SAFETY: it is a guard, and a `&T` or a `&mut T`.
unsafe impl<G: Send, T: ?Sized + Send + Sync> Send for Mapped<G, T> {}
// SAFETY: a shared reference to it gives only a `&T`.
unsafe impl<G: Sync, T: ?Sized + Sync> Sync for Mapped<G, T> {}

impl<G, T: ?Sized> Mapped<G, T> {
    /// The guard on the whole page again, to call `set_lsn`, say. It is not a method, so that it hides none of `T`'s.
    pub fn into_guard(this: Self) -> G {
        this.guard
    }
}

macro_rules! mappable {
    ($guard:ty $(, $mutable:tt)?) => {
        impl $guard {
            /// Narrows the guard to a part of its page.
            #[inline]
            pub fn map<T: ?Sized>($($mutable)? self, part: impl FnOnce(&$($mutable)? [u8]) -> &$($mutable)? T) -> Mapped<Self, T> {
                let part = NonNull::from(part(&$($mutable)? self));
                Mapped { part, guard: self, _part: PhantomData }
            }

            /// Like [`map`](Self::map) for a part that may not be there.
            ///
            /// # Errors
            /// The guard itself, if `part` returns `None`.
            #[inline]
            pub fn filter_map<T: ?Sized>(
                $($mutable)? self,
                part: impl FnOnce(&$($mutable)? [u8]) -> Option<&$($mutable)? T>,
            ) -> Result<Mapped<Self, T>, Self> {
                match part(&$($mutable)? self).map(NonNull::from) {
                    Some(part) => Ok(Mapped { part, guard: self, _part: PhantomData }),
                    None => Err(self),
                }
            }
        }
    };
}

mappable!(ReadGuard<'_>);
mappable!(OwnedReadGuard);
mappable!(WriteGuard<'_>, mut);
mappable!(OwnedWriteGuard, mut);

impl<G, T: ?Sized> Deref for Mapped<G, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the borrow that `part` came from could have lasted as long as the guard does.
        unsafe { self.part.as_ref() }
    }
}

impl<G: DerefMut, T: ?Sized> DerefMut for Mapped<G, T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: as above. Only write guards are `DerefMut`, and their borrow was exclusive.
        unsafe { self.part.as_mut() }
    }
}

impl<G, T: ?Sized + fmt::Debug> fmt::Debug for Mapped<G, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
