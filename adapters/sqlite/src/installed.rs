//! The installed policy. It is global because SQLite passes no context when it creates a cache.

use std::sync::{PoisonError, RwLock};

use clockhand::policy::AnyPolicy;

static POLICY: RwLock<Option<AnyPolicy>> = RwLock::new(None);

/// A copy for a new cache.
pub(crate) fn policy() -> Option<AnyPolicy> {
    POLICY.read().unwrap_or_else(PoisonError::into_inner).clone()
}

pub(crate) fn set_policy(policy: AnyPolicy) {
    *POLICY.write().unwrap_or_else(PoisonError::into_inner) = Some(policy);
}
