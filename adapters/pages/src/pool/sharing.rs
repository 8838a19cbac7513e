//! The files' limits, shares and turns.
//!
//! A *review* measures every file and divides the frames anew, which takes time in proportion to the files. So reviews
//! are spaced in proportion to the files too. In between, a file that changes gets the share that the last review
//! would have given it. That keeps the cost of a request, an attach or a close the same however many files there are.

use std::collections::BTreeSet;
use std::time::Duration;

use clockhand::allocation::Allocator;
use clockhand::internal::{Budget, OwnerId, Usage};

use super::tenant::{Tenant, Tenants};
use crate::error::Result;
use crate::file::File;
use crate::settings::Settings;
use crate::wait::now;

/// With up to this many files, a review is due after every change.
const FEW_FILES: usize = 64;
/// With more, it is due once there has been a change for every so many of them.
const FILES_PER_CHANGE: usize = 8;
/// It is also due after this many requests or misses for each file, if anything may have changed.
const REQUESTS_PER_FILE: usize = 16;
/// A file is idle after this fraction of a turn without a request.
const IDLE_DIVISOR: u32 = 4;
const DEFAULT_TURN: Duration = Duration::from_secs(1);
/// A quiet file's sample is dropped once its working set is this many times what it has resident.
const FADED: usize = 8;

#[derive(Debug)]
pub(super) struct Sharing {
    budget: Budget,
    allocator: Allocator,
    is_measured: bool,
    turn: Duration,
    turn_began: Option<Duration>,
    /// When each file last had a request, as far as reviews have seen.
    last_active: Vec<Option<Duration>>,
    /// Every file with a domain of its own that holds more than its minimum, and some that no longer do.
    lenders: BTreeSet<OwnerId>,
    next_lender: OwnerId,
    /// Changes since the last review, and misses since the first of them.
    changes: usize,
    misses: usize,
}

impl Sharing {
    pub(super) fn new(frames: usize, settings: &Settings) -> Result<Self> {
        Ok(Self {
            budget: Budget::new(frames, settings.allocator, settings.load_control.is_some())?,
            allocator: settings.allocator,
            is_measured: settings.measures_working_sets(),
            turn: settings.load_control.unwrap_or(DEFAULT_TURN),
            turn_began: None,
            last_active: Vec::new(),
            lenders: BTreeSet::new(),
            next_lender: 0,
            changes: 0,
            misses: 0,
        })
    }

    #[inline]
    pub(super) fn budget(&self) -> &Budget {
        &self.budget
    }

    pub(super) fn is_measured(&self) -> bool {
        self.is_measured
    }

    pub(super) fn has_shares(&self) -> bool {
        self.allocator != Allocator::Global
    }

    /// How often a request that waits for its turn should look whether the running files have gone quiet.
    pub(super) fn poll_interval(&self) -> Duration {
        self.turn / IDLE_DIVISOR
    }

    /// The measured requests between two reviews.
    pub(super) fn review_interval(&self, files: usize) -> usize {
        (self.budget.frames() / 2).max(files * REQUESTS_PER_FILE)
    }

    pub(super) fn add_owner(&mut self, weight: usize) -> OwnerId {
        let owner = self.budget.add_owner();
        self.budget.set_page(owner, weight);
        self.last_active.resize(self.last_active.len().max(owner + 1), None);
        self.last_active[owner] = None;
        owner
    }

    pub(super) fn remove_owner(&mut self, owner: OwnerId) {
        self.budget.remove_owner(owner);
        self.lenders.remove(&owner);
        self.changes += 1;
    }

    pub(super) fn set_frames(&mut self, frames: usize) -> Result<()> {
        Ok(self.budget.set_frames(frames)?)
    }

    pub(super) fn set_limits(&mut self, owner: OwnerId, min: usize, max: usize) -> Result<()> {
        self.budget.set_limits(owner, min, max)?;
        self.lenders.remove(&owner);
        self.lenders.extend(self.needs_domain(owner).then_some(owner));
        Ok(())
    }

    pub(super) fn set_priority(&mut self, owner: OwnerId, priority: u32) {
        self.budget.set_priority(owner, priority);
    }

    #[inline]
    pub(super) fn is_capped(&self, owner: OwnerId) -> bool {
        self.budget[owner].max != usize::MAX
    }

    /// Whether the file's pages are replaced apart from the others'.
    #[inline]
    pub(super) fn needs_domain(&self, owner: OwnerId) -> bool {
        self.budget.is_local() || self.budget[owner].min > 0 || self.is_capped(owner)
    }

    /// Notes that the file has one more frame in use.
    #[inline]
    pub(super) fn charge(&mut self, owner: OwnerId) {
        self.budget.charge(owner);
        if self.budget[owner].held - self.budget[owner].page == self.budget[owner].min
            && self.needs_domain(owner)
        {
            self.lenders.insert(owner);
        }
    }

