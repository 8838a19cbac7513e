//! Telling the policy of hits, without its lock.

use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering::Relaxed};

use clockhand::policy::Hits;

use super::{Counter, Engine};
use crate::frame::Frame;
use crate::pool::Pool;

const CAPACITY: usize = if cfg!(loom) { 2 } else { 64 };

/// A thread's hits that a policy with exclusive hits has not seen yet. Threads that share a lane may
/// overwrite each other's, which only loses hits.
#[derive(Debug)]
pub(super) struct HitBuffer {
    len: AtomicUsize,
    frames: [AtomicU32; CAPACITY],
}

impl Default for HitBuffer {
    fn default() -> Self {
        Self { len: 0.into(), frames: std::array::from_fn(|_| 0.into()) }
    }
}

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
        let len = buffer.len.load(Relaxed).min(CAPACITY - 1) + 1;
        buffer.frames[len - 1].store(frame.id, Relaxed);
        buffer.len.store(len, Relaxed);
        // Try while there is slack, and wait only when a hit would be lost otherwise.
        if len == CAPACITY {
            self.report_hits(&mut self.pool.lock());
        } else if len >= CAPACITY / 2
            && len.is_multiple_of(8)
            && let Some(mut pool) = self.pool.try_lock()
        {
            self.report_hits(&mut pool);
        }
    }

    /// Empties this thread's buffer. It comes before every miss, so one thread alone gets exact results.
    #[inline]
    pub(super) fn report_hits(&self, pool: &mut Pool) {
        if !matches!(self.hits, Hits::Marked(_)) {
            let buffer = &self.lanes.mine().state.hits;
            buffer.frames[..buffer.len.load(Relaxed)]
                .iter()
                .for_each(|id| pool.hit(&self.frames, id.load(Relaxed)));
            buffer.len.store(0, Relaxed);
        }
    }
}
