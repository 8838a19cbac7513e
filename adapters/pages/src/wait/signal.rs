//! Waiting for something to change, without holding the lock that protects it.
//!
//! A waiter first takes a [`Wait`] from the signal, then checks its condition, then blocks. Whoever changes the
//! condition notifies the signal afterwards. A notification that comes after the `Wait` was taken ends it, so none
//! is lost in between.

use std::time::Duration;

use super::primitives::{Condvar, Mutex};

#[derive(Debug, Default)]
pub(crate) struct Signal {
    /// The notifications so far.
    generation: Mutex<u64>,
    changed: Condvar,
}

/// A wait for a signal's next notification. It may also end for no reason.
#[derive(Debug)]
#[must_use]
pub(crate) struct Wait<'a> {
    signal: &'a Signal,
    generation: u64,
    limit: Option<Duration>,
}

impl Signal {
    pub(crate) fn listen(&self) -> Wait<'_> {
        Wait { signal: self, generation: *self.generation.lock(), limit: None }
    }

    pub(crate) fn notify(&self) {
        *self.generation.lock() += 1;
        self.changed.notify_all();
    }
}

impl Wait<'_> {
    /// Makes it end after `limit` at the latest.
    pub(crate) fn at_most(self, limit: Duration) -> Self {
        Self { limit: Some(self.limit.map_or(limit, |earlier| earlier.min(limit))), ..self }
    }

    pub(crate) fn block(self) {
        let generation = self.signal.generation.lock();
        if *generation == self.generation {
            drop(self.signal.changed.wait(generation, self.limit));
        }
    }
}
