//! Owners, their limits and their shares.

use alloc::{collections::BTreeSet, vec::Vec};
use core::ops::Index;

use super::allocator::{Allocator, LimitError};
use super::load_control::{HARMLESS_FAULT_RATE, Line};

/// An owner's number: dense, and reused after the owner is removed.
pub type OwnerId = usize;

/// A fault rate is taken over at least this many accesses.
const RATE_SAMPLE: u64 = 64;
/// Fault frequency moves a demand by this fraction at a time.
const DEMAND_STEP: usize = 8;

/// What is known about an owner.
#[derive(Clone, Debug)]
pub struct Owner {
    /// The frames that one of its pages takes.
    pub page: usize,
    /// Frames that it keeps under pressure.
    pub min: usize,
    /// Frames that it may hold.
    pub max: usize,
    /// Frames that it holds.
    pub held: usize,
    /// Its share, as of the last rebalance. Under global replacement, its maximum.
    pub share: usize,
    /// Its weight under [`Allocator::Priority`].
    pub priority: u32,
    /// Faults per access, over the latest sample.
    pub fault_rate: f64,
    /// Whether load control has stopped it.
    pub suspended: bool,
    /// Its latest report.
    pub usage: Usage,
    /// The frames that fault frequency thinks it needs.
    demand: usize,
    /// Accesses and faults when the current sample began.
    sample_start: (u64, u64),
    /// Whether it is among the budget's `donors`.
    is_donor: bool,
}

impl Owner {
    /// The frames that it needs to run, beyond those reserved for it.
    fn need(&self) -> usize {
        if self.usage.idle {
            0
        } else {
            self.usage.working_set.min(self.max).saturating_sub(self.min)
        }
    }

    /// Its share of `frames` if each unit of its claim is worth `level` of them.
    fn share_at(&self, allocator: Allocator, level: f64, frames: usize) -> usize {
        let claim = match allocator {
            _ if self.suspended => return self.min,
            Allocator::Global => return self.max,
            Allocator::Equal => 1.0,
            Allocator::Proportional => self.usage.size as f64,
            Allocator::Priority => f64::from(self.priority),
            Allocator::WorkingSet if self.usage.idle => 0.0,
            Allocator::WorkingSet => self.usage.working_set as f64,
            Allocator::FaultFrequency { .. } => self.demand as f64,
        };
        ((claim * level) as usize).clamp(1, frames.max(1)).clamp(self.min, self.max)
    }
}

/// An owner's measurements.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    /// Its size in frames.
    pub size: u64,
    /// Its accesses so far.
    pub accesses: u64,
    /// Its faults so far.
    pub faults: u64,
    /// Its working set in frames.
    pub working_set: usize,
    /// Whether it has nothing to do. A suspended owner that is waiting is not idle.
    pub idle: bool,
}

/// A number of frames and the owners that share them. The caller moves the frames, reports what it
/// did, and calls [`rebalance`](Self::rebalance) after changes and from time to time.
#[derive(Clone, Debug)]
pub struct Budget {
    frames: usize,
    allocator: Allocator,
    owners: Vec<Option<Owner>>,
    vacant: Vec<OwnerId>,
    reserved: usize,
    /// The frames that one unit of an owner's claim was worth at the last rebalance.
    level: f64,
    /// Present with load control.
    line: Option<Line>,
    /// Every owner that holds more than its share, and some that no longer do.
    donors: BTreeSet<OwnerId>,
    /// The latest donor, where the search for the next begins.
    cursor: OwnerId,
}

impl Index<OwnerId> for Budget {
    type Output = Owner;

    #[inline]
    fn index(&self, id: OwnerId) -> &Owner {
        self.owners[id].as_ref().expect("the owner was removed")
    }
}

impl Budget {
    /// A budget with no owners.
    pub fn new(
        frames: usize,
        allocator: Allocator,
        load_control: bool,
    ) -> Result<Self, LimitError> {
        if let Allocator::FaultFrequency { lower, upper } = allocator
            && ![0.0, lower, upper, 1.0].is_sorted()
        {
            return Err(LimitError::Thresholds);
        }
        Ok(Self {
            frames,
            allocator,
            owners: Vec::new(),
            vacant: Vec::new(),
            reserved: 0,
            level: 0.0,
            line: load_control.then(Line::default),
            donors: BTreeSet::new(),
            cursor: 0,
        })
    }

