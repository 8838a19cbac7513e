//! Gathering statistics.

use super::{Counter, Engine, FileState};
use crate::pool::Place;
use crate::{Allocator, FileStats, Result, Stats};

impl Engine {
    pub(crate) fn stats(&self) -> Stats {
        let mut pool = self.pool.lock();
        if self.monitor.tracks_working_sets() {
            self.rebalance(&mut pool);
        }
        let modified_pool = [Place::Modified, Place::Writing, Place::Failed]
            .map(|place| pool.count(place))
            .iter()
            .sum();
        Stats {
            hits: self.total(Counter::Hits),
            rescues: self.total(Counter::Rescues),
            misses: self.total(Counter::Misses),
            prefetch_hits: self.total(Counter::PrefetchHits),
            evictions: pool.evictions,
            device_reads: self.total(Counter::DeviceReads),
            pages_read: self.total(Counter::PagesRead),
            device_writes: self.total(Counter::DeviceWrites),
            pages_written: self.total(Counter::PagesWritten),
            pages_written_by_daemon: self.total(Counter::PagesWrittenByDaemon),
            pages_flushed: self.total(Counter::PagesFlushed),
            write_errors: self.total(Counter::WriteErrors),
            syncs: self.total(Counter::Syncs),
            frame_waits: self.total(Counter::FrameWaits),
            latch_waits: self.total(Counter::LatchWaits),
            writeback_waits: self.total(Counter::WritebackWaits),
            frames: pool.live(),
            frames_in_use: pool.live() - pool.spare() - modified_pool,
            free_pool: pool.spare(),
            modified_pool,
            dirty: pool.tenants().map(|tenant| tenant.file.dirty.lock().len()).sum(),
            thrashing: pool.budget.is_thrashing(),
        }
    }

    pub(crate) fn file_stats(&self, file: &FileState) -> Result<FileStats> {
        let mut pool = self.pool.lock();
        let tenant = pool.tenant(file)?;
        let (resident, misses, tracked) =
            (tenant.resident(), tenant.misses, self.monitor.tracks_working_sets());
        if tracked {
            self.rebalance(&mut pool);
        }
        let owner = &pool.budget[file.owner];
        Ok(FileStats {
            resident,
            dirty: file.dirty.lock().len(),
            misses,
            share: (self.settings.allocator != Allocator::Global).then_some(owner.share),
            miss_ratio: tracked.then_some(owner.fault_rate),
            working_set: tracked.then_some(owner.usage.working_set),
            suspended: owner.suspended,
        })
    }
}
