//! Clearing a range of pages of their users, so that it can be dropped.

use std::ops::Range;

use super::patience::Patience;
use super::{Engine, FileState};
use crate::frame::{Frame, State};
use crate::pool::FenceStage;
use crate::{Error, Result};

/// Keeps new latches and loads away from a range of pages while it lives.
pub(super) struct Fence<'a> {
    engine: &'a Engine,
    file: &'a FileState,
}

impl Drop for Fence<'_> {
    fn drop(&mut self) {
        let mut pool = self.engine.pool.lock();
        let pages = std::mem::take(&mut pool.at(self.file.owner).fence);
        for id in pool.frames_in(&self.engine.frames, self.file, &pages) {
            self.engine.frames.get(id).clear(State::FENCED);
        }
        drop(pool);
        self.engine.room.notify_all();
    }
}

impl Engine {
    /// Fences `pages`, and waits until no guard or load holds any of them.
    pub(super) fn fence<'a>(&'a self, file: &'a FileState, pages: Range<u64>) -> Result<Fence<'a>> {
        let mut patience = self.file_patience();
        self.pool.lock().tenant(file)?;
        let fence = Fence { engine: self, file };
        let mut pool = self.pool.lock();
        pool.at(file.owner).fence = pages.clone();
        loop {
            pool.at(file.owner).fence_stage = FenceStage::Draining;
            let frames = pool.frames_in(&self.frames, file, &pages);
            frames.iter().for_each(|&id| _ = self.frames.get(id).set(State::FENCED));
            drop(pool);
            for id in frames {
                self.drain(file, self.frames.get(id), &mut patience)?;
            }
            pool = self.pool.lock();
            let stage = &mut pool.at(file.owner).fence_stage;
            if *stage == FenceStage::Draining {
                *stage = FenceStage::Sealed;
                return Ok(fence);
            }
            if patience.left().is_none() {
                return Err(Error::PageBusy { page: pages.start, waited: patience.limit });
            }
        }
    }

    fn drain(&self, file: &FileState, frame: Frame<'_>, patience: &mut Patience) -> Result<()> {
        // A frame that was reused has lost the flag, or has it from another file's fence.
        let is_ours = || frame.key().file == file.id && frame.state().has(State::FENCED);
        while frame.state().has(State::PINNED) && is_ours() {
            let loading = frame.state().has(State::LOADING);
            let left = patience
                .left()
                .ok_or(Error::PageBusy { page: frame.key().page, waited: patience.limit })?;
            self.frames.sleepers.sleep(frame, State::PINNED, State::NONE, left, is_ours);
            if loading {
                patience.restart();
            }
        }
        Ok(())
    }
}