    /// The frames in all.
    #[inline]
    pub fn frames(&self) -> usize {
        self.frames
    }

    /// The sum of the owners' minimums.
    pub fn reserved(&self) -> usize {
        self.reserved
    }

    /// Whether every owner needs a replacement order of its own.
    #[inline]
    pub fn is_local(&self) -> bool {
        self.allocator != Allocator::Global || self.line.is_some()
    }

    /// Every owner.
    pub fn iter(&self) -> impl Iterator<Item = (OwnerId, &Owner)> + Clone {
        self.owners.iter().enumerate().filter_map(|(id, owner)| Some((id, owner.as_ref()?)))
    }

    /// Adds an owner with no limits.
    pub fn add_owner(&mut self) -> OwnerId {
        let id = self.vacant.pop().unwrap_or_else(|| {
            self.owners.push(None);
            self.owners.len() - 1
        });
        self.owners[id] = Some(Owner {
            page: 1,
            min: 0,
            max: usize::MAX,
            held: 0,
            share: usize::MAX,
            priority: 1,
            fault_rate: 0.0,
            suspended: false,
            usage: Usage::default(),
            demand: (self.frames / (self.owners.len() - self.vacant.len())).max(1),
            sample_start: (0, 0),
            is_donor: false,
        });
        self.line.iter_mut().for_each(|line| line.join(id));
        id
    }

    /// Removes an owner, and frees its reservation.
    pub fn remove_owner(&mut self, id: OwnerId) {
        self.reserved -= self[id].min;
        self.owners[id] = None;
        self.vacant.push(id);
        self.line.iter_mut().for_each(|line| line.leave(id));
        self.donors.remove(&id);
    }

    /// Changes the frames in all.
    pub fn set_frames(&mut self, frames: usize) -> Result<(), LimitError> {
        if self.reserved > frames {
            return Err(LimitError::Overcommitted { reserved: self.reserved, frames });
        }
        self.frames = frames;
        Ok(())
    }

    /// Says how many frames each page of a new owner takes.
    pub fn set_page(&mut self, id: OwnerId, frames: usize) {
        self.owner_mut(id).page = frames;
    }

    /// Changes an owner's limits, which are given in its pages.
    pub fn set_limits(&mut self, id: OwnerId, min: usize, max: usize) -> Result<(), LimitError> {
        if max < min.max(1) {
            return Err(LimitError::EmptyRange { min, max });
        }
        let [min, max] = [min, max].map(|pages| pages.saturating_mul(self[id].page));
        let reserved = (self.reserved - self[id].min).saturating_add(min);
        if reserved > self.frames {
            return Err(LimitError::Overcommitted { reserved, frames: self.frames });
        }
        self.reserved = reserved;
        let owner = self.owner_mut(id);
        (owner.min, owner.max, owner.share) = (min, max, max);
        self.note_excess(id);
        Ok(())
    }

    /// Changes an owner's priority.
    pub fn set_priority(&mut self, id: OwnerId, priority: u32) {
        self.owner_mut(id).priority = priority;
    }

    /// Notes that the owner took a page.
    #[inline]
    pub fn charge(&mut self, id: OwnerId) {
        let owner = self.owner_mut(id);
        owner.held += owner.page;
        self.note_excess(id);
    }

    /// Notes that the owner gave up a page.
    #[inline]
    pub fn release(&mut self, id: OwnerId) {
        let owner = self.owner_mut(id);
        owner.held -= owner.page;
    }

