//! Collecting the results of jobs that other threads do.

use std::sync::Arc;

use super::primitives::Mutex;
use super::signal::{Signal, Wait};
use super::waking::waking;

/// The waiter may leave at any time. The jobs go on, and their results are dropped.
pub(crate) struct Results<T>(Arc<Shared<T>>);

/// The place for one job's result. It must be delivered, with no lock held.
pub(crate) struct Promise<T>(Arc<Shared<T>>);

struct Shared<T> {
    /// The results so far, and the number still to come.
    state: Mutex<(Vec<T>, usize)>,
    complete: Signal,
}

impl<T> Default for Results<T> {
    fn default() -> Self {
        Self(Arc::new(Shared { state: Mutex::new((Vec::new(), 0)), complete: Signal::default() }))
    }
}

impl<T> Results<T> {
    pub(crate) fn promise(&self) -> Promise<T> {
        self.0.state.lock().1 += 1;
        Promise(self.0.clone())
    }

    fn take(&self) -> Result<Vec<T>, Wait<'_>> {
        let (wait, mut state) = (self.0.complete.listen(), self.0.state.lock());
        if state.1 == 0 { Ok(std::mem::take(&mut state.0)) } else { Err(wait) }
    }

    pub(crate) fn is_complete(&self) -> bool {
        self.0.state.lock().1 == 0
    }

    /// Every result, in the order in which they came.
    pub(crate) fn block(self) -> Vec<T> {
        loop {
            match self.take() {
                Ok(results) => return results,
                Err(wait) => wait.block(),
            }
        }
    }

    /// The same for a task.
    pub(crate) async fn gather(self) -> Vec<T> {
        loop {
            match self.take() {
                Ok(results) => return results,
                Err(wait) => wait.notified().await,
            }
        }
    }
}

impl<T> Promise<T> {
    /// Whether nobody waits for the result any more, and no other job shares the waiter.
    pub(crate) fn is_abandoned(&self) -> bool {
        Arc::strong_count(&self.0) == 1
    }

    pub(crate) fn deliver(self, result: T) {
        let mut state = self.0.state.lock();
        state.0.push(result);
        state.1 -= 1;
        if state.1 == 0 {
            drop(state);
            waking(|| self.0.complete.notify());
        }
    }
}
