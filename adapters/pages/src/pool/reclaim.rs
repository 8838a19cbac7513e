//! Finding a frame for a miss, and choosing what to write.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use clockhand::internal::{Owner, OwnerId};

use super::{Domain, Place, Pool};
use crate::attachment::FileState;
use crate::frame::{FrameId, Frames, PageKey, State};

/// A scan keeps its latest pages, which it may still be reading in small pieces.
const SCAN_RING: usize = 2;
/// How many files with their own order offer a victim for one eviction.
const CONTESTANTS: usize = 4;

/// The answer to a request for a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Supply {
    /// This frame of the free pool may be taken.
    Frame(FrameId),
    /// The modified pool must be written first.
    AfterWrite,
    /// Writes that are under way will free a frame.
    InFlight,
    /// Every frame that would do is pinned, reserved or, if `unwritable`, failed its write. `progress`
    /// changes when one of them changes hands.
    Exhausted { unwritable: bool, progress: u64 },
}

/// Pages to write, sorted by file and page.
#[derive(Debug, Default)]
pub(crate) struct Batch {
    pub(crate) files: Vec<(Arc<FileState>, Vec<u64>)>,
    /// The frames taken from the modified pool, which must be settled whatever happens.
    pub(crate) taken: Vec<FrameId>,
}

impl Pool {
    /// Evicts until a frame is free or I/O is needed. `incoming` is the page for the policy to expect.
    #[inline(always)]
    pub(crate) fn supply(
        &mut self,
        frames: &Frames,
        requester: Option<OwnerId>,
        incoming: Option<PageKey>,
    ) -> Supply {
        match self.next_spare() {
            // Only a file with a domain of its own can have a maximum.
            Some(id) if !self.has_local_domains() => Supply::Frame(id),
            _ => self.reclaim(frames, requester, incoming),
        }
    }

    #[inline]
    fn next_spare(&self) -> Option<FrameId> {
        let front = |pool: Place| self.lists[pool as usize].front();
        front(Place::Empty).or_else(|| front(Place::Free))
    }

    fn reclaim(
        &mut self,
        frames: &Frames,
        requester: Option<OwnerId>,
        incoming: Option<PageKey>,
    ) -> Supply {
        loop {
            let at_max =
                requester.filter(|&owner| self.at(owner).resident() >= self.budget[owner].max);
            if let (None, Some(id)) = (at_max, self.next_spare()) {
                return Supply::Frame(id);
            }
            if let (Some(owner), Some(key)) = (requester, incoming) {
                self.prepare(frames, owner, key);
            }
            let enough = |owner: &Owner| (owner.max - owner.max / 8).max(owner.min);
            if let Some(shortage) = self.make_progress(frames, requester, at_max, enough) {
                return shortage;
            }
        }
    }

    /// Evicts one of the file's pages while it holds more than its maximum. `None` if it no longer does.
    pub(crate) fn trim(&mut self, frames: &Frames, owner: OwnerId) -> Option<Supply> {
        while self.at(owner).resident() > self.budget[owner].max {
            if let shortage @ Some(_) =
                self.make_progress(frames, Some(owner), Some(owner), |owner| owner.max + 1)
            {
                return shortage;
            }
        }
        None
    }

    /// Evicts one page, or says why not. A file at its maximum has evicted `enough` once it holds fewer.
    #[inline]
    fn make_progress(
        &mut self,
        frames: &Frames,
        requester: Option<OwnerId>,
        at_max: Option<OwnerId>,
        enough: impl Fn(&Owner) -> usize,
    ) -> Option<Supply> {
        if self.count(Place::Modified) >= self.marks.batch {
            return Some(Supply::AfterWrite);
        }
        // Once a capped file has evicted enough, it waits for those victims to be written. Evicting on would
        // take it below its minimum, and it may never fill the modified pool by itself.
        if at_max.is_some_and(|owner| self.budget[owner].held < enough(&self.budget[owner]))
            && let wait @ (Supply::AfterWrite | Supply::InFlight) = self.shortage(at_max)
        {
            return Some(wait);
        }
        (!self.evict(frames, requester, at_max.is_some())).then(|| self.shortage(at_max))
    }

