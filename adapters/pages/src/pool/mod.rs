//! Which frame is where. Everything here runs under the pool lock, and does no I/O.
//!
//! ```text
//!             miss: read                 victim, clean
//!  free pool ───────────► in use ──────────────────────► free pool   (keeps its page)
//!                           ▲  │ victim, dirty                ▲
//!                   rescue  │  ▼                              │ sorted, coalesced batch written
//!                        modified pool ───────────────────────┘
//! ```

mod audit;
mod domain;
mod places;
mod reclaim;
mod streams;
mod tenant;
mod turnover;

use clockhand::internal::{Budget, Links, List, OwnerId};
use clockhand::policy::{AnyPolicy, Slot};

use crate::frame::FrameId;
use domain::Domain;
pub(crate) use reclaim::{Batch, Supply};
pub(crate) use tenant::{FenceStage, Tenant};

/// Where a frame is. The first places are pools, and index `Pool::lists`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    /// The free pool's frames that hold no page.
    Empty,
    /// The free pool's frames that hold a clean page.
    Free,
    /// The modified pool: dirty victims.
    Modified,
    /// Victims whose write has begun.
    Writing,
    /// Victims whose write failed. Kept apart so that they do not hold up other files.
    Failed,
    /// Given back by a resize.
    Retired,
    /// Its page is gone, but a guard is not. It turns empty after the last one.
    Orphan,
    /// In use, under the policy.
    Active,
    /// In use: prefetched, and not asked for yet.
    Ahead,
    /// In use: read by a hinted scan, and first to go.
    Scanned,
}

impl Place {
    const POOLS: usize = Self::Orphan as usize + 1;

    pub(crate) fn is_in_use(self) -> bool {
        self as usize >= Self::POOLS
    }
}

#[derive(Clone, Copy, Debug)]
struct Meta {
    place: Place,
    /// In use, but found pinned and taken out of its domain's order until its last guard goes.
    parked: bool,
    owner: u32,
    /// The policy's slot if active; the domain's clock at arrival if prefetched.
    tag: Slot,
    /// The pool's `progress`, wrapping, when the frame got its page.
    assigned: u32,
}

/// Pool sizes that follow from the number of frames.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Watermarks {
    /// The daemon refills the free pool from `low` to `high`.
    pub(crate) low: usize,
    pub(crate) high: usize,
    /// The modified pool is written when it reaches this.
    pub(crate) batch: usize,
    /// Misses may keep the free pool at `low` in the daemon's place.
    pub(crate) in_passing: bool,
}

#[derive(Debug)]
pub(crate) struct Pool {
    pub(crate) budget: Budget,
    pub(crate) marks: Watermarks,
    meta: Vec<Meta>,
    /// For the pools, and the domains' prefetched and scanned frames.
    links: Links,
    lists: [List; Place::POOLS],
    /// For each tenant's list of frames.
    tenant_links: Links,
    tenants: Vec<Option<Tenant>>,
    /// The files that have no domain of their own.
    shared: Domain,
    /// The tenants that have one, and where the next search for a victim among them begins.
    local: Vec<OwnerId>,
    local_cursor: usize,
    pristine_policy: AnyPolicy,
    /// The page that a policy was last told to expect, until any page is inserted.
    prepared: Option<u64>,
    /// Frames whose write a policy asked for.
    scheduled: Vec<FrameId>,
    /// The victim of a miss in one step, if it has to leave by the usual steps instead.
    refused: Option<FrameId>,
    pub(crate) evictions: u64,
    /// Counts what may let a waiter for a frame go on.
    progress: u64,
    /// The latest failure of a write, for a miss that finds no other frame.
    pub(crate) write_error: Option<(std::io::ErrorKind, String)>,
    pub(crate) daemon: DaemonOrders,
    pub(crate) turn_began: Option<std::time::Instant>,
}

/// What the daemon has been asked to do.
#[derive(Debug, Default)]
pub(crate) struct DaemonOrders {
    pub(crate) refill: bool,
    pub(crate) write: bool,
    /// Some page may be dirty, so the daemon must keep time.
    pub(crate) watch: bool,
    pub(crate) stop: bool,
}

impl Pool {
    pub(crate) fn new(budget: Budget, policy: AnyPolicy, marks: Watermarks) -> Self {
        let frames = budget.frames();
        let mut pool = Self {
            budget,
            marks,
            meta: Vec::new(),
            links: Links::default(),
            lists: Default::default(),
            tenant_links: Links::default(),
            tenants: Vec::new(),
            shared: Domain::new(policy.clone(), frames),
            local: Vec::new(),
            local_cursor: 0,
            pristine_policy: policy,
            prepared: None,
            scheduled: Vec::new(),
            refused: None,
            evictions: 0,
            progress: 0,
            write_error: None,
            daemon: DaemonOrders::default(),
            turn_began: None,
        };
        pool.add_frames(frames, Place::Empty);
        pool
    }

    /// The number of frames in a pool.
    #[inline]
    pub(crate) fn count(&self, pool: Place) -> usize {
        self.lists[pool as usize].len()
    }

    /// The size of the free pool.
    #[inline]
    pub(crate) fn spare(&self) -> usize {
        self.count(Place::Empty) + self.count(Place::Free)
    }

    /// The frames that are not retired.
    pub(crate) fn live(&self) -> usize {
        self.meta.len() - self.count(Place::Retired)
    }

    #[inline]
    pub(crate) fn place(&self, id: FrameId) -> Place {
        self.meta[id as usize].place
    }

    /// Takes note of new frames, up to `total`.
    pub(crate) fn add_frames(&mut self, total: usize, place: Place) {
        let first = self.meta.len();
        self.meta.resize(total, Meta { place, parked: false, owner: 0, tag: 0, assigned: 0 });
        self.links.cover(first as FrameId, total);
        self.tenant_links.cover(first as FrameId, total);
        (first..total)
            .for_each(|id| self.links.push_back(&mut self.lists[place as usize], id as FrameId));
    }

    /// The frames that are set aside as pinned.
    pub(crate) fn parked(&self) -> impl Iterator<Item = FrameId> {
        (0..).zip(&self.meta).filter(|(_, meta)| meta.parked).map(|(id, _)| id)
    }
}
