//! The frames and the news that one thread keeps, so that most of its misses never take the pool's lock.
//!
//! The pool *lends* a batch frames from the free pool. They keep their pages, which can still be rescued, until a miss
//! needs them. The batch notes what became of each, and tells the pool when it comes for more. Only the pool's lock
//! holder lends, and it can *recall* any batch, which returns the news and the spare frames. So after a recall of all
//! batches, and for as long as it keeps the lock, it knows every page in the cache.
//!
//! This is the batching of BP-Wrapper (Ding, Jiang and Zhang, ICDE 2009), applied to misses as well as hits.

use std::collections::VecDeque;

use clockhand::internal::OwnerId;

use super::reclaim::Reclaimer;
use crate::file::File;
use crate::frame::{Exclusive, Frame, FrameId, Frames, SizeClass, State};

#[derive(Clone, Copy, Debug)]
pub(super) enum News {
    /// A lent frame has a new page of this file. It is a miss unless it was read ahead.
    Arrived { id: FrameId, owner: u32, is_miss: bool },
    /// A lent frame is not needed, or its page was rescued.
    Returned(FrameId),
    /// A request has asked for a page that was outside the policy.
    Used(FrameId),
}

impl News {
    fn frame(self) -> FrameId {
        let (Self::Arrived { id, .. } | Self::Returned(id) | Self::Used(id)) = self;
        id
    }

    #[inline]
    pub(super) fn tell(self, pool: &mut Reclaimer) {
        match self {
            Self::Arrived { id, owner, is_miss } => pool.admit(id, owner as OwnerId, is_miss),
            Self::Returned(id) => pool.places.take_back(id),
            Self::Used(id) => drop(pool.places.follow(id)),
        }
    }
}

/// A frame that is latched for the load of a page, or the frame that already has the page.
pub(super) type Occupied<'a> = Result<Exclusive<'a>, Frame<'a>>;

/// Gives a lent frame to a page, which starts with `flags`. `None` if the frame's own page has been rescued.
#[inline]
pub(super) fn occupy<'a>(
    frames: &'a Frames,
    id: FrameId,
    file: &File,
    page: u64,
    flags: State,
) -> (Option<Occupied<'a>>, News) {
    let frame = frames.get(id);
    match frames.vacate(frame).then(|| frames.occupy(frame, file.key(page), flags)) {
        Some(Ok(latch)) => (
            Some(Ok(latch)),
            News::Arrived { id, owner: file.owner as u32, is_miss: !flags.has(State::AHEAD) },
        ),
        unused => (unused, News::Returned(id)),
    }
}

#[derive(Debug, Default)]
pub(super) struct Batch {
    /// For each page size. The first is the next to be used.
    spare: Vec<VecDeque<FrameId>>,
    news: Vec<News>,
}

impl Batch {
    /// Gives a spare frame to a page. `None` if there is none.
    #[inline]
    pub(super) fn claim<'a>(
        &mut self,
        frames: &'a Frames,
        file: &File,
        page: u64,
        flags: State,
    ) -> Option<Occupied<'a>> {
        let spare = self.spare.get_mut(file.class.index())?;
        loop {
            let (occupied, news) = occupy(frames, spare.pop_front()?, file, page, flags);
            self.news.push(news);
            if occupied.is_some() {
                // Another core may have written these last. The header comes first, since it says which bucket.
                spare.front().inspect(|&&next| frames.prefetch_bucket(next));
                spare.get(1).inspect(|&&later| frames.prefetch_header(later));
                return occupied;
            }
        }
    }

    /// Keeps the news of a use for later, unless `limit` pieces are waiting already.
    #[inline]
    pub(super) fn defer_use(&mut self, id: FrameId, limit: usize) -> bool {
        let has_room = self.news.len() < limit;
        self.news.extend(has_room.then_some(News::Used(id)));
        has_room
    }

    #[inline]
    pub(super) fn report(&mut self, pool: &mut Reclaimer) {
        // The reads in between have pushed these out of the processor's cache.
        self.news.iter().for_each(|news| pool.places.prefetch(news.frame()));
        self.news.drain(..).for_each(|news| news.tell(pool));
    }

    pub(super) fn recall(&mut self, pool: &mut Reclaimer) {
        self.spare
            .iter_mut()
            .flat_map(|spare| spare.drain(..).rev())
            .for_each(|id| News::Returned(id).tell(pool));
        self.report(pool);
    }

    /// Borrows frames until it has `count`, as far as the free pool has them.
    #[inline]
    pub(super) fn restock(&mut self, pool: &mut Reclaimer, class: SizeClass, count: usize) {
        self.spare.resize_with(self.spare.len().max(class.index() + 1), VecDeque::new);
        let spare = &mut self.spare[class.index()];
        let wanted = count.saturating_sub(spare.len());
        spare.extend(std::iter::from_fn(|| pool.places.lend(class)).take(wanted));
    }
}
