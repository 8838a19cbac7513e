//! An attached file, as the pool sees it.

use std::cmp::Reverse;
use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use clockhand::internal::{List, OwnerId};

use super::streams::Streams;
use super::{Domain, Place, Pool};
use crate::attachment::FileState;
use crate::frame::{FrameId, Frames, PageKey};
use crate::{Advice, Error, Result};

/// How far a fence has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FenceStage {
    /// It waits for guards to go.
    Draining,
    /// It let a guard's holder through, so it must drain again.
    Breached,
    /// No guard is left inside, and nobody passes.
    Sealed,
}

#[derive(Debug)]
pub(crate) struct Tenant {
    pub(crate) file: Arc<FileState>,
    /// Every frame that holds one of its pages, in no order.
    pub(super) frames: List,
    /// Its own replacement order, if it has limits or a share.
    pub(super) domain: Option<Box<Domain>>,
    /// Pages that a truncation or discard is removing.
    pub(crate) fence: Range<u64>,
    pub(crate) fence_stage: FenceStage,
    pub(crate) advice: Advice,
    pub(crate) streams: Streams,
    pub(crate) misses: u64,
    /// Its part of the pool's `progress`.
    pub(super) progress: u64,
    /// Its last write failed.
    pub(super) failing: bool,
    /// Threads that wait for its turn.
    pub(crate) waiting: usize,
    pub(crate) last_active: Option<Instant>,
    /// The pages that it held when it was suspended.
    pub(crate) swapped_out: Vec<u64>,
}

impl Tenant {
    pub(crate) fn resident(&self) -> usize {
        self.frames.len()
    }
}

impl Pool {
    pub(crate) fn attach(
        &mut self,
        frames: &Frames,
        make: impl FnOnce(OwnerId) -> FileState,
    ) -> Arc<FileState> {
        let owner = self.budget.add_owner();
        let file = Arc::new(make(owner));
        self.tenants.resize_with(self.tenants.len().max(owner + 1), || None);
        self.tenants[owner] = Some(Tenant {
            file: file.clone(),
            frames: List::default(),
            domain: None,
            fence: 0..0,
            fence_stage: FenceStage::Sealed,
            advice: Advice::Normal,
            streams: Streams::default(),
            misses: 0,
            progress: 0,
            failing: false,
            waiting: 0,
            last_active: None,
            swapped_out: Vec::new(),
        });
        self.assign_domain(frames, owner);
        file
    }

    /// Drops the file's pages, dirty or not. None may be on its way to the device.
    pub(crate) fn detach(&mut self, frames: &Frames, owner: OwnerId) {
        while let Some(id) = self.at(owner).frames.front() {
            self.drop_page(frames, id);
        }
        self.local.retain(|&other| other != owner);
        self.tenants[owner] = None;
        self.budget.remove_owner(owner);
    }

    /// The file's entry, unless it was closed. Owner numbers are reused; file numbers are not.
    #[inline]
    pub(crate) fn tenant(&mut self, file: &FileState) -> Result<&mut Tenant> {
        match &mut self.tenants[file.owner] {
            Some(tenant) if tenant.file.id == file.id => Ok(tenant),
            _ => Err(Error::Closed),
        }
    }

    pub(crate) fn tenants(&self) -> impl Iterator<Item = &Tenant> {
        self.tenants.iter().flatten()
    }

    #[inline]
    pub(crate) fn at(&mut self, owner: OwnerId) -> &mut Tenant {
        self.tenants[owner].as_mut().expect("a frame's file is attached")
    }

    /// The most frames that the file can expect to have.
    #[inline]
    pub(crate) fn usable_frames(&self, owner: OwnerId) -> usize {
        self.budget.frames().min(self.budget[owner].share)
    }

    /// Whether any file is replaced apart from the others.
    #[inline]
    pub(crate) fn has_local_domains(&self) -> bool {
        !self.local.is_empty()
    }

    /// The frames that hold the file's `pages`, in time that follows the smaller of range and file.
    pub(crate) fn frames_in(
        &mut self,
        frames: &Frames,
        file: &FileState,
        pages: &Range<u64>,
    ) -> Vec<FrameId> {
        let list = self.at(file.owner).frames;
        if pages.end.saturating_sub(pages.start) < list.len() as u64 {
            pages
                .clone()
                .filter_map(|page| frames.find(PageKey { file: file.id, page }))
                .map(|frame| frame.id())
                .collect()
        } else {
            self.tenant_links
                .iter(&list)
                .filter(|&id| pages.contains(&frames.get(id).key().page))
                .collect()
        }
    }

    /// The file's pages that have been used and not evicted: recently hit first, then newest first.
    pub(crate) fn hot_pages(&mut self, frames: &Frames, owner: OwnerId) -> Vec<u64> {
        let active = self
            .oldest_first(owner)
            .into_iter()
            .rev()
            .filter(|&id| self.place(id) == Place::Active);
        let mut pages: Vec<_> = active
            .map(|id| frames.get(id))
            .map(|frame| (frame.header.mark.get(), frame.key().page))
            .collect();
        pages.sort_by_key(|&(mark, _)| Reverse(mark));
        pages.into_iter().map(|(_, page)| page).collect()
    }

    /// The file's frames, by when they got their pages.
    fn oldest_first(&mut self, owner: OwnerId) -> Vec<FrameId> {
        let (list, now) = (self.at(owner).frames, self.progress as u32);
        let mut ids: Vec<_> = self.tenant_links.iter(&list).collect();
        ids.sort_by_cached_key(|&id| Reverse(now.wrapping_sub(self.meta[id as usize].assigned)));
        ids
    }

    pub(crate) fn set_limits(
        &mut self,
        frames: &Frames,
        owner: OwnerId,
        min: usize,
        max: usize,
    ) -> Result<()> {
        self.budget.set_limits(owner, min, max)?;
        self.assign_domain(frames, owner);
        let list = self.at(owner).frames;
        let free: Vec<_> =
            self.tenant_links.iter(&list).filter(|&id| self.place(id) == Place::Free).collect();
        if self.is_capped(owner) {
            free.into_iter().for_each(|id| self.drop_page(frames, id));
        }
        self.progress += 1;
        Ok(())
    }

    /// A file with a maximum keeps nothing in the free pool, so that it can always reuse its own frames.
    #[inline]
    pub(super) fn is_capped(&self, owner: OwnerId) -> bool {
        self.budget[owner].max != usize::MAX
    }

    /// Gives the file a domain of its own, or takes that away, as its limits and the allocator need.
    fn assign_domain(&mut self, frames: &Frames, owner: OwnerId) {
        let local = self.budget.is_local() || self.budget[owner].min > 0 || self.is_capped(owner);
        if local == self.at(owner).domain.is_some() {
            return;
        }
        let movers: Vec<_> = self
            .oldest_first(owner)
            .into_iter()
            .map(|id| (id, self.meta[id as usize]))
            .filter(|(_, meta)| meta.place.is_in_use() && !meta.parked)
            .collect();
        movers.iter().for_each(|&(id, _)| self.leave_order(frames, id, false));
        let capacity = self.budget.frames().min(self.budget[owner].max);
        self.at(owner).domain =
            local.then(|| Box::new(Domain::new(self.pristine_policy.clone(), capacity)));
        self.local.retain(|&other| other != owner);
        self.local.extend(local.then_some(owner));
        movers.iter().for_each(|&(id, _)| self.join_order(frames, id));
    }
}
