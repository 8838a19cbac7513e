//! The functions that SQLite calls, and their installation.
//!
//! Each trusts what SQLite promises: a cache is one that `create` returned and `destroy` has not seen, and a
//! page is one that is pinned in that cache. Calls on one cache never overlap, because its b-tree's mutex
//! or the application orders them; the built-in cache takes no lock for the same reason.

#[cfg(test)]
mod tests;

use std::alloc::{Layout, alloc};
use std::ffi::{c_int, c_uint, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::{self, NonNull};

use clockhand::internal::Visitor;
use clockhand::policy::{AnyPolicy, Policy};
use libsqlite3_sys::{self as ffi, sqlite3_pcache, sqlite3_pcache_page};

use crate::Error;
use crate::cache::{Cache, Create};
use crate::installed::{self, Installation};
use crate::memory::{Shape, state_of};

/// Makes SQLite cache the pages of every database in this process under `policy`.
///
/// Call it before SQLite is first used. Until then, or after `sqlite3_shutdown`, a later call replaces the
/// policy.
///
/// # Errors
/// [`Error::TooLate`] if SQLite is already initialised, which opening a connection does. Nothing has changed
/// then.
///
/// # Safety
/// No other thread may be calling into SQLite, because `sqlite3_config` is not thread-safe. The start of
/// `main` is a good place.
pub unsafe fn install(policy: AnyPolicy) -> Result<(), Error> {
    let (methods, installation) = policy.visit(MethodsFor);
    // SAFETY: this option takes a pointer to the methods, and copies them. The caller excludes other threads.
    match unsafe { ffi::sqlite3_config(ffi::SQLITE_CONFIG_PCACHE2, &raw const methods) } {
        ffi::SQLITE_OK => {
            installed::set(installation);
            Ok(())
        }
        ffi::SQLITE_MISUSE => Err(Error::TooLate),
        code => Err(Error::Refused { code }),
    }
}

/// Picks the methods that were compiled for one policy. They make no choice on each call, and copy the policy for a
/// new cache without allocating.
struct MethodsFor;

impl Visitor for MethodsFor {
    type Output = (ffi::sqlite3_pcache_methods2, Installation);

    fn visit<P: Policy + Clone + Send + Sync + 'static>(self, mut policy: P) -> Self::Output {
        let methods = ffi::sqlite3_pcache_methods2 {
            iVersion: 1,
            pArg: ptr::null_mut(),
            xInit: Some(init),
            xShutdown: None,
            xCreate: Some(create::<P>),
            xCachesize: Some(set_cache_size::<P>),
            xPagecount: Some(page_count::<P>),
            xFetch: Some(fetch::<P>),
            xUnpin: Some(unpin::<P>),
            xRekey: Some(rekey::<P>),
            xTruncate: Some(truncate::<P>),
            xDestroy: Some(destroy::<P>),
            xShrink: Some(shrink::<P>),
        };
        policy.clear();
        (methods, Box::new(Factory { policy, spare: None }))
    }
}

/// Where caches come from.
struct Factory<P> {
    /// It has no entries, so a clone allocates nothing.
    policy: P,
    /// Statements make and destroy a small cache for each transient table, so one is kept.
    spare: Option<Box<Guarded<P>>>,
}

/// What an `sqlite3_pcache` points to.
struct Guarded<P> {
    cache: Cache<P>,
    /// A call panicked, so the pages may be stale. Every later fetch fails, which SQLite reports as
    /// `SQLITE_NOMEM`, and the pinned pages stay allocated until the cache is destroyed.
    broken: bool,
}

impl<P> Guarded<P> {
    /// What `Box::into_raw` would give, or null if there is no memory.
    fn into_raw(cache: Cache<P>) -> *mut sqlite3_pcache {
        // SAFETY: the type is not empty.
        let memory = unsafe { alloc(Layout::new::<Self>()) }.cast::<Self>();
        if !memory.is_null() {
            // SAFETY: the memory was just allocated for this type.
            unsafe { memory.write(Self { cache, broken: false }) };
        }
        memory.cast()
    }
}

/// Runs `call` on the cache. `None` if it panics, or an earlier one did.
///
/// # Safety
/// `cache` is a live `Guarded<P>` that nothing else is using.
#[inline]
unsafe fn with<P, R>(
    cache: *mut sqlite3_pcache,
    call: impl FnOnce(&mut Cache<P>) -> R,
) -> Option<R> {
    // SAFETY: the caller's promise.
    let guarded = unsafe { &mut *cache.cast::<Guarded<P>>() };
    if guarded.broken {
        return None;
    }
    let outcome = catch_unwind(AssertUnwindSafe(|| call(&mut guarded.cache))).ok();
    if outcome.is_none() {
        guarded.broken = true;
    }
    outcome
}

/// Like [`with`], for a call about one page, whose number it gets.
///
/// # Safety
/// As for `with`, and `page` is pinned in that cache.
#[inline]
unsafe fn with_page<P, R>(
    cache: *mut sqlite3_pcache,
    page: *mut sqlite3_pcache_page,
    call: impl FnOnce(&mut Cache<P>, u32) -> R,
) -> Option<R> {
    // SAFETY: the caller's promises. A pinned page is live, so it is not null.
    unsafe { with(cache, |cache| call(cache, state_of(NonNull::new_unchecked(page)).as_ref().key)) }
}

