//! Taking a latch that others want too, so that nobody starves.
//!
//! A writer that has to wait sets `WRITER_WAITING`, and new readers stand back. A reader passes it in three cases:
//! it already holds that very page; it has waited through another writer's turn; or [`Courtesy`] has run out for now.
//!
//! A thread that has just released a latch can usually take it again before a sleeper wakes. That is fast, so it is
//! allowed until a sleeper has waited for a millisecond. The sleeper then sets `OVERDUE`, and a new writer stands back
//! until it is overdue itself. A request for the upgradable latch takes turns in the same way, and stands back like a
//! reader too, since it may become one. It holds back no reader until it upgrades.
//!
//! A waiting writer may be a future that nobody polls. So a reader also passes if the latch has stayed free for 10 ms.
//!
//! Whoever set one of these flags clears it on leaving. That may clear another waiter's too, which wakes and sets it
//! again.

use std::time::Duration;

use super::frames::Frames;
use super::header::{Frame, PageKey};
use super::held::{holds_any_guard, holds_guard_on};
use super::latch::{Exclusive, Latch, Rules, Upgradable, Upgrade};
use super::state::State;
use crate::error::{Error, Result};
use crate::settings::Settings;
use crate::wait::{Courtesy, Patience, SPINS, Wait};

const OVERDUE_AFTER: Duration = Duration::from_millis(1);
const ABSENT_AFTER: Duration = Duration::from_millis(10);

/// How long an operation on a whole file waits for the guards on this frame. It cannot succeed if one of them is the
/// caller's own, so it gives up sooner if that may be so.
pub(crate) fn guard_wait_limit(frame: Frame<'_>, settings: &Settings) -> Duration {
    if may_hold_guard(frame) { settings.wait_limit } else { settings.long_wait() }
}

/// Whether the caller may hold a guard that the frame's holders are waiting for, or one on the frame itself.
fn may_hold_guard(frame: Frame<'_>) -> bool {
    holds_any_guard() || frame.has_owned_guard()
}

/// How an attempt at a latch ended.
pub(crate) enum Attempt<'a, L> {
    /// With the frame's state before. The caller must check that the frame still holds its page.
    Latched(L, State),
    /// Look the page up again after this wait.
    Wait(Wait<'a>),
    /// Look the page up again now.
    Retry,
    /// The caller did not want to wait.
    Busy,
}

/// One request's attempts at the latch of one page.
pub(crate) struct Contender<'a> {
    frames: &'a Frames,
    settings: &'a Settings,
    key: PageKey,
    spins: u32,
    /// The time since it first slept.
    waiting: Patience,
    /// The same, without the time spent on device reads.
    patience: Patience,
    is_overdue: bool,
    /// For a reader: when the first writer that it stood back for began to wait, and whether a writer has had its turn.
    first_contention: Option<u32>,
    saw_writer: bool,
    /// How long a waiting writer has left the latch free.
    unclaimed: Patience,
    /// The flags that it has set, and where.
    announced: Option<(Frame<'a>, State)>,
}

impl<'a> Contender<'a> {
    #[inline]
    pub(crate) fn new(frames: &'a Frames, settings: &'a Settings, key: PageKey) -> Self {
        Self {
            frames,
            settings,
            key,
            spins: 0,
            waiting: Patience::default(),
            patience: Patience::default(),
            is_overdue: false,
            first_contention: None,
            saw_writer: false,
            unclaimed: Patience::default(),
            announced: None,
        }
    }

