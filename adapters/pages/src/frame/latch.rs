//! Latches: the only way to a frame's bytes.
//!
//! Each token stands for bits of the frame's word that only this module sets and clears. A latch is
//! taken with `Acquire` and given up with `Release`, which orders the bytes between holders. Tokens have
//! no `Drop`, because releasing may have to wake others; forgetting one only loses the frame.
#![expect(unsafe_code, reason = "turns latches into references")]

use std::sync::atomic::Ordering::{AcqRel, Acquire, Release};

use super::{Frame, State};

const TOKEN_BITS: State = State::PINNED.or(State::COPYING).or(State::LOADING);

/// A shared latch.
#[derive(Debug)]
#[must_use]
pub(crate) struct Shared<'a>(Frame<'a>);

/// The exclusive latch.
#[derive(Debug)]
#[must_use]
pub(crate) struct Exclusive<'a>(Frame<'a>);

/// Writeback's latch.
#[derive(Debug)]
#[must_use]
pub(crate) struct Copying<'a>(Frame<'a>);

impl<'a> Frame<'a> {
    #[inline]
    pub(crate) fn state(self) -> State {
        State(self.header.word.load(Acquire))
    }

    /// Changes flags if `change` says how, and returns the state before. It cannot touch the latches.
    #[inline]
    pub(crate) fn update(self, change: impl Fn(State) -> Option<State>) -> Result<State, State> {
        self.swap(|old| {
            change(old).map(|new| State(new.without(TOKEN_BITS).0 | old.0 & TOKEN_BITS.0))
        })
    }

    /// Sets flags, and returns the state before.
    #[inline]
    pub(crate) fn set(self, flags: State) -> State {
        State(self.header.word.fetch_or(flags.without(TOKEN_BITS).0, AcqRel))
    }

    /// Clears flags, and returns the state before.
    #[inline]
    pub(crate) fn clear(self, flags: State) -> State {
        State(self.header.word.fetch_and(!flags.without(TOKEN_BITS).0, AcqRel))
    }

    /// Takes a shared latch, unless it conflicts or any of `blockers` is set.
    #[inline]
    pub(crate) fn try_shared(self, blockers: State) -> Result<Shared<'a>, State> {
        let blockers = blockers | State::EXCLUSIVE | State::CROWDED;
        self.swap(|old| (!old.has(blockers)).then_some(State(old.0 + 1))).map(|_| Shared(self))
    }

    /// Takes the exclusive latch, unless it conflicts or any of `blockers` is set. It also clears the
    /// flags `off`, then sets `on`.
    #[inline]
    pub(crate) fn try_exclusive(
        self,
        blockers: State,
        off: State,
        on: State,
    ) -> Result<Exclusive<'a>, State> {
        let on = on.without(State::READERS | State::COPYING) | State::EXCLUSIVE;
        self.swap(|old| (!old.has(blockers | TOKEN_BITS)).then_some(old.without(off) | on))
            .map(|_| Exclusive(self))
    }

    /// Claims a dirty page for writing, unless it is being changed or written, or is poisoned.
    pub(crate) fn try_copy(self) -> Option<Copying<'a>> {
        let blockers = State::EXCLUSIVE | State::COPYING | State::WRITING | State::POISONED;
        let claim = |old: State| {
            old.without(State::DIRTY | State::FLUSH_WAITING) | State::COPYING | State::WRITING
        };
        self.swap(|old| (old.has(State::DIRTY) && !old.has(blockers)).then(|| claim(old)))
            .ok()
            .map(|_| Copying(self))
    }

    #[inline]
    fn swap(self, change: impl Fn(State) -> Option<State>) -> Result<State, State> {
        self.header
            .word
            .fetch_update(AcqRel, Acquire, |old| change(State(old)).map(|new| new.0))
            .map(State)
            .map_err(State)
    }

    /// # Safety
    /// No exclusive reference to the bytes may exist during `'b`.
    #[inline]
    unsafe fn bytes<'b>(self) -> &'b [u8]
    where
        'a: 'b,
    {
        self.header.probe.read();
        // SAFETY: the store keeps the frame's initialized bytes mapped for `'a`.
        unsafe { self.memory().as_ref() }
    }
}

impl<'a> Shared<'a> {
    #[inline]
    pub(crate) fn frame(&self) -> Frame<'a> {
        self.0
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: this latch keeps the exclusive one out.
        unsafe { self.0.bytes() }
    }

    /// Returns the state after.
    #[inline]
    pub(crate) fn release(self) -> State {
        State(self.0.header.word.fetch_sub(1, Release) - 1)
    }
}

impl<'a> Exclusive<'a> {
    #[inline]
    pub(crate) fn frame(&self) -> Frame<'a> {
        self.0
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: only this token can make an exclusive reference, and it is borrowed.
        unsafe { self.0.bytes() }
    }

    #[inline]
    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        self.0.header.probe.write();
        // SAFETY: the bytes are mapped and initialized, no other token exists, and this one is
        // borrowed exclusively.
        unsafe { self.0.memory().as_mut() }
    }

    /// Returns the state after. `LOADING` ends too.
    #[inline]
    pub(crate) fn release(self) -> State {
        self.subtract(0)
    }

    /// Ends `LOADING` and keeps the latch. Returns the state after.
    pub(crate) fn finish_loading(&self) -> State {
        State(self.0.header.word.fetch_and(!State::LOADING.0, Release)).without(State::LOADING)
    }

    /// Like `release`, but keeps a shared latch.
    #[inline]
    pub(crate) fn downgrade(self) -> (Shared<'a>, State) {
        (Shared(self.0), self.subtract(1))
    }

    #[inline]
    fn subtract(&self, readers: u32) -> State {
        // Only the holder changes `LOADING`, so the subtraction is exact.
        let loading = self.0.state().0 & State::LOADING.0;
        let amount = State::EXCLUSIVE.0 + loading - readers;
        State(self.0.header.word.fetch_sub(amount, Release) - amount)
    }
}

impl<'a> Copying<'a> {
    pub(crate) fn frame(&self) -> Frame<'a> {
        self.0
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: `COPYING` keeps the exclusive latch out.
        unsafe { self.0.bytes() }
    }

    /// Returns the state after. `WRITING` stays set.
    pub(crate) fn release(self) -> State {
        State(self.0.header.word.fetch_and(!State::COPYING.0, Release)).without(State::COPYING)
    }
}