    /// Takes an owner's latest measurements.
    pub fn report(&mut self, id: OwnerId, usage: Usage) {
        let (frames, allocator) = (self.frames, self.allocator);
        let owner = self.owner_mut(id);
        owner.usage = usage;
        let accesses = usage.accesses.saturating_sub(owner.sample_start.0);
        if accesses >= RATE_SAMPLE {
            owner.fault_rate = (usage.faults.saturating_sub(owner.sample_start.1) as f64
                / accesses as f64)
                .min(1.0);
            owner.sample_start = (usage.accesses, usage.faults);
        } else if usage.idle {
            owner.fault_rate = 0.0;
        } else {
            return;
        }
        if let Allocator::FaultFrequency { lower, upper } = allocator {
            let step = owner.demand / DEMAND_STEP + 1;
            if owner.fault_rate > upper {
                owner.demand = (owner.demand + step).min(frames);
            } else if owner.fault_rate < lower {
                owner.demand = owner.demand.saturating_sub(step).max(1);
            }
        }
    }

    /// Chooses who runs, then works out the shares. O(owners).
    pub fn rebalance(&mut self) {
        let (frames, allocator) = (self.frames, self.allocator);
        if let Some(line) = &self.line {
            let suspended = line.admit(frames - self.reserved, |id| self[id].need());
            suspended.into_iter().for_each(|(id, waits)| self.owner_mut(id).suspended = waits);
        }
        // The highest level at which the shares fit. Positive floats are ordered like their bits.
        let (mut low, mut high) = (0, (frames as f64).to_bits() + 1);
        while high - low > 1 && allocator != Allocator::Global {
            let middle = low + (high - low) / 2;
            let total = self
                .iter()
                .map(|(_, owner)| owner.share_at(allocator, f64::from_bits(middle), frames))
                .fold(0, usize::saturating_add);
            *(if total <= frames { &mut low } else { &mut high }) = middle;
        }
        self.level = f64::from_bits(low);
        for id in 0..self.owners.len() {
            if self.owners[id].is_some() {
                self.reshare(id);
            }
        }
    }

    /// Works out one owner's share as the last rebalance would have, and leaves the others. O(1).
    pub fn reshare(&mut self, id: OwnerId) {
        self.owner_mut(id).share = self[id].share_at(self.allocator, self.level, self.frames);
        self.note_excess(id);
    }

    /// Whether the running owners' working sets do not fit, and one of them faults because of it.
    pub fn is_thrashing(&self) -> bool {
        let mut running = self.iter().map(|(_, owner)| owner).filter(|owner| !owner.suspended);
        running.clone().map(Owner::need).fold(0, usize::saturating_add)
            > self.frames - self.reserved
            && running.any(|owner| owner.fault_rate > HARMLESS_FAULT_RATE)
    }

    /// If anyone is suspended, gives the next owners in line their turn at the next rebalance.
    pub fn end_turn(&mut self) {
        let waiting = self.iter().any(|(_, owner)| owner.suspended);
        let owners = &self.owners;
        if let Some(line) = self.line.as_mut().filter(|_| waiting) {
            line.advance(|id| owners[id].as_ref().map_or(0, Owner::need));
        }
    }

    /// Who should give up a frame, when none is free, for `requester` or for a pool. `None` leaves the
    /// choice to the policy, among owners above their minimum.
    pub fn donor(&mut self, requester: Option<OwnerId>) -> Option<OwnerId> {
        let at_share = requester.filter(|&id| self[id].held >= self[id].share.max(1));
        if !self.is_local() || at_share.is_some() {
            return at_share;
        }
        loop {
            let &id = self.donors.range(self.cursor..).next().or(self.donors.first())?;
            let owner = self.owner_mut(id);
            if owner.held > owner.share {
                self.cursor = id;
                return Some(id);
            }
            owner.is_donor = false;
            self.donors.remove(&id);
        }
    }

    #[inline]
    fn note_excess(&mut self, id: OwnerId) {
        let owner = self.owner_mut(id);
        if owner.held > owner.share && !core::mem::replace(&mut owner.is_donor, true) {
            self.donors.insert(id);
        }
    }

