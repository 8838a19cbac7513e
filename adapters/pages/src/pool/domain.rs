//! Domains: groups of frames in use that compete under one policy.
//!
//! Files share one domain, unless they have limits or a share. A domain that is replaced *retires*: it takes no new
//! frames, and those that it has are moved to its successor a few at a time.

use std::sync::Arc;

use clockhand::InvariantError;
use clockhand::internal::HitBuffer;

use super::ledger::{Ledger, List, Place};
use super::ranking::{Context, PolicyFactory, Ranking};
use crate::frame::{FrameId, Frames};

/// A scan keeps its latest pages, which it may still be reading in small pieces.
const SCAN_RING: usize = 2;

pub(super) type DomainId = u32;

#[derive(Debug)]
struct Domain {
    ranking: Ranking,
    /// These wait outside the policy, so that a wrong guess or a scan teaches it nothing.
    ahead: List,
    scanned: List,
    /// The weight evicted so far, wrapping. The pages outside the policy age by it.
    clock: u32,
}

impl Domain {
    /// A scanned or prefetched page that goes before any of the policy's, in a domain with this minimum.
    #[inline]
    fn unproven_victim(&self, ledger: &Ledger, min: usize) -> Option<FrameId> {
        let Self { ranking, scanned, ahead, clock } = self;
        if scanned.len() + ahead.len() == 0 {
            return None;
        } else if scanned.len() > SCAN_RING {
            return scanned.oldest();
        }
        // A prefetched page that outlasts half of its domain was a wrong guess.
        let is_stale = |&id: &FrameId| {
            clock.wrapping_sub(ledger[id].tag) as usize > (ranking.weight() + ahead.weight()) / 2
        };
        let wrong_guess = ahead.oldest().filter(is_stale).or(scanned.oldest().filter(is_stale));
        // A reservation is for the pages that the file has shown that it wants.
        wrong_guess.or(scanned.oldest().or(ahead.oldest()).filter(|_| ranking.weight() <= min))
    }

    fn list(&mut self, place: Place) -> &mut List {
        if place == Place::Ahead { &mut self.ahead } else { &mut self.scanned }
    }
}

#[derive(Debug)]
pub(super) struct Domains {
    factory: PolicyFactory,
    context: Context,
    all: Vec<Option<Domain>>,
    vacant: Vec<DomainId>,
    retiring: Vec<DomainId>,
}

impl Domains {
    pub(super) fn new(frames: Arc<Frames>, factory: PolicyFactory) -> Self {
        frames.set_hits(factory.hits());
        let context = Context {
            frames,
            scheduled: Vec::new(),
            failure: None,
            has_failed: false,
            generation: 0,
            is_weighted: false,
        };
        Self { factory, context, all: Vec::new(), vacant: Vec::new(), retiring: Vec::new() }
    }

    /// Sets the policy of the domains that are created from now on.
    pub(super) fn set_policy(&mut self, factory: PolicyFactory) -> PolicyFactory {
        self.context.frames.set_hits(factory.hits());
        (self.context.has_failed, self.context.failure) = (false, None);
        self.context.generation += 1;
        std::mem::replace(&mut self.factory, factory)
    }

    pub(super) fn policy(&self) -> &PolicyFactory {
        &self.factory
    }

    pub(super) fn expect_weights(&mut self) {
        self.context.is_weighted = true;
    }

    pub(super) fn create(&mut self, capacity: usize) -> DomainId {
        let ranking = Ranking::new(&self.factory, capacity, &mut self.context);
        let id = self.vacant.pop().unwrap_or_else(|| {
            self.all.push(None);
            self.all.len() as DomainId - 1
        });
        self.all[id as usize] =
            Some(Domain { ranking, ahead: List::default(), scanned: List::default(), clock: 0 });
        id
    }

    pub(super) fn retire(&mut self, id: DomainId) {
        self.retiring.push(id);
    }

    #[inline]
    pub(super) fn any_retiring(&self) -> bool {
        !self.retiring.is_empty()
    }

