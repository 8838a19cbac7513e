//! The steady state of a full cache, where each miss makes one eviction itself.

use clockhand::internal::{OwnerId, prefetch};

use super::{Place, Pool};
use crate::frame::{FrameId, Frames, PageKey};

impl Pool {
    /// Whether misses refill the free pool, which is cheaper than waking the daemon and sharing the lock. Once enough
    /// dirty victims wait, the rest is up to the daemon, which writes them.
    #[inline]
    pub(crate) fn evicts_in_passing(&self) -> bool {
        self.marks.in_passing && !self.has_evicted_enough()
    }

    /// Makes `id`, the oldest free frame, active with its new page, and a victim the newest, in one step of the
    /// policy. False if no eviction is due or it is not so simple; then the frame has not moved.
    #[inline(always)]
    pub(super) fn turn_over(
        &mut self,
        frames: &Frames,
        id: FrameId,
        owner: OwnerId,
        key: PageKey,
    ) -> bool {
        let is_due = self.evicts_in_passing() && self.spare() <= self.marks.low;
        if !is_due
            || self.lists[Place::Free as usize].front() != Some(id)
            || self.has_local_domains()
            || self.unproven_victim(&self.shared, 0).is_some()
            || self.prepared == Some(key.packed())
            || self.shared.active() == 0
        {
            return false;
        }
        let (domain, _, context) = self.domain(frames, None);
        let Some((slot, victim)) = domain.exchange(id, key.packed(), context) else {
            self.prepared = Some(key.packed());
            // Asked again, a policy may name another.
            if let Some(victim) = self.refused.take() {
                self.displace(frames, victim, true);
            }
            return false;
        };
        self.prepared = None;
        self.evictions += 1;
        self.links.replace_front(&mut self.lists[Place::Free as usize], victim);
        let meta = &mut self.meta[id as usize];
        (meta.place, meta.tag) = (Place::Active, slot);
        self.meta[victim as usize].place = Place::Free;
        if self.owner(victim) != owner {
            self.budget.release(self.owner(victim));
            self.budget.charge(owner);
        }
        true
    }

    /// A device read sweeps the processor's caches, and takes long enough to hide the fetching of what the
    /// next two misses will need to choose a victim and to reuse a frame.
    #[inline(always)]
    pub(crate) fn look_ahead(&self, frames: &Frames) {
        let fetch = |id: FrameId| {
            prefetch(frames.get(id).header);
            prefetch(self.meta.as_ptr().wrapping_add(id as usize));
            self.links.prefetch(id);
        };
        self.shared.look_ahead(fetch);
        let Some(next) = self.lists[Place::Free as usize].front() else { return };
        frames.prefetch_bucket(frames.get(next));
        fetch(self.links.newer(next));
    }
}
