//! Moving a frame from one place to another.

use clockhand::internal::{Links, OwnerId};

use super::domain::Context;
use super::{Domain, Place, Pool};
use crate::frame::{Exclusive, Frame, FrameId, Frames, NO_LSN, PageKey, State};
use std::sync::atomic::Ordering::Relaxed;

impl Pool {
    /// The domain of `owner`, or the shared one, with what is needed to change it.
    #[inline]
    pub(super) fn domain<'a>(
        &'a mut self,
        frames: &'a Frames,
        owner: Option<OwnerId>,
    ) -> (&'a mut Domain, &'a mut Links, Context<'a>) {
        let own = owner.and_then(|owner| self.tenants[owner].as_mut()?.domain.as_deref_mut());
        (
            own.unwrap_or(&mut self.shared),
            &mut self.links,
            Context { frames, scheduled: &mut self.scheduled, refused: &mut self.refused },
        )
    }

    #[inline]
    pub(super) fn owner(&self, id: FrameId) -> OwnerId {
        self.meta[id as usize].owner as OwnerId
    }

    /// Enters an in-use frame in its domain's order.
    #[inline]
    pub(super) fn join_order(&mut self, frames: &Frames, id: FrameId) {
        let place = self.place(id);
        let (domain, links, context) = self.domain(frames, Some(self.owner(id)));
        self.meta[id as usize].tag = if place == Place::Active {
            domain.insert(id, context)
        } else {
            links.push_back(
                if place == Place::Ahead { &mut domain.ahead } else { &mut domain.scanned },
                id,
            );
            domain.clock
        };
        if place == Place::Active {
            self.prepared = None;
        }
    }

    #[inline]
    pub(super) fn leave_order(&mut self, frames: &Frames, id: FrameId, evicted: bool) {
        let meta = self.meta[id as usize];
        let (domain, links, context) = self.domain(frames, Some(self.owner(id)));
        domain.clock = domain.clock.wrapping_add(evicted.into());
        match meta.place {
            Place::Active => domain.remove(meta.tag, evicted, context),
            Place::Ahead => links.remove(&mut domain.ahead, id),
            _ => links.remove(&mut domain.scanned, id),
        }
    }

    /// Moves a frame. It is `evicted` if it is its domain's latest victim.
    #[inline]
    pub(super) fn relocate(&mut self, frames: &Frames, id: FrameId, to: Place, evicted: bool) {
        let (from, owner) = (self.place(id), self.owner(id));
        if !from.is_in_use() {
            self.links.remove(&mut self.lists[from as usize], id);
        } else {
            self.budget.release(owner);
            if !std::mem::take(&mut self.meta[id as usize].parked) {
                self.leave_order(frames, id, evicted);
            }
        }
        self.meta[id as usize].place = to;
        if to.is_in_use() {
            self.budget.charge(owner);
            self.join_order(frames, id);
        } else {
            self.links.push_back(&mut self.lists[to as usize], id);
        }
    }

    /// Tells the file's policy which page is coming, once however often the miss has to wait.
    #[inline]
    pub(super) fn prepare(&mut self, frames: &Frames, owner: OwnerId, key: PageKey) {
        if self.prepared.replace(key.packed()) != Some(key.packed()) {
            self.domain(frames, Some(owner)).0.prepare(key.packed());
        }
    }

    /// Gives a frame of the free pool to `key`, latched for loading.
    #[inline(always)]
    pub(crate) fn assign<'a>(
        &mut self,
        frames: &'a Frames,
        id: FrameId,
        owner: OwnerId,
        key: PageKey,
        to: Place,
    ) -> Exclusive<'a> {
        let (frame, earlier) = (frames.get(id), self.meta[id as usize]);
        let held_page = earlier.place == Place::Free;
        if held_page {
            frames.unmap(frame);
        }
        let on = if to == Place::Ahead { State::LOADING | State::IDLE } else { State::LOADING };
        let latch =
            frame.try_exclusive(State::NONE, State::RESET, on).expect("a free frame has no latch");
        frame.header.lsn.store(0, Relaxed);
        frame.header.first_lsn.store(NO_LSN, Relaxed);
        frames.map(frame, key);
        if !held_page || earlier.owner as OwnerId != owner {
            self.change_tenant(id, owner);
        }
        self.meta[id as usize].assigned = self.progress as u32;
        self.at(owner).progress += 1;
        if to != Place::Active || !self.turn_over(frames, id, owner, key) {
            self.put_to_use(frames, id, to);
        }
        self.progress += 1;
        latch
    }

    /// Puts an idle frame that holds a page back in use, because the page was asked for.
    pub(crate) fn revive(&mut self, frames: &Frames, frame: Frame<'_>, to: Place) {
        self.put_to_use(frames, frame.id(), to);
        frame.clear(State::IDLE);
    }

    #[inline(never)]
    fn put_to_use(&mut self, frames: &Frames, id: FrameId, to: Place) {
        if to == Place::Active {
            self.prepare(frames, self.owner(id), frames.get(id).key());
        }
        self.relocate(frames, id, to, false);
    }

    /// Reports a buffered hit. The frame may have changed hands since; a stray hit does no harm.
    #[inline]
    pub(crate) fn hit(&mut self, frames: &Frames, id: FrameId) {
        let meta = self.meta[id as usize];
        if meta.place == Place::Active && !meta.parked {
            let (domain, _, context) = self.domain(frames, Some(self.owner(id)));
            domain.hit(meta.tag, context);
        }
    }

    /// Moves an in-use frame to a pool, or parks it if it is pinned or poisoned. True if it moved.
    #[inline]
    pub(super) fn displace(&mut self, frames: &Frames, id: FrameId, is_victim: bool) -> bool {
        let stays = |state: State| state.has(State::STUCK);
        let (Ok(state) | Err(state)) = frames
            .get(id)
            .update(|state| Some(state | if stays(state) { State::PARKED } else { State::IDLE }));
        if stays(state) {
            self.leave_order(frames, id, false);
            self.meta[id as usize].parked = true;
            return false;
        }
        self.evictions += 1;
        match state {
            _ if state.has(State::WRITING) => self.relocate(frames, id, Place::Writing, is_victim),
            _ if state.has(State::DIRTY) => self.relocate(frames, id, Place::Modified, is_victim),
            _ => self.free(frames, id, is_victim),
        }
        true
    }

    /// Takes the page out of use ahead of its turn, and makes its frame the next to be reused.
    pub(crate) fn evict_early(&mut self, frames: &Frames, id: FrameId) {
        let meta = self.meta[id as usize];
        if meta.place.is_in_use() && !meta.parked && !frames.get(id).state().has(State::PINNED) {
            self.displace(frames, id, false);
        }
        if self.place(id) == Place::Free {
            self.drop_page(frames, id);
        }
    }

    #[inline]
    pub(super) fn free(&mut self, frames: &Frames, id: FrameId, evicted: bool) {
        self.relocate(frames, id, Place::Free, evicted);
        if self.is_capped(self.owner(id)) {
            self.drop_page(frames, id);
        }
    }

    /// The last guard of a frame that was found pinned has gone. A late or repeated call is harmless.
    pub(crate) fn unpark(&mut self, frames: &Frames, frame: Frame<'_>) {
        if std::mem::take(&mut self.meta[frame.id() as usize].parked) {
            frame.clear(State::PARKED);
            self.join_order(frames, frame.id());
            self.at(self.owner(frame.id())).progress += 1;
        } else if self.place(frame.id()) != Place::Orphan {
            frame.clear(State::PARKED);
        } else if !frame.state().has(State::PINNED) {
            self.relocate(frames, frame.id(), Place::Empty, false);
        }
        self.progress += 1;
    }

    /// Forgets the frame's page, dirty or not. It must not be on its way to the device.
    pub(crate) fn drop_page(&mut self, frames: &Frames, id: FrameId) {
        let frame = frames.get(id);
        let (Ok(state) | Err(state)) =
            frame.update(|state| Some(state.without(State::RESET) | State::IDLE | State::PARKED));
        self.relocate(
            frames,
            id,
            if state.has(State::PINNED) { Place::Orphan } else { Place::Empty },
            false,
        );
        frames.unmap(frame);
        self.leave_tenant(id);
        frames.sleepers.wake(frame, frame.state());
        self.progress += 1;
    }

    /// Takes a frame of the free pool out of service.
    pub(crate) fn retire(&mut self, frames: &Frames, id: FrameId) {
        if self.place(id) == Place::Free {
            self.drop_page(frames, id);
        }
        self.relocate(frames, id, Place::Retired, false);
    }

    /// Returns a retired frame to service, if there is one.
    pub(crate) fn reinstate(&mut self, frames: &Frames) -> bool {
        let Some(id) = self.lists[Place::Retired as usize].front() else { return false };
        self.relocate(frames, id, Place::Empty, false);
        self.progress += 1;
        true
    }

    /// Moves a frame of the free pool to the list of `owner`.
    #[inline(never)]
    fn change_tenant(&mut self, id: FrameId, owner: OwnerId) {
        if self.place(id) == Place::Free {
            self.leave_tenant(id);
        }
        self.meta[id as usize].owner = owner as u32;
        let tenant = self.tenants[owner].as_mut().expect("the file is attached");
        self.tenant_links.push_back(&mut tenant.frames, id);
    }

    #[inline]
    fn leave_tenant(&mut self, id: FrameId) {
        let owner = self.owner(id);
        let tenant = self.tenants[owner].as_mut().expect("a frame's file is attached");
        self.tenant_links.remove(&mut tenant.frames, id);
    }
}