    /// What to wait for when there is no victim. Other files' frames are no use to one at its maximum.
    #[cold]
    fn shortage(&self, at_max: Option<OwnerId>) -> Supply {
        let tenant = at_max.and_then(|owner| self.tenants[owner].as_ref());
        let any_in = |place| match tenant {
            Some(tenant) => {
                self.tenant_links.iter(&tenant.frames).any(|id| self.place(id) == place)
            }
            None => self.count(place) > 0,
        };
        if any_in(Place::Modified) {
            Supply::AfterWrite
        } else if any_in(Place::Writing) {
            Supply::InFlight
        } else {
            let progress = tenant.map_or(self.progress, |tenant| tenant.progress);
            Supply::Exhausted { unwritable: any_in(Place::Failed), progress }
        }
    }

    /// Moves one victim to a pool. False if there is none. With `own_only` it is the requester's.
    #[inline]
    pub(crate) fn evict(
        &mut self,
        frames: &Frames,
        requester: Option<OwnerId>,
        own_only: bool,
    ) -> bool {
        loop {
            let victim = match requester {
                _ if self.local.is_empty() => self.candidate(frames, None),
                Some(_) if own_only => self.candidate(frames, requester),
                _ => self.choose(frames, requester),
            };
            match victim {
                None => return false,
                Some(id) if self.displace(frames, id, true) => return true,
                Some(_) => {}
            }
        }
    }

    /// The victim of the file's own domain, or of the shared one.
    #[inline]
    fn candidate(&mut self, frames: &Frames, owner: Option<OwnerId>) -> Option<FrameId> {
        let min = owner.map_or(0, |owner| self.budget[owner].min);
        let own = owner.and_then(|owner| self.tenants[owner].as_ref()?.domain.as_deref());
        self.unproven_victim(own.unwrap_or(&self.shared), min).or_else(|| {
            let (domain, _, context) = self.domain(frames, owner);
            domain.victim(context)
        })
    }

    /// A scanned or prefetched page that goes before any of the policy's, in a domain with this minimum.
    #[inline(always)]
    pub(super) fn unproven_victim(&self, domain: &Domain, min: usize) -> Option<FrameId> {
        let Domain { scanned, ahead, clock, .. } = domain;
        if scanned.is_empty() && ahead.is_empty() {
            return None;
        } else if scanned.len() > SCAN_RING {
            return scanned.front();
        }
        // A prefetched page that outlasts half of its domain was a wrong guess.
        let stale = |&id: &FrameId| {
            clock.wrapping_sub(self.meta[id as usize].tag) as usize
                > (domain.active() + ahead.len()) / 2
        };
        let (oldest_ahead, oldest_scanned) = (ahead.front(), scanned.front());
        let wrong_guess = oldest_ahead.filter(stale).or(oldest_scanned.filter(stale));
        // A reservation is for the pages that the file has shown that it wants.
        wrong_guess.or(oldest_scanned.or(oldest_ahead).filter(|_| domain.active() <= min))
    }

    /// A victim among several domains: the allocator's donor gives it, or else each domain above its
    /// minimum offers one, and the longest unused goes.
    fn choose(&mut self, frames: &Frames, requester: Option<OwnerId>) -> Option<FrameId> {
        if let Some(donor) = self.budget.donor(requester)
            && let victim @ Some(_) = self.candidate(frames, Some(donor))
        {
            return victim;
        }
        let last_use = |pool: &Self, id: FrameId| {
            (pool.place(id) == Place::Active, frames.get(id).header.epoch.load(Relaxed))
        };
        let mut best = self.candidate(frames, None);
        for looked in 0..self.local.len() {
            if looked >= CONTESTANTS && best.is_some() {
                break;
            }
            self.local_cursor = (self.local_cursor + 1) % self.local.len();
            let owner = self.local[self.local_cursor];
            if self.budget[owner].held > self.budget[owner].min {
                best = best
                    .into_iter()
                    .chain(self.candidate(frames, Some(owner)))
                    .min_by_key(|&id| last_use(self, id));
            }
        }
        // A file within its minimum gives up a page of its own only if no write will free a frame either.
        let frames_coming = self.count(Place::Modified) + self.count(Place::Writing) > 0;
        best.or_else(|| self.candidate(frames, Some(requester.filter(|_| !frames_coming)?)))
    }

