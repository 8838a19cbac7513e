//! Keeping requests away from a range of pages that is about to be dropped.
//!
//! The thread that raises a fence flags the range's frames, waits for their guards to go, and then seals it. A
//! request that meets a flagged frame, or takes a new one, asks the fence *after* it has its latch. It must give the
//! latch up again unless the fence lets it pass. If anyone passed, sealing fails and the range is cleared again. So
//! once the fence is sealed, nobody has a guard inside it and nobody gets one.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::Duration;

use crate::wait::{AtomicU32, Courtesy, Mutex, Signal, Wait, now};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// It waits for guards to go.
    Draining,
    /// It let a request pass, so it must drain again.
    Breached,
    /// No guard is left inside, and nobody passes.
    Sealed,
}

#[derive(Debug)]
struct Raised {
    pages: Range<u64>,
    stage: Stage,
    since: Duration,
    /// It waits for a guard that belongs to no thread, and so may be any request's.
    awaits_owned_guard: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Fence {
    /// Nonzero while it is raised. Lowering stores with `Release`, so whoever sees that sees the pages gone.
    is_raised: AtomicU32,
    state: Mutex<Option<Raised>>,
    lowered: Signal,
}

impl Fence {
    #[inline]
    pub(crate) fn is_raised(&self) -> bool {
        self.is_raised.load(Acquire) != 0
    }

    /// `None` if a request may have the page, and otherwise what it has to wait for. Only one with `courtesy` can pass.
    pub(crate) fn obstacle(&self, page: u64, courtesy: Option<Courtesy>) -> Option<Wait<'_>> {
        let wait = self.lowered.listen();
        let mut state = self.state.lock();
        let raised = state.as_mut().filter(|raised| raised.pages.contains(&page))?;
        let Some(courtesy) = courtesy.filter(|_| raised.stage != Stage::Sealed) else {
            return Some(wait);
        };
        let remaining = courtesy
            .or_holding(raised.awaits_owned_guard)
            .remaining(now().saturating_sub(raised.since));
        if remaining.is_none() {
            raised.stage = Stage::Breached;
        }
        remaining.map(|remaining| wait.at_most(remaining))
    }

    pub(crate) fn raise(&self, pages: Range<u64>) {
        *self.state.lock() =
            Some(Raised { pages, stage: Stage::Draining, since: now(), awaits_owned_guard: false });
        self.is_raised.store(1, Release);
    }

    pub(crate) fn note_owned_guard(&self) {
        self.state.lock().iter_mut().for_each(|raised| raised.awaits_owned_guard = true);
    }

    /// Ends a round of draining. False if someone passed during it, and then the next round has begun.
    pub(crate) fn try_seal(&self) -> bool {
        let mut state = self.state.lock();
        let stage = &mut state.as_mut().expect("the fence is raised").stage;
        *stage = if *stage == Stage::Breached { Stage::Draining } else { Stage::Sealed };
        *stage == Stage::Sealed
    }

    pub(crate) fn lower(&self) {
        *self.state.lock() = None;
        self.is_raised.store(0, Release);
        self.lowered.notify();
    }
}
