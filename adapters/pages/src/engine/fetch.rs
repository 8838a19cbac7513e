//! Getting a latch on a page: the hit path, and everything short of reading the device.

use std::time::Duration;

use super::load::Vacancy;
use super::patience::Patience;
use super::room::Search;
use super::{Counter, Engine, FileState};
use crate::frame::{Exclusive, Frame, Shared, State};
use crate::pool::{FenceStage, Place, Supply};
use crate::primitives::SPINS;
use crate::{Advice, Error, Result};

/// These send a request to the pool.
const DETOUR: State = State::IDLE.or(State::FENCED);
/// How long a thread that may hold a guard waits at a fence before it goes through.
const FENCE_COURTESY: Duration = Duration::from_millis(if cfg!(loom) { 0 } else { 10 });

/// What a page that is not cached should hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fill {
    /// The file's bytes.
    Read,
    /// Anything, because the caller will overwrite all of it.
    Skip,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Access {
    pub(crate) fill: Fill,
    /// Whether to wait for latches and frames.
    pub(crate) wait: bool,
    /// How many pages from this one the caller is about to read.
    pub(crate) span: usize,
}

impl Access {
    pub(crate) const WAIT: Self = Self { fill: Fill::Read, wait: true, span: 1 };
    pub(crate) const TRY: Self = Self { wait: false, ..Self::WAIT };
    pub(crate) const OVERWRITE: Self = Self { fill: Fill::Skip, ..Self::WAIT };
}

/// The two kinds of latch that a guard can hold.
pub(super) trait Latch<'a>: Sized {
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

/// How the search for a page ends.
enum Found<'a, L> {
    Latched(L),
    Missing(Vacancy<'a>),
    WouldWait,
}

/// What became of a visit to the pool.
enum Visit<'a, L> {
    Final(Found<'a, L>),
    /// The page is in use now, so its latch decides. `true` if this request put it there.
    Resident(bool),
}