    /// The coldest frame of a retiring domain. Those that have none left are dropped.
    pub(super) fn next_straggler(&mut self, ledger: &Ledger) -> Option<FrameId> {
        while let Some(&id) = self.retiring.last() {
            if let straggler @ Some(_) = self.victim(id, ledger, usize::MAX) {
                return straggler;
            }
            self.all[id as usize] = None;
            self.vacant.extend(self.retiring.pop());
        }
        None
    }

    #[inline]
    fn open(&mut self, id: DomainId) -> (&mut Domain, &mut Context) {
        (self.all[id as usize].as_mut().expect("a domain outlives its frames"), &mut self.context)
    }

    #[inline]
    pub(super) fn is_sparse(&mut self, id: DomainId) -> bool {
        self.open(id).0.ranking.is_sparse()
    }

    #[inline]
    pub(super) fn prepare(&mut self, id: DomainId, hash: u64, weight: usize) {
        let (domain, context) = self.open(id);
        domain.ranking.prepare(hash, weight, context);
    }

    /// Enters a frame that is in use.
    #[inline]
    pub(super) fn join(&mut self, id: DomainId, frame: FrameId, ledger: &mut Ledger) {
        let (domain, context) = self.open(id);
        let tag = match ledger.place(frame) {
            Place::Active => domain.ranking.insert(frame, ledger[frame].class.weight(), context),
            place => {
                ledger.push(domain.list(place), frame);
                domain.clock
            }
        };
        let entry = &mut ledger[frame];
        (entry.domain, entry.tag) = (id, tag);
    }

    /// Takes a frame out of its domain. It is `evicted` if it is the latest victim there.
    #[inline]
    pub(super) fn leave(&mut self, frame: FrameId, evicted: bool, ledger: &mut Ledger) {
        let (domain, context) = self.open(ledger[frame].domain);
        let weight = ledger[frame].class.weight();
        domain.clock = domain.clock.wrapping_add(if evicted { weight as u32 } else { 0 });
        match ledger.place(frame) {
            Place::Active => domain.ranking.remove(ledger[frame].tag, weight, evicted, context),
            place => ledger.remove(domain.list(place), frame),
        }
    }

    /// Reports buffered hits. A frame may have changed hands since; a stray hit does no harm.
    #[inline]
    pub(super) fn hit(&mut self, frames: impl Iterator<Item = FrameId>, ledger: &Ledger) {
        // All are looked up first, so that their waits for memory overlap.
        let (mut domains, mut slots, mut len) =
            ([0; HitBuffer::CAPACITY], [0; HitBuffer::CAPACITY], 0);
        for frame in frames {
            (domains[len], slots[len]) = (ledger[frame].domain, ledger[frame].tag);
            len += usize::from((ledger.place(frame) == Place::Active) & !ledger[frame].is_parked);
        }
        let mut slots = &slots[..];
        for run in domains[..len].chunk_by(|one, next| one == next) {
            let (domain, context) = self.open(run[0]);
            domain.ranking.hit(slots.split_off(..run.len()).unwrap_or_default(), context);
        }
    }

    /// The frame that should leave next, in a domain with this minimum. It stays until it is told to `leave`.
    #[inline]
    pub(super) fn victim(&mut self, id: DomainId, ledger: &Ledger, min: usize) -> Option<FrameId> {
        let (domain, context) = self.open(id);
        domain.unproven_victim(ledger, min).or_else(|| domain.ranking.victim(context))
    }

    #[inline]
    pub(super) fn scheduled(&self) -> usize {
        self.context.scheduled.len()
    }

    pub(super) fn take_scheduled(&mut self) -> Vec<FrameId> {
        std::mem::take(&mut self.context.scheduled)
    }

    #[inline]
    pub(super) fn take_failure(&mut self) -> Option<String> {
        self.context.failure.take()
    }

    /// Checks every policy, and weighs the frames in all domains.
    pub(super) fn check(&mut self) -> Result<usize, InvariantError> {
        self.all.iter_mut().flatten().try_fold(0, |count, domain| {
            domain.ranking.check(&mut self.context)?;
            Ok(count + domain.ranking.weight() + domain.ahead.weight() + domain.scanned.weight())
        })
    }
}
