//! What a thread does when the pool has no frame for it, and resizing, which needs the same.

use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::patience::Patience;
use super::writeback::Writer;
use super::{Counter, Engine, FileState, allocation_error};
use crate::frame::State;
use crate::pool::{Place, Pool, Supply};
use crate::primitives::MutexGuard;
use crate::{Error, Result};

/// How long a caller lets the daemon go without freeing a frame before it writes for itself.
const DAEMON_GRACE: Duration = Duration::from_millis(50);
/// A shrinking cache lets go of the pool lock after this many frames.
const RETIRE_STEP: usize = 1024;

/// One caller's attempts to get a frame.
pub(super) struct Search<'a> {
    engine: &'a Engine,
    wait: bool,
    patience: Patience,
    grace: Patience,
    progress: u64,
    retried_failures: bool,
}

impl<'a> Search<'a> {
    #[inline]
    pub(super) fn new(engine: &'a Engine, wait: bool) -> Self {
        let (patience, grace) =
            (Patience::new(engine.settings.wait_limit), Patience::new(DAEMON_GRACE));
        Self { engine, wait, patience, grace, progress: 0, retried_failures: false }
    }

    /// Writes or waits, as the shortage needs, without the lock. Returns it again, or `None` if it
    /// would have had to wait and may not.
    pub(super) fn resolve(
        &mut self,
        mut pool: MutexGuard<'a, Pool>,
        shortage: Supply,
    ) -> Result<Option<MutexGuard<'a, Pool>>> {
        let engine = self.engine;
        let (counter, limit) = match shortage {
            Supply::Frame(_) => return Ok(Some(pool)),
            Supply::AfterWrite => {
                match self.grace.left().filter(|_| self.wait && engine.settings.daemon) {
                    Some(left) => {
                        engine.order_write(&mut pool);
                        (Counter::WritebackWaits, Some(left))
                    }
                    None => return Ok(Some(self.write(pool))),
                }
            }
            Supply::InFlight => (Counter::WritebackWaits, None),
            Supply::Exhausted { unwritable: true, .. } if !self.retried_failures => {
                self.retried_failures = true;
                pool.retry_failed(&engine.frames);
                return Ok(Some(self.write(pool)));
            }
            // Pinned frames may yet come free, so the failures are not the last word while there are any.
            Supply::Exhausted { unwritable: true, .. } if pool.parked().next().is_none() => {
                return Err(write_failure(&pool));
            }
            Supply::Exhausted { .. } if !self.wait => return Ok(None),
            Supply::Exhausted { unwritable, progress } => match self.time_left(&pool, progress) {
                None if unwritable => return Err(write_failure(&pool)),
                None => return Err(Error::NoFrames { waited: self.patience.limit }),
                left => (Counter::FrameWaits, left),
            },
        };
        if !self.wait {
            return Ok(None);
        }
        engine.count(counter, 1);
        Ok(Some(engine.room.wait(pool, limit)))
    }

    fn write(&self, mut pool: MutexGuard<'a, Pool>) -> MutexGuard<'a, Pool> {
        let batch = pool.take_batch(&self.engine.frames);
        drop(pool);
        self.engine.write_batch(batch, Writer::Caller);
        self.engine.pool.lock()
    }

    /// The limit is on time in which nothing moves: frames that change hands or are loading are not stuck.
    fn time_left(&mut self, pool: &Pool, progress: u64) -> Option<Duration> {
        if std::mem::replace(&mut self.progress, progress) != progress {
            self.patience.restart();
        }
        if self.patience.left().is_none()
            && pool.parked().any(|id| self.engine.frames.get(id).state().has(State::LOADING))
        {
            self.patience.restart();
        }
        self.patience.left()
    }
}

fn write_failure(pool: &Pool) -> Error {
    let (kind, cause) =
        pool.write_error.clone().unwrap_or((io::ErrorKind::Other, "the device panicked".into()));
    Error::io("free a frame", io::Error::new(kind, cause))
}

impl Engine {
    pub(crate) fn resize(&self, count: usize) -> Result<()> {
        let _resizing = self.resizing.lock();
        let mut pool = self.pool.lock();
        pool.budget.set_frames(count)?;
        pool.marks = self.settings.watermarks(count);
        let grown = self.add_frames(&mut pool, count);
        drop(pool);
        let outcome = grown.and_then(|()| self.retire_frames(count));

        let mut pool = self.pool.lock();
        let live = pool.live();
        // After a failure there are more frames than asked for, or as many as before.
        let _ = pool.budget.set_frames(live);
        pool.marks = self.settings.watermarks(live);
        self.frame_count.store(live, Relaxed);
        self.rebalance(&mut pool);
        self.room.notify_all();
        outcome
    }

    fn add_frames(&self, pool: &mut Pool, count: usize) -> Result<()> {
        while self.frames.len() < count {
            self.frames.grow().map_err(|error| allocation_error(count, error))?;
            pool.add_frames(self.frames.len(), Place::Retired);
        }
        while pool.live() < count && pool.reinstate(&self.frames) {}
        Ok(())
    }

    fn retire_frames(&self, count: usize) -> Result<()> {
        let (mut retired, mut search) = (Vec::new(), Search::new(self, true));
        let mut retire = || {
            let mut pool = self.pool.lock();
            while pool.live() > count {
                match pool.supply(&self.frames, None, None) {
                    Supply::Frame(id) => {
                        pool.retire(&self.frames, id);
                        retired.push(id);
                        if retired.len().is_multiple_of(RETIRE_STEP) {
                            drop(pool);
                            pool = self.pool.lock();
                        }
                    }
                    shortage => {
                        pool = search.resolve(pool, shortage)?.expect("the search may wait")
                    }
                }
            }
            Ok(())
        };
        let outcome = retire();
        retired.sort_unstable();
        let latch =
            |id| self.frames.get(id).try_exclusive(State::NONE, State::NONE, State::NONE).ok();
        let mut latches: Vec<_> = retired.into_iter().filter_map(latch).collect();
        self.frames.release_memory(&mut latches);
        latches.into_iter().for_each(|latch| self.release_exclusive(latch));
        outcome
    }

    /// Sets the limits, and evicts down to the maximum as far as pins allow.
    pub(crate) fn set_frame_limits(&self, file: &FileState, min: usize, max: usize) -> Result<()> {
        let mut pool = self.pool.lock();
        pool.tenant(file)?;
        pool.set_limits(&self.frames, file.owner, min, max)?;
        self.rebalance(&mut pool);
        self.room.notify_all();
        let mut search = Search::new(self, true);
        while let Some(shortage @ (Supply::AfterWrite | Supply::InFlight)) =
            pool.trim(&self.frames, file.owner)
        {
            pool = search.resolve(pool, shortage)?.expect("the search may wait");
            pool.tenant(file)?;
        }
        Ok(())
    }
}
