//! The background thread that keeps frames free and dirty pages few.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Engine;
use super::writeback::Writer;
use crate::pool::{Place, Pool};
use crate::primitives::{MutexGuard, thread};
use crate::{Error, Result};

/// After a failed write, sweeps pause for this long, then twice as long each time up to the limit.
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const MAX_BACKOFF: Duration = Duration::from_secs(10);
const MIN_SWEEP_INTERVAL: Duration = Duration::from_millis(1);
/// Evictions under one hold of the pool lock.
const REFILL_STEP: usize = 32;
/// The most evictions that a miss makes in the daemon's place: for its own frame, and for a few rescues.
const EVICTIONS_IN_PASSING: usize = 4;

/// What users' handles share. The daemon stops when the last one goes.
#[derive(Debug)]
pub(crate) struct Handle {
    pub(crate) engine: Arc<Engine>,
    daemon: Option<thread::JoinHandle<()>>,
}

impl Handle {
    pub(crate) fn start(engine: Engine) -> Result<Self> {
        let engine = Arc::new(engine);
        let spawn = || {
            let engine = engine.clone();
            thread::Builder::new()
                .name("clockhand-pages".into())
                .spawn(move || Daemon::new(&engine).run())
        };
        let daemon = engine
            .settings
            .daemon
            .then(spawn)
            .transpose()
            .map_err(|error| Error::io("start the daemon", error))?;
        Ok(Self { engine, daemon })
    }
}

impl Drop for Handle {
    fn drop(&mut self) {
        let Some(daemon) = self.daemon.take() else { return };
        self.engine.pool.lock().daemon.stop = true;
        self.engine.work.notify_all();
        // A hook that owned the last handle is dropped on the daemon itself.
        if daemon.thread().id() != thread::current().id() {
            let _ = daemon.join();
        }
    }
}

impl Engine {
    /// Called when a frame was taken. Rescues do not call it, so a cache that just holds its data is left alone.
    #[inline]
    pub(super) fn order_refill(&self, pool: &mut Pool) {
        if self.settings.daemon && pool.needs_refill() {
            self.start_refill(pool);
        }
    }

    fn start_refill(&self, pool: &mut Pool) {
        for _ in 0..EVICTIONS_IN_PASSING {
            let is_due = pool.spare() < pool.marks.low && pool.evicts_in_passing();
            if !is_due || !pool.evict(&self.frames, None, false) {
                break;
            }
        }
        if pool.needs_refill() && !std::mem::replace(&mut pool.daemon.refill, true) {
            self.work.notify_all();
        }
    }

    pub(super) fn order_write(&self, pool: &mut Pool) {
        pool.daemon.write = true;
        self.work.notify_all();
    }

    pub(super) fn watch_dirty_pages(&self) {
        if self.settings.daemon && !std::mem::replace(&mut self.pool.lock().daemon.watch, true) {
            self.work.notify_all();
        }
    }
}

struct Daemon<'a> {
    engine: &'a Engine,
    next_sweep: Option<Instant>,
    /// Zero while writes succeed.
    backoff: Duration,
}

type Locked<'a> = MutexGuard<'a, Pool>;

impl<'a> Daemon<'a> {
    fn new(engine: &'a Engine) -> Self {
        Self { engine, next_sweep: None, backoff: Duration::ZERO }
    }

    fn run(mut self) {
        let mut pool = self.engine.pool.lock();
        while !pool.daemon.stop {
            if pool.daemon.watch && self.next_sweep.is_none() {
                let interval = (self.engine.settings.max_dirty_age / 2)
                    .max(MIN_SWEEP_INTERVAL)
                    .max(self.backoff);
                self.next_sweep = Instant::now().checked_add(interval);
            }
            let until_sweep =
                self.next_sweep.map(|at| at.saturating_duration_since(Instant::now()));
            // The sweep comes first, because writers that outrun the device never stop ordering writes.
            pool = if until_sweep.is_some_and(|left| left.is_zero()) && !cfg!(loom) {
                self.sweep(pool)
            } else if std::mem::take(&mut pool.daemon.write) {
                self.write_pool(pool)
            } else if pool.daemon.refill {
                self.refill(pool)
            } else {
                self.engine.work.wait(pool, until_sweep)
            };
        }
    }

    /// Takes one step towards the high watermark.
    fn refill(&mut self, mut pool: Locked<'a>) -> Locked<'a> {
        let marks = pool.marks;
        for _ in 0..REFILL_STEP {
            let modified = pool.count(Place::Modified);
            if modified >= marks.batch || pool.has_scheduled_batch() {
                return self.write_pool(pool);
            }
            if pool.has_evicted_enough() || !pool.evict(&self.engine.frames, None, false) {
                pool.daemon.refill = false;
                pool.daemon.write |= modified > 0 && pool.spare() < marks.low;
                break;
            }
        }
        drop(pool);
        self.engine.room.notify_all();
        self.engine.pool.lock()
    }

    fn write_pool(&mut self, mut pool: Locked<'a>) -> Locked<'a> {
        let (engine, batch) = (self.engine, pool.take_batch(&self.engine.frames));
        drop(pool);
        survive(|| engine.write_batch(batch, Writer::Daemon));
        engine.pool.lock()
    }

    /// Writes the pages that have been dirty too long, which is also how failed writes are retried.
    fn sweep(&mut self, mut pool: Locked<'a>) -> Locked<'a> {
        let engine = self.engine;
        pool.daemon.watch = false;
        pool.daemon.write |= pool.has_scheduled();
        let files: Vec<_> = pool.tenants().map(|tenant| tenant.file.clone()).collect();
        drop(pool);
        let (mut all_written, mut any_dirty) = (true, false);
        for file in files {
            let now = Instant::now();
            let old = file.dirty.lock().select(0..u64::MAX, |entry| {
                now.duration_since(entry.since) >= engine.settings.max_dirty_age
            });
            all_written &= survive(|| engine.write_pages(&file, &old, Writer::Daemon).is_ok());
            any_dirty |= file.dirty.lock().len() != 0;
        }
        self.backoff = if all_written {
            Duration::ZERO
        } else {
            (2 * self.backoff).clamp(FIRST_BACKOFF, MAX_BACKOFF)
        };
        self.next_sweep = None;
        let mut pool = engine.pool.lock();
        pool.daemon.watch |= any_dirty;
        pool
    }
}

/// A panic in a device or hook is a failed write, which `flush` will meet again and report.
fn survive(write: impl FnOnce() -> bool) -> bool {
    if cfg!(loom) { write() } else { catch_unwind(AssertUnwindSafe(write)).unwrap_or(false) }
}
