//! How long to wait for something that may never happen.

use std::time::Duration;

use super::primitives::now;

/// The time since a wait began, which is at the first use of this.
#[derive(Debug, Default)]
pub(crate) struct Patience {
    began: Option<Duration>,
}

impl Patience {
    pub(crate) fn spent(&mut self) -> Duration {
        let now = now();
        now - *self.began.get_or_insert(now)
    }

    /// What is left of `limit`, if anything.
    pub(crate) fn left_of(&mut self, limit: Duration) -> Option<Duration> {
        limit.checked_sub(self.spent()).filter(|left| !left.is_zero())
    }

    pub(crate) fn restart(&mut self) {
        self.began = None;
    }
}
