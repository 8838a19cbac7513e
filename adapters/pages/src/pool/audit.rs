//! Checking that every frame is accounted for.

use clockhand::InvariantError;
use clockhand::internal::ensure;

use super::{Place, Pool};
use crate::frame::{FrameId, Frames, State};

impl Pool {
    pub(crate) fn check(&mut self, frames: &Frames) -> Result<(), InvariantError> {
        for (place, list) in self.lists.iter().enumerate() {
            ensure(self.links.is_sound(list), "a pool's links are broken")?;
            ensure(
                self.links.iter(list).all(|id| self.place(id) as usize == place),
                "a frame is in the wrong pool",
            )?;
        }
        let mut counted =
            self.lists.iter().map(|list| list.len()).sum::<usize>() + self.parked().count();
        for owner in self.local.clone().into_iter().map(Some).chain([None]) {
            let (domain, _, context) = self.domain(frames, owner);
            domain.check(context)?;
            counted += domain.active() + domain.ahead.len() + domain.scanned.len();
        }
        ensure(counted == self.meta.len(), "a frame is lost, or in two places")?;

        let mut resident = 0;
        for tenant in self.tenants() {
            let (owner, members) = (tenant.file.owner, self.tenant_links.iter(&tenant.frames));
            ensure(
                members.clone().all(|id| frames.get(id).key().file == tenant.file.id),
                "a frame is with the wrong file",
            )?;
            let held = members.filter(|&id| self.place(id).is_in_use()).count();
            ensure(held == self.budget[owner].held, "a file's frames are miscounted")?;
            resident += tenant.resident();
        }
        let pageless = [Place::Empty, Place::Retired, Place::Orphan];
        ensure(
            resident + pageless.map(|place| self.count(place)).iter().sum::<usize>() == counted,
            "a page has no file",
        )?;

        for frame in (0..self.meta.len() as FrameId).map(|id| frames.get(id)) {
            let (place, state) = (self.place(frame.id()), frame.state());
            let mapped = frame.key().file != 0
                && frames.find(frame.key()).is_some_and(|found| found.id() == frame.id());
            ensure(
                mapped != pageless.contains(&place),
                "the page table is out of step, or a page has two frames",
            )?;
            ensure(
                state.has(State::IDLE) != matches!(place, Place::Active | Place::Scanned),
                "a frame's idle flag is wrong",
            )?;
            ensure(
                place != Place::Free || !state.has(State::UNWRITTEN | State::PINNED),
                "a free frame is dirty or pinned",
            )?;
        }
        Ok(())
    }
}
