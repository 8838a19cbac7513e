//! Telling the policy of hits, without its lock.

use clockhand::internal::HitBuffer;
use clockhand::policy::Hits;

use super::{Counter, Engine};
use crate::frame::Frame;
use crate::pool::Pool;

impl Engine {
    #[inline(always)]
    pub(super) fn note_hit(&self, frame: Frame<'_>) {
        let lane = self.lanes.mine();
        lane.add(&lane.state.counts[Counter::Hits as usize], 1);
        match self.hits {
            Hits::Marked(limit) => frame.header.mark.raise(limit),
            _ => self.buffer_hit(&lane.state.hits, frame),
        }
    }

    fn buffer_hit(&self, buffer: &HitBuffer, frame: Frame<'_>) {
        let len = buffer.push(frame.id);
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