impl Engine {
    /// A shared latch on the page. `None` only if `access` does not wait.
    #[inline(always)]
    pub(crate) fn read(
        &self,
        file: &FileState,
        page: u64,
        access: Access,
    ) -> Result<Option<Shared<'_>>> {
        let frame = self.frames.find(file.key(page));
        if let Some(latch) = self.hit(file, page, frame) {
            return Ok(Some(latch));
        }
        std::hint::cold_path();
        let Some(latch) = self.fetch(file, page, access, frame.is_some())? else { return Ok(None) };
        Ok(Some(latch))
    }

    /// The exclusive latch on the page, which is now dirty, in a file at least `end` long.
    #[inline]
    pub(crate) fn write(
        &self,
        file: &FileState,
        page: u64,
        access: Access,
        end: u64,
    ) -> Result<Option<Exclusive<'_>>> {
        file.check_writable()?;
        let frame = self.frames.find(file.key(page));
        let latch = match self.hit(file, page, frame) {
            Some(latch) => latch,
            None => match self.fetch(file, page, access, frame.is_some())? {
                Some(latch) => latch,
                None => return Ok(None),
            },
        };
        let latch = self.begin_write(file, page, latch, end)?;
        if access.fill == Fill::Skip && latch.frame().state().has(State::POISONED) {
            latch.frame().clear(State::POISONED);
        }
        Ok(Some(latch))
    }

    /// The hit path: no lock, one atomic operation on the frame's own cache line. It is inlined into the caller
    /// because a guard returned through memory stalls the processor, which then cannot overlap cache misses.
    #[inline(always)]
    fn hit<'a, L: Latch<'a>>(
        &'a self,
        file: &FileState,
        page: u64,
        frame: Option<Frame<'a>>,
    ) -> Option<L> {
        let frame = frame?;
        let latch = self.confirm(
            file,
            page,
            L::try_take(frame, L::CONFLICTS | DETOUR | State::POISONED).ok()?,
        )?;
        self.note_hit(frame);
        self.observe(file, page, frame, L::WRITES);
        Some(latch)
    }

    /// The frame may have changed pages between the look-up and the latch.
    #[inline(always)]
    fn confirm<'a, L: Latch<'a>>(&self, file: &FileState, page: u64, latch: L) -> Option<L> {
        if latch.frame().holds(file.key(page)) {
            return Some(latch);
        }
        self.release(latch);
        None
    }

    /// Everything but a plain hit. The load stands outside the loops that wait, or the compiler would make each miss
    /// prepare for all of them.
    #[inline(never)]
    fn fetch<'a, L: Latch<'a>>(
        &'a self,
        file: &FileState,
        page: u64,
        access: Access,
        was_cached: bool,
    ) -> Result<Option<L>> {
        let visit =
            if was_cached { Visit::Resident(false) } else { self.visit_pool(file, page, access)? };
        let found = match visit {
            Visit::Final(found) => found,
            Visit::Resident(counted) => self.contend(file, page, access, counted)?,
        };
        let latch = match found {
            Found::Latched(latch) => latch,
            Found::Missing(vacancy) => {
                L::from_loaded(self, self.load_on_demand(vacancy, file, page, access)?)
            }
            Found::WouldWait => return Ok(None),
        };
        self.observe(file, page, latch.frame(), L::WRITES);
        Ok(Some(latch))
    }

    /// Waits for the latch of a page that was cached. The request may be `counted` already.
    #[inline(never)]
    fn contend<'a, L: Latch<'a>>(
        &'a self,
        file: &FileState,
        page: u64,
        access: Access,
        counted: bool,
    ) -> Result<Found<'a, L>> {
        let mut announced = None;
        let outcome = self.await_latch::<L>(file, page, access, counted, &mut announced);
        let is_latched = |frame: &Frame<'_>| matches!(&outcome, Ok(Found::Latched(latch)) if latch.frame().id == frame.id);
        if let Some(frame) = announced.filter(|frame| !is_latched(frame)) {
            self.withdraw(frame, State::WRITER_WAITING);
        }
        outcome
    }

    /// `announced` is the frame on which this writer has asked readers to hold back.
    fn await_latch<'a, L: Latch<'a>>(
        &'a self,
        file: &FileState,
        page: u64,
        access: Access,
        mut counted: bool,
        announced: &mut Option<Frame<'a>>,
    ) -> Result<Found<'a, L>> {
        let key = file.key(page);
        let (mut spins, mut patience) = (0, None);
        loop {
            let Some(frame) = self.frames.find(key).filter(|frame| !frame.state().has(DETOUR))
            else {
                if let Some(frame) = announced.take() {
                    self.withdraw(frame, State::WRITER_WAITING);
                }
                match self.visit_pool(file, page, access)? {
                    Visit::Final(found) => return Ok(found),
                    Visit::Resident(revived) => counted |= revived,
                }
                continue;
            };
            // A thread that holds a guard may be what the waiting writer waits for.
            let conflicts = if self.may_hold_guard() {
                L::CONFLICTS.without(State::WRITER_WAITING)
            } else {
                L::CONFLICTS
            };
            let poison = if access.fill == Fill::Read { State::POISONED } else { State::NONE };
            let state = match L::try_take(frame, conflicts | DETOUR | poison)
                .map(|latch| self.confirm(file, page, latch))
            {
                Ok(Some(latch)) => {
                    if !counted {
                        self.note_hit(frame);
                    }
                    return Ok(Found::Latched(latch));
                }
                Err(state) if !state.has(DETOUR) && frame.holds(key) => state,
                _ => continue,
            };
            if state.has(poison) && !state.has(State::EXCLUSIVE) {
                return Err(Error::Poisoned { page });
            } else if !access.wait {
                return Ok(Found::WouldWait);
            } else if file.is_closing() {
                return Err(Error::Closed);
            } else if spins != SPINS {
                spins += 1;
                std::hint::spin_loop();
                continue;
            }
            let patience = patience.get_or_insert_with(|| self.long_patience());
            let left = patience.left().ok_or(Error::PageBusy { page, waited: patience.limit })?;
            if L::WRITES
                && let Some(earlier) =
                    announced.replace(frame).filter(|earlier| earlier.id != frame.id)
            {
                self.withdraw(earlier, State::WRITER_WAITING);
            }
            self.count(Counter::LatchWaits, 1);
            let announce = if L::WRITES { State::WRITER_WAITING } else { State::NONE };
            self.frames
                .sleepers
                .sleep(frame, conflicts, announce, left, || frame.holds(key) && !file.is_closing());
            // Only a guard can stay for ever: a device read or a copy ends, however slowly.
            if state.has(State::LOADING) || !state.has(State::PINNED | State::WRITER_WAITING) {
                patience.restart();
            }
        }
    }

    /// Under the pool lock the page table is exact: rescue the page, or find it a frame.
    #[inline(always)]
    fn visit_pool<'a, L: Latch<'a>>(
        &'a self,
        file: &FileState,
        page: u64,
        access: Access,
    ) -> Result<Visit<'a, L>> {
        let key = file.key(page);
        let mut search = Search::new(self, access.wait);
        let (mut courtesy, mut had_turn) = (Patience::new(FENCE_COURTESY), false);
        let mut pool = self.pool.lock();
        pool.expect(key);
        self.report_hits(&mut pool);
        loop {
            let tenant = pool.tenant(file)?;
            let place =
                if tenant.advice == Advice::Sequential { Place::Scanned } else { Place::Active };
            if tenant.fence.contains(&page) {
                if !access.wait {
                    return Ok(Visit::Final(Found::WouldWait));
                }
                // The fence may be waiting for this thread's guard.
                let may_pass = tenant.fence_stage != FenceStage::Sealed && self.may_hold_guard();
                let limit = may_pass.then(|| courtesy.left());
                if limit != Some(None) {
                    pool = self.room.wait(pool, limit.flatten());
                    continue;
                }
                tenant.fence_stage = FenceStage::Breached;
                self.frames.find(key).inspect(|frame| _ = frame.clear(State::FENCED));
            }
            if let Some(frame) = self.frames.find(key) {
                if !frame.state().has(State::IDLE) {
                    return Ok(Visit::Resident(false));
                }
                if pool.place(frame.id) == Place::Ahead {
                    self.count(Counter::Hits, 1);
                    self.count(Counter::PrefetchHits, 1);
                    pool.at(file.owner).streams.on_use(page);
                } else {
                    self.count(Counter::Rescues, 1);
                }
                pool.revive(&self.frames, frame, place);
                return Ok(L::try_take(frame, L::CONFLICTS | State::POISONED)
                    .map_or(Visit::Resident(true), |latch| Visit::Final(Found::Latched(latch))));
            }
            if !L::WRITES && page >= self.pages_in(file.len()) {
                return Err(Error::PastEnd {
                    offset: page.saturating_mul(self.page_size() as u64),
                    len: file.len(),
                });
            }
            // One turn serves one miss at least, even if the prefetch outlasts it.
            let suspended = pool.budget[file.owner].suspended && !had_turn;
            if access.wait && suspended && !self.may_hold_guard() {
                (pool, had_turn) = (self.await_turn(pool, file)?, true);
                continue;
            }
            let supply = match pool.has_scheduled_batch() && !self.settings.daemon {
                true => Supply::AfterWrite,
                false => pool.supply(
                    &self.frames,
                    Some(file.owner),
                    (place == Place::Active).then_some(key),
                ),
            };
            if let Supply::Frame(id) = supply {
                return Ok(Visit::Final(Found::Missing(Vacancy { pool, id, place })));
            }
            match search.resolve(pool, supply)? {
                Some(relocked) => pool = relocked,
                None => return Ok(Visit::Final(Found::WouldWait)),
            }
        }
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
        let (id, state) = (latch.frame().id, latch.unlatch());
        if state.has(State::SLEEPERS | State::PARKED) && !state.has(State::READERS) {
            self.after_last_latch(id, state);
        }
    }

    #[cold]
    fn after_last_latch(&self, id: crate::frame::FrameId, state: State) {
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
