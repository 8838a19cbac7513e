//! What `install` left for new caches. It is global because SQLite passes no context when it creates one.

use std::any::Any;
use std::sync::{Mutex, MutexGuard, PoisonError};

/// A value of the type that the installed methods expect.
pub(crate) type Installation = Box<dyn Any + Send>;

static INSTALLED: Mutex<Option<Installation>> = Mutex::new(None);

fn lock() -> MutexGuard<'static, Option<Installation>> {
    INSTALLED.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `action` on the installation, if it is a `T`.
pub(crate) fn with<T: 'static, R>(action: impl FnOnce(&mut T) -> R) -> Option<R> {
    lock().as_deref_mut()?.downcast_mut().map(action)
}

pub(crate) fn is_set() -> bool {
    lock().is_some()
}

pub(crate) fn set(installation: Installation) {
    *lock() = Some(installation);
}
