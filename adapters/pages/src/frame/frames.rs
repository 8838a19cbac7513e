//! All frames of a cache: finding them, changing their pages, and sleeping on them.

use std::io;
use std::ops::Range;

use clockhand::internal::{Padded, prefetch};
use clockhand::policy::Hits;

use super::class::SizeClass;
use super::header::{Frame, FrameId, PageKey};
use super::latch::{Exclusive, Latch};
use super::recency::Recency;
use super::state::State;
use super::store::Store;
use super::table::PageTable;
use crate::wait::{Signal, Wait};

const SIGNALS: usize = if cfg!(loom) { 2 } else { 64 };

#[derive(Debug)]
pub(crate) struct Frames {
    store: Store,
    table: PageTable,
    recency: Padded<Recency>,
    /// Frames share these by number. A sleeper listens, then sets `SLEEPERS` in the word that it waits on, so whoever
    /// changes the word next sees that and notifies.
    signals: [Signal; SIGNALS],
}

impl Frames {
    /// No frames yet, and a page table for `expected` of them.
    pub(crate) fn new(expected: usize) -> io::Result<Self> {
        Ok(Self {
            store: Store::new(),
            table: PageTable::new(expected)?,
            recency: Padded::default(),
            signals: std::array::from_fn(|_| Signal::default()),
        })
    }

    /// Makes the page table large enough for `total` pages. One thread at a time may call this or the next.
    pub(crate) fn grow_table(&self, total: usize) -> io::Result<()> {
        self.table.grow(&self.store, total)
    }

    /// Adds up to `count` vacant frames, and returns their numbers.
    pub(crate) fn add(
        &self,
        count: usize,
        class: SizeClass,
        base_size: usize,
    ) -> io::Result<Range<FrameId>> {
        self.store.add_segment(count, class, class.weigh(base_size))
    }

    #[inline(always)]
    pub(crate) fn get(&self, id: FrameId) -> Frame<'_> {
        self.store.get(id)
    }

    /// The quickest look-up, which finds most pages that are there. The frame may have another file's page.
    #[inline(always)]
    pub(crate) fn find_first(&self, key: PageKey) -> Option<Frame<'_>> {
        self.table.find_first(&self.store, key)
    }

    /// A look-up without a lock. Beside a change it may miss a page that is there.
    #[inline]
    pub(crate) fn find(&self, key: PageKey) -> Option<Frame<'_>> {
        self.table.find(&self.store, key)
    }

    /// A look-up that misses nothing.
    pub(crate) fn find_exactly(&self, key: PageKey) -> Option<Frame<'_>> {
        self.table.find_exactly(&self.store, key)
    }

    /// Takes a free frame's page away, unless a request has rescued it. True if the frame is vacant now.
    #[inline]
    pub(crate) fn vacate(&self, frame: Frame<'_>) -> bool {
        let is_free =
            |state: State| state.has(State::IDLE) && !state.has(State::LATCHES | State::UNWRITTEN);
        match frame.update(|state| is_free(state).then(|| vacated(state))) {
            Ok(before) => {
                self.unmap(frame, before);
                true
            }
            Err(state) => state.has(State::VACANT),
        }
    }

    /// Takes a frame's page away, whatever its state. True if a guard still pins it; the last one then finds `PARKED`.
    pub(crate) fn confiscate(&self, frame: Frame<'_>) -> bool {
        let (Ok(before) | Err(before)) = frame
            .update(|state| Some(vacated(state) | State::PARKED.when(state.has(State::PINNED))));
        self.unmap(frame, before);
        before.has(State::PINNED)
    }

    #[inline]
    fn unmap(&self, frame: Frame<'_>, before: State) {
        self.table.remove(&self.store, frame);
        self.wake(frame, before);
    }

    /// Gives a vacant frame to `key`, latched for loading and with `flags`. If another frame has that page, returns
    /// that instead.
    #[inline]
    pub(crate) fn occupy<'a>(
        &'a self,
        frame: Frame<'a>,
        key: PageKey,
        flags: State,
    ) -> Result<Exclusive<'a>, Frame<'a>> {
        self.note_arrival(frame);
        self.table.insert(&self.store, key, frame, || Exclusive::for_load(frame, flags))
    }

    /// Starts to fetch a frame's header.
    #[inline]
    pub(crate) fn prefetch_header(&self, id: FrameId) {
        prefetch(self.get(id).header);
    }

    /// Starts to fetch the bucket that vacating the frame will change.
    #[inline]
    pub(crate) fn prefetch_bucket(&self, id: FrameId) {
        self.table.prefetch(self.get(id).key());
    }

    /// Notes a hit in the frame's header. False if the policy has to be told as well.
    #[inline(always)]
    pub(crate) fn note_hit(&self, frame: Frame<'_>) -> bool {
        self.recency.note_hit(&frame.header.last_use)
    }

    /// Notes that the page comes into use now, with no hits.
    #[inline]
    pub(crate) fn note_arrival(&self, frame: Frame<'_>) {
        self.recency.note_arrival(&frame.header.last_use);
    }

    /// A number that grows with the time since the page was last used.
    pub(crate) fn age(&self, id: FrameId) -> u32 {
        self.recency.age(&self.get(id).header.last_use)
    }

    pub(crate) fn advance_epoch(&self) {
        self.recency.advance_epoch();
    }

    /// Says how the policy learns of hits.
    pub(crate) fn set_hits(&self, hits: Hits) {
        self.recency.set_hits(hits);
    }

    /// A wait for the frame's word to change, if any of `blockers` is set. It then also sets `announce`. The caller
    /// must check afterwards that the frame still holds its page.
    pub(crate) fn listen(
        &self,
        frame: Frame<'_>,
        blockers: State,
        announce: State,
    ) -> Option<Wait<'_>> {
        let wait = self.signal(frame).listen();
        let sleep =
            |state: State| state.has(blockers).then_some(state | State::SLEEPERS | announce);
        frame.update(sleep).ok().map(|_| wait)
    }

    /// Wakes the frame's sleepers, if `seen` (from the change just made) says that it has any.
    #[inline]
    pub(crate) fn wake(&self, frame: Frame<'_>, seen: State) {
        if seen.has(State::SLEEPERS) {
            frame.clear(State::SLEEPERS);
            self.signal(frame).notify();
        }
    }

    /// Takes back flags that made others wait.
    pub(crate) fn withdraw(&self, frame: Frame<'_>, flags: State) {
        self.wake(frame, frame.clear(flags));
    }

    /// Gives the memory of vacant frames that nobody will use back to the system. Neighbours should be in order.
    pub(crate) fn release_memory(&self, ids: &[FrameId]) {
        let latch = |&id| Exclusive::try_take(self.get(id), State::NONE, |state| state).ok();
        let mut latches: Vec<_> = ids.iter().filter_map(latch).map(|(latch, _)| latch).collect();
        self.store.release_memory(&mut latches);
        latches.into_iter().for_each(|latch| self.wake(latch.frame(), latch.release()));
    }

    /// Makes released memory stay released. `first_released` finds the lowest such frame in a range of numbers.
    pub(crate) fn limit_huge_pages(
        &self,
        first_released: impl Fn(Range<FrameId>) -> Option<FrameId>,
    ) {
        self.store.limit_huge_pages(first_released);
    }

    fn signal(&self, frame: Frame<'_>) -> &Signal {
        &self.signals[frame.id() as usize % SIGNALS]
    }
}

fn vacated(state: State) -> State {
    state.without(State::RESET) | State::VACANT
}
