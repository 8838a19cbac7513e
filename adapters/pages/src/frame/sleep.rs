//! Sleeping on a frame's word.

use std::time::Duration;

use super::{Frame, State};
use crate::primitives::{Condvar, Mutex};

const STRIPES: usize = if cfg!(loom) { 2 } else { 64 };

/// Where threads sleep until a frame's state changes. A sleeper sets `SLEEPERS` in the word that it
/// waits on, under the stripe's lock, so whoever changes the word next sees that and wakes it.
#[derive(Debug)]
pub(crate) struct Sleepers([(Mutex<()>, Condvar); STRIPES]);

impl Sleepers {
    pub(crate) fn new() -> Self {
        Self(std::array::from_fn(|_| Default::default()))
    }

    /// If any of `blockers` is set, also sets `announce`, and sleeps once if that is `still_wanted`.
    pub(crate) fn sleep(
        &self,
        frame: Frame<'_>,
        blockers: State,
        announce: State,
        limit: Duration,
        still_wanted: impl FnOnce() -> bool,
    ) {
        let (lock, condvar) = &self.0[frame.id() as usize % STRIPES];
        let guard = lock.lock();
        if frame
            .update(|state| state.has(blockers).then_some(state | State::SLEEPERS | announce))
            .is_ok()
            && still_wanted()
        {
            drop(condvar.wait(guard, Some(limit)));
        }
    }

    /// Wakes the frame's sleepers, if `seen` (from the change just made) says that it has any.
    #[inline]
    pub(crate) fn wake(&self, frame: Frame<'_>, seen: State) {
        if seen.has(State::SLEEPERS) {
            let (lock, condvar) = &self.0[frame.id() as usize % STRIPES];
            let _guard = lock.lock();
            frame.clear(State::SLEEPERS);
            condvar.notify_all();
        }
    }
}
