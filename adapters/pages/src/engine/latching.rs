//! Taking and giving up latches, and telling those who wait for them.

use super::Engine;
use crate::frame::{Exclusive, Frame, FrameId, PageKey, Shared, State};

/// These send a request to the pool.
pub(super) const DETOUR: State = State::IDLE.or(State::FENCED);

/// The two kinds of latch that a guard can hold.
pub(crate) trait Latch<'a>: Sized {
    const WRITES: bool;
    /// What it has to wait for.
    const CONFLICTS: State;

    fn try_take(frame: Frame<'a>, blockers: State) -> Result<Self, State>;
    fn from_loaded(engine: &Engine, latch: Exclusive<'a>) -> Self;
    fn frame(&self) -> Frame<'a>;
    fn unlatch(self) -> State;
}

impl<'a> Latch<'a> for Shared<'a> {
    const WRITES: bool = false;
    const CONFLICTS: State = State::EXCLUSIVE.or(State::CROWDED).or(State::WRITER_WAITING);

    #[inline]
    fn try_take(frame: Frame<'a>, blockers: State) -> Result<Self, State> {
        frame.try_shared(blockers)
    }

    #[inline]
    fn from_loaded(engine: &Engine, latch: Exclusive<'a>) -> Self {
        engine.downgrade(latch)
    }

    #[inline]
    fn frame(&self) -> Frame<'a> {
        self.frame()
    }

    #[inline]
    fn unlatch(self) -> State {
        self.release()
    }
}

impl<'a> Latch<'a> for Exclusive<'a> {
    const WRITES: bool = true;
    const CONFLICTS: State = State::PINNED.or(State::COPYING).or(State::FLUSH_WAITING);

    #[inline]
    fn try_take(frame: Frame<'a>, blockers: State) -> Result<Self, State> {
        frame.try_exclusive(blockers, State::WRITER_WAITING, State::NONE)
    }

    fn from_loaded(engine: &Engine, latch: Exclusive<'a>) -> Self {
        engine.frames.sleepers.wake(latch.frame(), latch.finish_loading());
        latch
    }

    #[inline]
    fn frame(&self) -> Frame<'a> {
        self.frame()
    }

    #[inline]
    fn unlatch(self) -> State {
        self.release()
    }
}

impl Engine {
    /// Latches a frame in which `key` was found, unless anything at all stands in the way.
    #[inline(always)]
    pub(super) fn try_latch<'a, L: Latch<'a>>(&self, key: PageKey, frame: Frame<'a>) -> Option<L> {
        self.confirm(key, L::try_take(frame, L::CONFLICTS | DETOUR | State::POISONED).ok()?)
    }

    /// The frame may have changed pages between the look-up and the latch.
    #[inline(always)]
    pub(super) fn confirm<'a, L: Latch<'a>>(&self, key: PageKey, latch: L) -> Option<L> {
        if latch.frame().holds(key) {
            return Some(latch);
        }
        std::hint::cold_path();
        self.release(latch);
        None
    }

    #[inline]
    pub(crate) fn release_shared(&self, latch: Shared<'_>) {
        self.release(latch);
    }

    #[inline]
    pub(crate) fn release_exclusive(&self, latch: Exclusive<'_>) {
        self.release(latch);
    }

    #[inline]
    pub(crate) fn downgrade<'a>(&self, latch: Exclusive<'a>) -> Shared<'a> {
        let (latch, state) = latch.downgrade();
        self.frames.sleepers.wake(latch.frame(), state);
        latch
    }

    #[inline]
    fn release<'a>(&self, latch: impl Latch<'a>) {
        let (frame, state) = (latch.frame(), latch.unlatch());
        if state.has(State::SLEEPERS | State::PARKED) {
            self.after_awaited_latch(frame.id(), state);
        }
    }

    /// Only the last reader has anything to tell.
    #[cold]
    fn after_awaited_latch(&self, id: FrameId, state: State) {
        if state.has(State::READERS) {
            return;
        }
        let frame = self.frames.get(id);
        self.frames.sleepers.wake(frame, state);
        if state.has(State::PARKED) {
            self.pool.lock().unpark(&self.frames, frame);
            self.room.notify_all();
        }
    }

    /// Takes back a flag that made others wait.
    pub(super) fn withdraw(&self, frame: Frame<'_>, flag: State) {
        self.frames.sleepers.wake(frame, frame.clear(flag));
    }
}
