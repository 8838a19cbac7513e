//! Latches: the only way to a frame's bytes.
//!
//! Each token stands for bits of the frame's word that only this module sets and clears. A latch is
//! taken with `Acquire` and given up with `Release`, which orders the bytes between holders. Tokens have
//! no `Drop`, because releasing may have to wake others; forgetting one only loses the frame.
#![expect(unsafe_code, reason = "turns latches into references")]

use std::sync::atomic::Ordering::Release;

use super::header::{Frame, NO_LSN, with_latches_of};
use super::state::State;

/// A shared latch.
#[derive(Debug)]
#[must_use]
pub(crate) struct Shared<'a>(Frame<'a>);

/// The exclusive latch.
#[derive(Debug)]
#[must_use]
pub(crate) struct Exclusive<'a>(Frame<'a>);

/// The upgradable latch.
#[derive(Debug)]
#[must_use]
pub(crate) struct Upgradable<'a>(Frame<'a>);

/// Writeback's latch.
#[derive(Debug)]
#[must_use]
pub(crate) struct Copying<'a>(Frame<'a>);

/// How a request for a latch gets on with others.
pub(crate) trait Rules {
    const WRITES: bool;
    /// Whether two such requests exclude each other.
    const TAKES_TURNS: bool;
    /// What it cannot be granted beside.
    const CONFLICTS: State;
    /// The waiters that a newcomer stands back for.
    const YIELDS_TO: State;
}

/// The request to turn an upgradable latch exclusive. Other writers are waiting for that latch, so it yields to none.
pub(super) struct Upgrade;

impl Rules for Shared<'_> {
    const WRITES: bool = false;
    const TAKES_TURNS: bool = false;
    const CONFLICTS: State = State::EXCLUSIVE.or(State::CROWDED);
    const YIELDS_TO: State = State::WRITER_WAITING;
}

impl Rules for Upgradable<'_> {
    const WRITES: bool = false;
    const TAKES_TURNS: bool = true;
    const CONFLICTS: State = State::EXCLUSIVE.or(State::UPGRADER);
    const YIELDS_TO: State = State::WRITER_WAITING.or(State::OVERDUE);
}

impl Rules for Exclusive<'_> {
    const WRITES: bool = true;
    const TAKES_TURNS: bool = true;
    const CONFLICTS: State = State::LATCHES;
    const YIELDS_TO: State = State::FLUSH_WAITING.or(State::OVERDUE);
}

impl Rules for Upgrade {
    const WRITES: bool = true;
    const TAKES_TURNS: bool = true;
    const CONFLICTS: State = State::LATCHES.without(State::UPGRADER);
    const YIELDS_TO: State = State::FLUSH_WAITING;
}

/// The kinds of latch that a guard can hold.
pub(crate) trait Latch<'a>: Rules + Sized {
    /// Takes the latch and changes the flags by `edit`, unless it conflicts or any of `blockers` is set. Also returns
    /// the state before.
    fn try_take(
        frame: Frame<'a>,
        blockers: State,
        edit: impl Fn(State) -> State,
    ) -> Result<(Self, State), State>;

    /// Makes it of the latch of a load that has ended. Also returns the state after.
    fn from_loaded(latch: Exclusive<'a>) -> (Self, State);

    fn frame(&self) -> Frame<'a>;

    /// Returns the state after.
    fn release(self) -> State;
}

/// # Safety
/// No exclusive reference to the frame's bytes may exist during `'b`.
#[inline]
unsafe fn bytes_of<'b>(frame: Frame<'b>) -> &'b [u8] {
    frame.header.probe.read();
    // SAFETY: the frame's initialized bytes stay mapped for its lifetime.
    unsafe { frame.memory().as_ref() }
}

/// Adds to the latches and changes the flags by `edit`, unless any of `blockers` is set. Returns the state before.
#[inline(always)]
fn add(
    frame: Frame<'_>,
    amount: u64,
    blockers: State,
    edit: impl Fn(State) -> State,
) -> Result<State, State> {
    frame.swap(|old| {
        (!old.has(blockers)).then(|| State(with_latches_of(old, edit(old)).0.wrapping_add(amount)))
    })
}

/// Takes from the latches, and returns the state after.
#[inline]
fn subtract(frame: Frame<'_>, amount: u64) -> State {
    State(frame.header.word.fetch_sub(amount, Release).wrapping_sub(amount))
}

impl<'a> Latch<'a> for Shared<'a> {
    #[inline(always)]
    fn try_take(
        frame: Frame<'a>,
        blockers: State,
        edit: impl Fn(State) -> State,
    ) -> Result<(Self, State), State> {
        add(frame, 1, blockers | Self::CONFLICTS, edit).map(|old| (Self(frame), old))
    }

    #[inline]
    fn from_loaded(latch: Exclusive<'a>) -> (Self, State) {
        latch.downgrade()
    }

    #[inline]
    fn frame(&self) -> Frame<'a> {
        self.0
    }

    #[inline]
    fn release(self) -> State {
        subtract(self.0, 1)
    }
}

impl Shared<'_> {
    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: this latch keeps the exclusive one out.
        unsafe { bytes_of(self.0) }
    }
}