    #[inline]
    pub(super) fn release(&mut self, owner: OwnerId) {
        self.budget.release(owner);
    }

    pub(super) fn donor(&mut self, requester: Option<OwnerId>) -> Option<OwnerId> {
        self.budget.donor(requester)
    }

    /// At least the number of files that `next_lender` goes through.
    pub(super) fn lenders(&self) -> usize {
        self.lenders.len()
    }

    /// The next, in turn, of the files with a domain of their own that hold more than their minimum.
    pub(super) fn next_lender(&mut self) -> Option<OwnerId> {
        loop {
            let &owner = self.lenders.range(self.next_lender..).next().or(self.lenders.first())?;
            self.next_lender = owner + 1;
            if self.budget[owner].held > self.budget[owner].min {
                return Some(owner);
            }
            self.lenders.remove(&owner);
        }
    }

    /// What other files have reserved and are using, if that leaves no room for a page in a cache of this `size`.
    pub(super) fn all_reserved(&self, requester: OwnerId, size: usize) -> Option<usize> {
        let others = self.budget.iter().filter(|&(owner, _)| owner != requester);
        let in_use = || others.map(|(_, owner)| owner.held.min(owner.min)).sum();
        let is_all = |&reserved: &usize| reserved + self.budget[requester].page > size;
        is_all(&self.budget.reserved()).then(in_use).filter(is_all)
    }

    /// Notes a miss of the file.
    #[inline]
    pub(super) fn note_miss(&mut self, tenant: &Tenant) {
        self.misses += usize::from(self.changes != 0);
        if self.allocator == Allocator::Proportional {
            let known = self.budget[tenant.file.owner].usage.size;
            if weight_of(&tenant.file).abs_diff(known) > known / 8 {
                self.note_change(tenant);
            }
        }
    }

    /// Brings one file up to date, after something about it may have changed.
    pub(super) fn note_change(&mut self, tenant: &Tenant) {
        self.measure(tenant, now());
        self.budget.reshare(tenant.file.owner);
        self.publish(tenant);
        self.changes += 1;
    }

    #[inline]
    pub(super) fn is_review_due(&self, files: usize) -> bool {
        self.changes != 0
            && (files <= FEW_FILES
                || self.changes * FILES_PER_CHANGE >= files
                || self.misses >= files * REQUESTS_PER_FILE)
    }

    /// Returns the files that it has suspended, and those that it has resumed.
    pub(super) fn review(&mut self, tenants: &Tenants) -> (Vec<OwnerId>, Vec<OwnerId>) {
        (self.changes, self.misses) = (0, 0);
        let (now, mut suspended, mut resumed) = (now(), Vec::new(), Vec::new());
        if !self.is_measured && !self.has_shares() {
            return (suspended, resumed);
        }
        tenants.iter().for_each(|tenant| self.measure(tenant, now));
        if now - *self.turn_began.get_or_insert(now) >= self.turn {
            self.turn_began = Some(now);
            self.budget.end_turn();
        }
        self.budget.rebalance();
        for tenant in tenants.iter() {
            match (tenant.file.quota.is_suspended(), self.budget[tenant.file.owner].suspended) {
                (false, true) => suspended.push(tenant.file.owner),
                (true, false) => resumed.push(tenant.file.owner),
                _ => {}
            }
            self.publish(tenant);
        }
        (suspended, resumed)
    }

    fn measure(&mut self, tenant: &Tenant, now: Duration) {
        let (file, idle_after) = (&tenant.file, self.poll_interval());
        let ((accesses, working_set), last_active) =
            (file.meter.read(), &mut self.last_active[file.owner]);
        if accesses != self.budget[file.owner].usage.accesses || file.meter.has_waiters() {
            *last_active = Some(now);
        } else if tenant.residents.len() * FADED < working_set {
            file.meter.rest(file.class.pages_in(self.budget.frames()));
        }
        let idle = last_active.is_none_or(|last| now - last > idle_after);
        let usage = Usage {
            size: weight_of(file),
            accesses,
            faults: tenant.misses,
            working_set: file.class.weigh(working_set),
            idle,
        };
        self.budget.report(file.owner, usage);
    }

    fn publish(&self, tenant: &Tenant) {
        let owner = tenant.file.owner;
        tenant.file.quota.publish(
            tenant.file.class.pages_in(self.budget[owner].min),
            tenant.file.class.pages_in(self.budget[owner].share),
            self.is_capped(owner),
            self.budget[owner].suspended,
        );
    }
}

/// The weight of all the file's pages.
fn weight_of(file: &File) -> u64 {
    file.extent.pages() * file.class.weight() as u64
}
