//! The installed policy. It is global because SQLite passes no context when it creates a cache.

use std::any::Any;
use std::sync::{PoisonError, RwLock};

/// A policy with no entries, of the type that the installed methods expect.
pub(crate) type Prototype = Box<dyn Any + Send + Sync>;

static POLICY: RwLock<Option<Prototype>> = RwLock::new(None);

/// A copy for a new cache.
pub(crate) fn policy<P: Clone + 'static>() -> Option<P> {
    POLICY.read().unwrap_or_else(PoisonError::into_inner).as_deref()?.downcast_ref().cloned()
}

pub(crate) fn is_set() -> bool {
    POLICY.read().unwrap_or_else(PoisonError::into_inner).is_some()
}

pub(crate) fn set_policy(policy: Prototype) {
    *POLICY.write().unwrap_or_else(PoisonError::into_inner) = Some(policy);
}