/// There is nothing to set up, but without this method SQLite would use its own cache.
extern "C" fn init(_: *mut c_void) -> c_int {
    ffi::SQLITE_OK
}

extern "C" fn create<P: Policy + Clone + 'static>(
    page_size: c_int,
    extra_size: c_int,
    purgeable: c_int,
) -> *mut sqlite3_pcache {
    let cache = catch_unwind(|| {
        let shape = Shape::new(page_size.try_into().ok()?, extra_size.try_into().ok()?)?;
        if let Some(mut spare) = installed::with(|factory: &mut Factory<P>| factory.spare.take())? {
            spare.cache.reuse(shape, purgeable != 0);
            return Some(Box::into_raw(spare).cast());
        }
        let policy = installed::with(|factory: &mut Factory<P>| factory.policy.clone())?;
        Cache::new(shape, purgeable != 0, policy).map(Guarded::into_raw)
    });
    cache.ok().flatten().unwrap_or(ptr::null_mut())
}

unsafe extern "C" fn set_cache_size<P: Policy>(cache: *mut sqlite3_pcache, pages: c_int) {
    // SAFETY: SQLite's promise about the cache.
    unsafe { with::<P, _>(cache, |cache| cache.set_limit(pages.try_into().unwrap_or(0))) };
}

unsafe extern "C" fn page_count<P: Policy>(cache: *mut sqlite3_pcache) -> c_int {
    // SAFETY: SQLite's promise about the cache.
    let pages = unsafe { with::<P, _>(cache, |cache| cache.len()) };
    pages.unwrap_or(0).try_into().unwrap_or(c_int::MAX)
}

unsafe extern "C" fn fetch<P: Policy>(
    cache: *mut sqlite3_pcache,
    key: c_uint,
    create: c_int,
) -> *mut sqlite3_pcache_page {
    // SAFETY: SQLite's promise about the cache.
    match unsafe { with::<P, _>(cache, |cache| cache.fetch_quickly(key)) }.flatten() {
        Some(page) => page.as_ptr(),
        // SAFETY: the same promise.
        None => unsafe { fetch_slowly::<P>(cache, key, create) },
    }
}

/// Apart from `fetch`, so that the usual case needs no stack frame.
#[inline(never)]
unsafe extern "C" fn fetch_slowly<P: Policy>(
    cache: *mut sqlite3_pcache,
    key: c_uint,
    create: c_int,
) -> *mut sqlite3_pcache_page {
    let create = match create {
        0 => Create::Never,
        1 => Create::IfEasy,
        _ => Create::Always,
    };
    // SAFETY: SQLite's promise about the cache.
    let page = unsafe { with::<P, _>(cache, |cache| cache.fetch(key, create)) };
    page.flatten().map_or(ptr::null_mut(), NonNull::as_ptr)
}

unsafe extern "C" fn unpin<P: Policy>(
    cache: *mut sqlite3_pcache,
    page: *mut sqlite3_pcache_page,
    discard: c_int,
) {
    // SAFETY: SQLite's promises about the cache and the page. The cache is only read while the usage is borrowed,
    // and no reference into it reaches a page. A broken cache never looks at the usage again.
    unsafe {
        let usage = &mut state_of(NonNull::new_unchecked(page)).as_mut().usage;
        if discard == 0 && (*cache.cast::<Guarded<P>>()).cache.can_unpin_alone(usage) {
            usage.unpin();
        } else {
            unpin_slowly::<P>(cache, page, discard);
        }
    }
}

/// Apart from `unpin`, as `fetch_slowly` is from `fetch`.
#[inline(never)]
unsafe extern "C" fn unpin_slowly<P: Policy>(
    cache: *mut sqlite3_pcache,
    page: *mut sqlite3_pcache_page,
    discard: c_int,
) {
    let release = |cache: &mut Cache<P>, key| match discard {
        0 => cache.unpin(key),
        _ => cache.discard(key),
    };
    // SAFETY: SQLite's promises about the cache and the page.
    unsafe { with_page(cache, page, release) };
}

unsafe extern "C" fn rekey<P: Policy>(
    cache: *mut sqlite3_pcache,
    page: *mut sqlite3_pcache_page,
    _old_key: c_uint,
    key: c_uint,
) {
    // SAFETY: SQLite's promises about the cache and the page.
    unsafe { with_page::<P, _>(cache, page, |cache, old| cache.rekey(old, key)) };
}

unsafe extern "C" fn truncate<P: Policy>(cache: *mut sqlite3_pcache, first: c_uint) {
    // SAFETY: SQLite's promise about the cache.
    unsafe { with::<P, _>(cache, |cache| cache.truncate(first)) };
}

unsafe extern "C" fn shrink<P: Policy>(cache: *mut sqlite3_pcache) {
    // SAFETY: SQLite's promise about the cache.
    unsafe { with::<P, _>(cache, Cache::shrink) };
}

unsafe extern "C" fn destroy<P: Policy + 'static>(cache: *mut sqlite3_pcache) {
    // SAFETY: the pointer came from `Guarded::into_raw`, and SQLite never uses it again.
    let guarded = unsafe { Box::from_raw(cache.cast::<Guarded<P>>()) };
    let _ = catch_unwind(AssertUnwindSafe(move || {
        if !guarded.broken && guarded.cache.is_reusable() {
            installed::with(|factory: &mut Factory<P>| factory.spare.replace(guarded));
        }
    }));
}
