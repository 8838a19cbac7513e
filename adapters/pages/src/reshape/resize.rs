//! Changing the number of frames, of the cache or of one file.

use std::cmp::Reverse;

use crate::error::{Error, Result};
use crate::file::File;
use crate::frame::{FrameId, MAX_FRAMES};
use crate::load::{Context, Search};
use crate::settings::SLICE;
use crate::wait::Mutex;

pub(crate) fn check_frames(frames: usize) -> Result<usize> {
    match frames {
        2..=MAX_FRAMES => Ok(frames),
        _ => {
            Err(Error::invalid(format!("a cache has from 2 to {MAX_FRAMES} frames, not {frames}")))
        }
    }
}

/// Owns the frames that are out of service, highest first. Its lock is held through a resize.
#[derive(Debug, Default)]
pub(crate) struct Resizer(Mutex<Vec<FrameId>>);

impl Resizer {
    pub(crate) fn resize(&self, context: &Context, count: usize) -> Result<()> {
        let mut retired = self.0.lock();
        context.pool.aim_for(count)?;
        let mut resize = Resize { context, released: retired.len(), retired: &mut retired };
        resize.grow_to(count)?;
        resize.shrink_to(count)
    }
}

/// A resize under way. However it ends, after an error or a panic too, the pool plans for the frames that it then has.
struct Resize<'a> {
    context: &'a Context,
    retired: &'a mut Vec<FrameId>,
    /// The first so many of those have no memory.
    released: usize,
}

impl Resize<'_> {
    fn grow_to(&mut self, count: usize) -> Result<()> {
        let Context { pool, frames, .. } = self.context;
        while pool.size() + self.retired.len() < count {
            // At least doubling keeps the segments few. Frames that are not in service take no memory for their pages.
            let existing = pool.size() + self.retired.len();
            let wanted = (count - existing).max(existing.min(MAX_FRAMES - existing));
            let ids = frames
                .grow(wanted, pool.settings().page_size, existing + wanted)
                .and_then(|ids| pool.register(&ids).map(|()| ids))
                .map_err(|error| Error::allocation(count, error))?;
            self.retired.splice(..0, ids.rev());
            self.released = self.retired.len();
        }
        while pool.size() < count {
            self.released -= (count - pool.size()).min(SLICE);
            pool.reinstate(self.retired.drain(self.released..).rev());
        }
        Ok(())
    }

    fn shrink_to(&mut self, count: usize) -> Result<()> {
        let mut search = Search::default();
        while self.context.pool.size() > count {
            if let Some(shortage) = self.context.pool.retire_down_to(count, self.retired) {
                search.overcome(self.context, shortage)?;
            }
        }
        Ok(())
    }
}

impl Drop for Resize<'_> {
    fn drop(&mut self) {
        let Context { pool, frames, .. } = self.context;
        // Reservations made during a growth that then failed may exceed the frames. They stand, as does that aim.
        let _ = pool.aim_for(pool.size());
        let mut fresh = self.retired[self.released..].to_vec();
        fresh.sort_unstable();
        self.retired.sort_by_key(|&id| Reverse(id));
        frames.limit_huge_pages(|ids| {
            let lowest = self.retired.partition_point(|&id| id >= ids.start).checked_sub(1)?;
            Some(self.retired[lowest]).filter(|id| ids.contains(id))
        });
        fresh.chunks(SLICE).for_each(|slice| frames.release_memory(slice));
    }
}

/// Sets the limits, and evicts down to the maximum as far as pins and failed writes allow.
pub(crate) fn set_frame_limits(
    context: &Context,
    file: &File,
    min: usize,
    max: usize,
) -> Result<()> {
    context.pool.set_limits(file, min, max)?;
    let mut search = Search::default();
    while let Some(shortage) =
        context.pool.trim(file)?.filter(|shortage| shortage.cause.is_passing())
    {
        search.overcome(context, shortage)?;
    }
    Ok(())
}