    /// Whether the free pool is low, or a batch is ready to be written.
    #[inline]
    pub(crate) fn needs_refill(&self) -> bool {
        self.spare() < self.marks.low
            || self.count(Place::Modified) >= self.marks.batch
            || self.has_scheduled_batch()
    }

    /// Whether the free pool will reach its high watermark once the dirty victims are written. Those that cannot be
    /// written count too, or a failing device would drain the whole cache.
    #[inline]
    pub(crate) fn has_evicted_enough(&self) -> bool {
        let coming = [Place::Modified, Place::Writing, Place::Failed].map(|pool| self.count(pool));
        self.spare() + coming.iter().sum::<usize>() >= self.marks.high
    }

    /// Whether enough scheduled writes have gathered for a batch.
    #[inline]
    pub(crate) fn has_scheduled_batch(&self) -> bool {
        self.scheduled.len() >= self.marks.batch
    }

    pub(crate) fn has_scheduled(&self) -> bool {
        !self.scheduled.is_empty()
    }

    /// Takes the modified pool and the scheduled writes.
    pub(crate) fn take_batch(&mut self, frames: &Frames) -> Batch {
        let mut batch = Batch::default();
        while let Some(id) = self.lists[Place::Modified as usize].front() {
            self.relocate(frames, id, Place::Writing, false);
            batch.taken.push(id);
        }
        let mut ids = std::mem::take(&mut self.scheduled);
        ids.retain(|&id| self.place(id).is_in_use() && frames.get(id).state().has(State::DIRTY));
        let mut pages: Vec<_> = ids
            .iter()
            .chain(&batch.taken)
            .map(|&id| (self.owner(id), frames.get(id).key().page))
            .collect();
        pages.sort_unstable();
        pages.dedup();
        for group in pages.chunk_by(|a, b| a.0 == b.0) {
            batch.files.push((
                self.at(group[0].0).file.clone(),
                group.iter().map(|&(_, page)| page).collect(),
            ));
        }
        batch
    }

    /// Puts a victim where its state says that it belongs, after a write or an attempt at one. It may be
    /// called for any frame at any time.
    pub(crate) fn settle(&mut self, frames: &Frames, id: FrameId, failed: bool) {
        let state = frames.get(id).state();
        match self.place(id) {
            Place::Modified | Place::Writing | Place::Failed if !state.has(State::UNWRITTEN) => {
                self.free(frames, id, false)
            }
            Place::Modified | Place::Writing if failed && !state.has(State::WRITING) => {
                self.relocate(frames, id, Place::Failed, false)
            }
            Place::Writing if !state.has(State::WRITING) => {
                self.relocate(frames, id, Place::Modified, false)
            }
            _ => {}
        }
    }

    /// Notes how the file's latest write went. A success after a failure gives the failed pages another try.
    pub(crate) fn note_write(&mut self, frames: &Frames, owner: OwnerId, failed: bool) {
        if std::mem::replace(&mut self.at(owner).failing, failed) && !failed {
            self.retry_failed(frames);
        }
    }

    pub(crate) fn retry_failed(&mut self, frames: &Frames) {
        while let Some(id) = self.lists[Place::Failed as usize].front() {
            self.relocate(frames, id, Place::Modified, false);
        }
    }
}
