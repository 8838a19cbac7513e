//! The plain hit, and telling the policy of any hit without its lock.

use clockhand::internal::{HitBuffer, Lane};
use clockhand::policy::Hits;

use super::latching::Latch;
use super::{Counter, Engine, counters};
use crate::frame::{Frame, PageKey};
use crate::pool::Pool;

impl Engine {
    /// The usual hit: no lock, no walk along a chain, and one atomic operation on the frame's own cache line. `None`
    /// leaves the request to [`fetch`](Self::fetch).
    ///
    /// A hit mostly waits for memory, and the processor waits for as many hits at once as fit its window of
    /// instructions. So this is short and inlined, and settles what it can before it reads the page table.
    #[inline(always)]
    pub(crate) fn plain_hit<'a, L: Latch<'a>>(&'a self, key: PageKey) -> Option<L> {
        if self.monitor.is_watching() {
            return None;
        }
        let lane = self.lanes.owned()?;
        let frame = self.frames.find_first(key)?;
        let latch = self.try_latch(key, frame)?;
        self.note_hit_in(&lane, frame);
        Some(latch)
    }

    #[inline(always)]
    pub(super) fn note_hit(&self, frame: Frame<'_>) {
        self.note_hit_in(&self.lanes.mine(), frame);
    }

    #[inline(always)]
    fn note_hit_in(&self, lane: &Lane<'_, counters::Lane>, frame: Frame<'_>) {
        lane.add(&lane.state.counts[Counter::Hits as usize], 1);
        match self.hits {
            Hits::Marked(limit) => frame.header.mark.raise(limit),
            _ => {
                std::hint::cold_path();
                self.buffer_hit(&lane.state.hits, frame);
            }
        }
    }

    #[inline(never)]
    fn buffer_hit(&self, buffer: &HitBuffer, frame: Frame<'_>) {
        let len = buffer.push(frame.id());
        // Try while there is slack, and wait only when a hit would be lost otherwise.
        if len == HitBuffer::CAPACITY {
            self.report_hits(&mut self.pool.lock());
        } else if len >= HitBuffer::CAPACITY / 2
            && len.is_multiple_of(8)
            && let Some(mut pool) = self.pool.try_lock()
        {
            self.report_hits(&mut pool);
        }
    }

    /// Empties this thread's buffer. It comes before every miss, so one thread alone gets exact results.
    #[inline(always)]
    pub(super) fn report_hits(&self, pool: &mut Pool) {
        if !matches!(self.hits, Hits::Marked(_)) {
            self.drain_hits(pool);
        }
    }

    fn drain_hits(&self, pool: &mut Pool) {
        self.lanes.mine().state.hits.drain().for_each(|id| pool.hit(&self.frames, id));
    }
}