    #[inline]
    fn owner_mut(&mut self, id: OwnerId) -> &mut Owner {
        self.owners[id].as_mut().expect("the owner was removed")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shares<const N: usize>(allocator: Allocator, setup: impl Fn(&mut Budget)) -> [usize; N] {
        let mut budget = Budget::new(120, allocator, false).unwrap();
        (0..N).for_each(|id| assert_eq!(budget.add_owner(), id));
        setup(&mut budget);
        budget.rebalance();
        core::array::from_fn(|id| budget[id].share)
    }

    #[test]
    fn shares_follow_the_allocator() {
        let measure = |budget: &mut Budget| {
            for (id, size, working_set, priority) in
                [(0, 100, 30, 1), (1, 200, 20, 1), (2, 900, 10, 4)]
            {
                budget.report(id, Usage { size, working_set, ..Usage::default() });
                budget.set_priority(id, priority);
            }
        };
        assert_eq!(shares(Allocator::Equal, measure), [40, 40, 40]);
        assert_eq!(shares(Allocator::Proportional, measure), [10, 20, 90]);
        assert_eq!(shares(Allocator::Priority, measure), [20, 20, 80]);
        assert_eq!(shares(Allocator::WorkingSet, measure), [60, 40, 20]);
    }

    #[test]
    fn limits_bend_shares_and_the_rest_is_divided() {
        let limit = |budget: &mut Budget| {
            budget.set_limits(0, 0, 10).unwrap();
            budget.set_limits(1, 70, 100).unwrap();
        };
        assert_eq!(shares(Allocator::Equal, limit), [10, 70, 40]);
    }

    #[test]
    fn fault_frequency_moves_frames_to_the_owner_that_faults() {
        let [faulting, steady, quiet] =
            shares(Allocator::FaultFrequency { lower: 0.01, upper: 0.1 }, |budget| {
                for round in 1..=20 {
                    for (id, faults) in [500, 50, 0].into_iter().enumerate() {
                        budget.report(
                            id,
                            Usage {
                                accesses: round * 1000,
                                faults: round * faults,
                                ..Usage::default()
                            },
                        );
                    }
                }
            });
        assert!(faulting > steady && steady > 20 && quiet == 1, "{faulting} {steady} {quiet}");
    }

    #[test]
    fn impossible_limits_are_refused_and_change_nothing() {
        let mut budget = Budget::new(10, Allocator::Global, false).unwrap();
        let (a, b) = (budget.add_owner(), budget.add_owner());
        budget.set_limits(a, 6, 8).unwrap();
        assert_eq!(
            budget.set_limits(b, 5, 9),
            Err(LimitError::Overcommitted { reserved: 11, frames: 10 })
        );
        assert_eq!(budget.set_limits(b, 3, 2), Err(LimitError::EmptyRange { min: 3, max: 2 }));
        assert_eq!(budget.set_limits(b, 0, 0), Err(LimitError::EmptyRange { min: 0, max: 0 }));
        assert!(budget.set_frames(5).is_err());
        assert_eq!((budget[b].min, budget.frames()), (0, 10));
        budget.remove_owner(a);
        budget.set_limits(b, 10, 10).unwrap();
        assert!(
            Budget::new(1, Allocator::FaultFrequency { lower: f64::NAN, upper: 0.5 }, false)
                .is_err()
        );
    }

    fn loaded(working_sets: &[usize], load_control: bool) -> Budget {
        let mut budget = Budget::new(100, Allocator::Global, load_control).unwrap();
        for &working_set in working_sets {
            let id = budget.add_owner();
            budget
                .report(id, Usage { working_set, accesses: 1000, faults: 300, ..Usage::default() });
        }
        budget.rebalance();
        budget
    }

    #[test]
    fn thrashing_means_that_the_working_sets_do_not_fit() {
        assert!(!loaded(&[50, 50], false).is_thrashing());
        assert!(loaded(&[50, 51], false).is_thrashing());
        assert!(!loaded(&[50, 51], true).is_thrashing());
    }

    #[test]
    fn every_owner_gets_a_turn_even_one_that_can_never_fit() {
        let mut budget = loaded(&[40, 40, 500, 40], true);
        let mut turns = Vec::new();
        for _ in 0..5 {
            turns.push(
                budget
                    .iter()
                    .filter(|(_, owner)| !owner.suspended)
                    .map(|(id, _)| id)
                    .collect::<Vec<_>>(),
            );
            budget.end_turn();
            budget.rebalance();
        }
        assert_eq!(turns, [&[0, 1][..], &[1, 3], &[2], &[0, 3], &[0, 1]]);
    }
}