    /// Tries for the latch of a frame in which the page was found, and changes its flags by `edit` if it gets it.
    /// A page with any of the flags in `poison` is an error.
    pub(crate) fn attempt<L: Latch<'a>>(
        &mut self,
        frame: Frame<'a>,
        poison: State,
        may_wait: bool,
        edit: impl Fn(State) -> State,
    ) -> Result<Attempt<'a, L>> {
        self.contend::<L, L>(frame, poison, may_wait, |blockers| L::try_take(frame, blockers, edit))
    }

    /// Tries to exchange the latch for the exclusive one.
    pub(crate) fn attempt_upgrade(
        &mut self,
        latch: &mut Option<Upgradable<'a>>,
    ) -> Result<Attempt<'a, Exclusive<'a>>> {
        let frame = latch.as_ref().expect("a latch is upgraded once").frame();
        self.contend::<Upgrade, _>(frame, State::NONE, true, |blockers| {
            Upgradable::try_upgrade(latch, blockers)
        })
    }

    fn contend<L: Rules, T>(
        &mut self,
        frame: Frame<'a>,
        poison: State,
        may_wait: bool,
        take: impl FnOnce(State) -> Result<(T, State), State>,
    ) -> Result<Attempt<'a, T>> {
        let (yields_to, courtesy) = self.manners::<L>(frame, may_wait);
        let state = match take(yields_to | poison | State::VACANT) {
            Ok((latch, before)) => {
                self.withdraw();
                return Ok(Attempt::Latched(latch, before));
            }
            Err(state) if state.has(State::VACANT) || !frame.holds(self.key) => {
                return Ok(Attempt::Retry);
            }
            Err(state) => state,
        };
        let page = self.key.page;
        if state.has(poison) && !state.has(State::EXCLUSIVE) {
            return Err(state.poison_error(page));
        } else if !may_wait {
            return Ok(Attempt::Busy);
        }
        self.saw_writer |= state.has(State::EXCLUSIVE) && !state.has(State::LOADING);
        if self.spins != SPINS {
            self.spins += 1;
            std::hint::spin_loop();
            return Ok(Attempt::Retry);
        }
        // Only a guard can stay for ever: a device read or a copy ends, however slowly.
        let is_for_guard = state.has(State::PINNED) && !state.has(State::LOADING);
        let waited = self.settings.long_wait();
        let mut limit = self.patience.left_of(waited).ok_or(Error::PageBusy { page, waited })?;
        if !is_for_guard {
            self.patience.restart();
        }
        self.is_overdue = self.waiting.spent() >= OVERDUE_AFTER;
        if !state.has(L::CONFLICTS) {
            limit = limit.min(courtesy.unwrap_or(OVERDUE_AFTER));
        }
        let announce = State::WRITER_WAITING.when(L::WRITES) | State::OVERDUE.when(self.is_overdue);
        self.announce(frame, state, announce);
        let blockers = L::CONFLICTS
            | if L::TAKES_TURNS && self.is_overdue {
                yields_to.without(State::OVERDUE)
            } else {
                yields_to
            };
        let wait = self.frames.listen(frame, blockers, announce).filter(|_| frame.holds(self.key));
        Ok(wait.map_or(Attempt::Retry, |wait| Attempt::Wait(wait.at_most(limit))))
    }

    /// The flags that this request stands back for now, and if it is a reader, for how much longer.
    fn manners<L: Rules>(&mut self, frame: Frame<'a>, may_wait: bool) -> (State, Option<Duration>) {
        let state = frame.state();
        let yields_to = L::YIELDS_TO.without(State::OVERDUE.when(self.is_overdue));
        if L::WRITES || !state.has(State::WRITER_WAITING) {
            return (yields_to, None);
        }
        let (since, waited) = frame.contention();
        self.saw_writer |= *self.first_contention.get_or_insert(since) != since;
        if self.saw_writer || holds_guard_on(frame) {
            return (State::NONE, None);
        } else if !may_wait {
            return (yields_to, None);
        }
        let mut remaining =
            Courtesy::new(self.settings.wait_limit, may_hold_guard(frame)).remaining(waited);
        if state.has(State::LATCHES) {
            self.unclaimed.restart();
        } else if let Some(left) = self.unclaimed.left_of(ABSENT_AFTER) {
            remaining = remaining.min(Some(left));
        } else {
            self.frames.withdraw(frame, State::WRITER_WAITING);
            remaining = None;
        }
        (yields_to.when(remaining.is_some()), remaining)
    }

    fn announce(&mut self, frame: Frame<'a>, state: State, flags: State) {
        if self.announced.is_some_and(|(earlier, _)| earlier.id() != frame.id()) {
            self.withdraw();
        }
        if flags.has(State::WRITER_WAITING) && !state.has(State::WRITER_WAITING) {
            frame.start_contention();
        }
        self.announced = (flags != State::NONE).then_some((frame, flags));
    }

    /// Stops holding others back, because the request has its latch, has ended, or waits for something else.
    #[inline]
    pub(crate) fn withdraw(&mut self) {
        if let Some((frame, flags)) = self.announced.take() {
            self.frames.withdraw(frame, flags);
        }
    }
}

impl Drop for Contender<'_> {
    #[inline]
    fn drop(&mut self) {
        self.withdraw();
    }
}