impl<'a> Latch<'a> for Upgradable<'a> {
    #[inline]
    fn try_take(
        frame: Frame<'a>,
        blockers: State,
        edit: impl Fn(State) -> State,
    ) -> Result<(Self, State), State> {
        add(frame, State::UPGRADER.0, blockers | Self::CONFLICTS, edit)
            .map(|old| (Self(frame), old))
    }

    fn from_loaded(latch: Exclusive<'a>) -> (Self, State) {
        (Self(latch.0), latch.exchange_for(State::UPGRADER.0))
    }

    #[inline]
    fn frame(&self) -> Frame<'a> {
        self.0
    }

    #[inline]
    fn release(self) -> State {
        subtract(self.0, State::UPGRADER.0)
    }
}

impl<'a> Upgradable<'a> {
    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: this latch keeps the exclusive one out, and must be given up to become that.
        unsafe { bytes_of(self.0) }
    }

    /// Exchanges the latch for the exclusive one, unless that conflicts or any of `blockers` is set. Also returns the
    /// state before.
    pub(super) fn try_upgrade(
        latch: &mut Option<Self>,
        blockers: State,
    ) -> Result<(Exclusive<'a>, State), State> {
        let frame = latch.as_ref().expect("a latch is upgraded once").0;
        let amount = State::EXCLUSIVE.0.wrapping_sub(State::UPGRADER.0);
        let before = add(frame, amount, blockers | Upgrade::CONFLICTS, |state| state)?;
        *latch = None;
        Ok((Exclusive(frame), before))
    }

    /// Like `release`, but keeps a shared latch.
    pub(crate) fn downgrade(self) -> (Shared<'a>, State) {
        (Shared(self.0), subtract(self.0, State::UPGRADER.0 - 1))
    }
}

impl<'a> Latch<'a> for Exclusive<'a> {
    #[inline(always)]
    fn try_take(
        frame: Frame<'a>,
        blockers: State,
        edit: impl Fn(State) -> State,
    ) -> Result<(Self, State), State> {
        add(frame, State::EXCLUSIVE.0, blockers | Self::CONFLICTS, edit)
            .map(|old| (Self(frame), old))
    }

    fn from_loaded(latch: Self) -> (Self, State) {
        let before = State(latch.0.header.word.fetch_and(!State::LOADING.0, Release));
        (latch, before.without(State::LOADING))
    }

    #[inline]
    fn frame(&self) -> Frame<'a> {
        self.0
    }

    /// `LOADING` ends too.
    #[inline]
    fn release(self) -> State {
        self.exchange_for(0)
    }
}

impl<'a> Exclusive<'a> {
    /// Latches a vacant frame for the load of a new page, which starts with `flags`.
    #[inline]
    pub(super) fn for_load(frame: Frame<'a>, flags: State) -> Self {
        let loading = flags.without(State::LATCHES) | State::EXCLUSIVE | State::LOADING;
        frame
            .swap(|old| (!old.has(State::LATCHES)).then(|| old.without(State::RESET) | loading))
            .expect("a vacant frame has no latch");
        frame.set_lsns(NO_LSN, 0);
        Self(frame)
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: only this token can make an exclusive reference, and it is borrowed.
        unsafe { bytes_of(self.0) }
    }

    #[inline]
    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        self.0.header.probe.write();
        // SAFETY: the bytes are mapped and initialized, no other token exists, and this one is
        // borrowed exclusively.
        unsafe { self.0.memory().as_mut() }
    }

    /// Notes the log sequence number of a change.
    #[inline]
    pub(crate) fn set_lsn(&mut self, lsn: u64) {
        self.0.set_lsns(self.0.first_lsn().min(lsn).min(NO_LSN - 1), self.0.lsn().max(lsn));
    }

    /// Like `release`, but keeps a shared latch.
    #[inline]
    pub(crate) fn downgrade(self) -> (Shared<'a>, State) {
        (Shared(self.0), self.exchange_for(1))
    }

    #[inline]
    fn exchange_for(self, latch: u64) -> State {
        // Only the holder changes `LOADING`, so the subtraction is exact.
        let loading = self.0.state().0 & State::LOADING.0;
        subtract(self.0, (State::EXCLUSIVE.0 + loading).wrapping_sub(latch))
    }
}

impl<'a> Copying<'a> {
    /// Claims a dirty page for writing, unless it is being changed or written, or is poisoned. Also returns the first
    /// log sequence number among the changes that the copy will have.
    pub(crate) fn try_take(frame: Frame<'a>) -> Option<(Self, u64)> {
        let blockers = State::EXCLUSIVE | State::COPYING | State::WRITING | State::POISONED;
        let claim = |old: State| {
            old.without(State::DIRTY | State::FLUSH_WAITING) | State::COPYING | State::WRITING
        };
        frame.swap(|old| (old.has(State::DIRTY) && !old.has(blockers)).then(|| claim(old))).ok()?;
        let first_lsn = frame.first_lsn();
        frame.set_lsns(NO_LSN, frame.lsn());
        Some((Self(frame), first_lsn))
    }

    pub(crate) fn frame(&self) -> Frame<'a> {
        self.0
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: `COPYING` keeps the exclusive latch out.
        unsafe { bytes_of(self.0) }
    }

    /// Returns the state after. `WRITING` stays set.
    pub(crate) fn release(self) -> State {
        State(self.0.header.word.fetch_and(!State::COPYING.0, Release)).without(State::COPYING)
    }
}
