//! Getting a latch on a page: everything between a plain hit and reading the device.

use std::time::Duration;

use super::latching::{DETOUR, Latch};
use super::load::Vacancy;
use super::patience::Patience;
use super::room::Search;
use super::{Counter, Engine, FileState};
use crate::frame::{Exclusive, Frame, FrameId, State};
use crate::pool::{FenceStage, Place, Pool, Supply, Tenant};
use crate::primitives::{MutexGuard, SPINS, lock_eagerly};
use crate::{Advice, Error, Result};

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
    pub(crate) span: u32,
}

impl Access {
    pub(crate) const WAIT: Self = Self { fill: Fill::Read, wait: true, span: 1 };
    pub(crate) const TRY: Self = Self { wait: false, ..Self::WAIT };
    pub(crate) const OVERWRITE: Self = Self { fill: Fill::Skip, ..Self::WAIT };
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
        let latch = match self.plain_hit(file.key(page)) {
            Some(latch) => latch,
            None => match self.fetch(file, page, access)? {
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

    /// A latch on the page, whatever that takes. `None` only if `access` does not wait. Every hit that is not plain
    /// comes here, so the rest is a call of its own.
    #[inline(never)]
    pub(crate) fn fetch<'a, L: Latch<'a>>(
        &'a self,
        file: &FileState,
        page: u64,
        access: Access,
    ) -> Result<Option<L>> {
        let Some(frame) = self.frames.find(file.key(page)) else {
            return self.fetch_slowly(file, page, access, false);
        };
        let Some(latch) = self.try_latch(file.key(page), frame) else {
            return self.fetch_slowly(file, page, access, true);
        };
        self.note_hit(frame);
        self.observe(file, page, frame, L::WRITES);
        Ok(Some(latch))
    }

    /// Everything but a hit. The load stands outside the loops that wait, or the compiler would make each miss
    /// prepare for all of them.
    #[inline(never)]
    fn fetch_slowly<'a, L: Latch<'a>>(
        &'a self,
        file: &FileState,
        page: u64,
        access: Access,
        was_cached: bool,
    ) -> Result<Option<L>> {
        let visit = if was_cached {
            Visit::Resident(false)
        } else {
            let mut pool = self.lock_informed_pool();
            match self.plain_vacancy::<L>(&mut pool, file, page) {
                Some((id, place)) => Visit::Final(Found::Missing(Vacancy { pool, id, place })),
                None => self.visit_pool(pool, file, page, access)?,
            }
        };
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
        let is_latched = |frame: &Frame<'_>| matches!(&outcome, Ok(Found::Latched(latch)) if latch.frame().id() == frame.id());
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
                match self.visit_pool(self.lock_informed_pool(), file, page, access)? {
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
                .map(|latch| self.confirm(key, latch))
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
                    announced.replace(frame).filter(|earlier| earlier.id() != frame.id())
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

    #[inline(always)]
    fn lock_informed_pool(&self) -> MutexGuard<'_, Pool> {
        let mut pool = lock_eagerly(&self.pool);
        self.report_hits(&mut pool);
        pool
    }

    /// What `visit_pool` would find, if the page is missing and none of its reasons to wait or fail applies.
    #[inline(always)]
    fn plain_vacancy<'a, L: Latch<'a>>(
        &self,
        pool: &mut Pool,
        file: &FileState,
        page: u64,
    ) -> Option<(FrameId, Place)> {
        let tenant = pool.tenant(file).ok()?;
        let place = place_for(tenant);
        if tenant.fence.contains(&page)
            || self.frames.find(file.key(page)).is_some()
            || self.is_past_end::<L>(file, page)
            || pool.budget[file.owner].suspended
        {
            return None;
        }
        match self.supply(pool, file, page, place) {
            Supply::Frame(id) => Some((id, place)),
            _ => None,
        }
    }

    /// Only a write may go there.
    #[inline(always)]
    fn is_past_end<'a, L: Latch<'a>>(&self, file: &FileState, page: u64) -> bool {
        !L::WRITES && page >= self.pages_in(file.len())
    }

    #[inline(always)]
    fn supply(&self, pool: &mut Pool, file: &FileState, page: u64, place: Place) -> Supply {
        if pool.has_scheduled_batch() && !self.settings.daemon {
            return Supply::AfterWrite;
        }
        let incoming = (place == Place::Active).then_some(file.key(page));
        pool.supply(&self.frames, Some(file.owner), incoming)
    }

    /// Under the pool lock the page table is exact: rescue the page, or find it a frame.
    #[inline(never)]
    fn visit_pool<'a, L: Latch<'a>>(
        &'a self,
        mut pool: MutexGuard<'a, Pool>,
        file: &FileState,
        page: u64,
        access: Access,
    ) -> Result<Visit<'a, L>> {
        let key = file.key(page);
        let mut search = Search::new(self, access.wait);
        let (mut courtesy, mut had_turn) = (Patience::new(FENCE_COURTESY), false);
        loop {
            let tenant = pool.tenant(file)?;
            let place = place_for(tenant);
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
                if pool.place(frame.id()) == Place::Ahead {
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
            if self.is_past_end::<L>(file, page) {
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
            let supply = self.supply(&mut pool, file, page, place);
            if let Supply::Frame(id) = supply {
                return Ok(Visit::Final(Found::Missing(Vacancy { pool, id, place })));
            }
            match search.resolve(pool, supply)? {
                Some(relocked) => pool = relocked,
                None => return Ok(Visit::Final(Found::WouldWait)),
            }
        }
    }
}

/// Where a page belongs once it is asked for.
#[inline]
fn place_for(tenant: &Tenant) -> Place {
    if tenant.advice == Advice::Sequential { Place::Scanned } else { Place::Active }
}
