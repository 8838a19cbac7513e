//! Reader-writer locks whose readers, while writes are rare, write only their own cache line.
//!
//! A shard that is mostly read turns *biased*. A reader then names the shard in its own lane instead of taking the
//! lock. A writer takes the lock, ends the bias, and waits until no lane names the shard. Each side stores, fences
//! and then loads, so at least one sees the other. The writer may give the bias back as it leaves.
//!
//! Dice and Kogan, "BRAVO: Biased Locking for Reader-Writer Locks", USENIX ATC 2019.
#![expect(unsafe_code, reason = "implements a lock")]

use alloc::boxed::Box;
use core::cell::UnsafeCell;
use core::ops::{Deref, DerefMut};
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

use lock_api::{RawRwLock, RwLock, RwLockReadGuard, RwLockWriteGuard};

use super::lanes::{Lane, Lanes, Padded, Tally, at_most_two_run, cores};
use super::primitives::{AccessProbe, AtomicBool, AtomicUsize, back_off, fence};
use super::traffic::Traffic;
use crate::collections::prefetch;

const NOT_READING: usize = 0;
/// Tries at a lock that outlast an insertion which misses the processor's cache.
const SPINS: usize = if cfg!(loom) { 1 } else { 100 };

/// One thread's state in one cache.
#[derive(Debug, Default)]
pub(super) struct Reader {
    /// The name of the shard that it reads without the lock.
    reading: AtomicUsize,
    pub(super) hits: Tally,
    pub(super) misses: Tally,
}

/// In this order, so that the start of the data comes in the lock's cache line.
#[repr(C)]
struct Cell<T, R> {
    lock: RwLock<R, ()>,
    /// Set under either lock with `Release`, which passes the last writer's changes on to the readers
    /// that `Acquire` it. Cleared under the exclusive lock.
    biased: AtomicBool,
    traffic: Traffic,
    probe: AccessProbe,
    data: UnsafeCell<T>,
}

impl<T, R> Cell<T, R> {
    /// Never `NOT_READING`.
    #[inline]
    fn name(&self) -> usize {
        core::ptr::from_ref(self).addr()
    }

    /// Starts to fetch the data, which another core may have written last, together with the lock.
    #[inline(always)]
    fn prefetch(&self) {
        const LINE: usize = 64;
        const MOST_LINES: usize = 12;
        for line in 1..size_of::<Self>().div_ceil(LINE).min(MOST_LINES) {
            prefetch(core::ptr::from_ref(self).wrapping_byte_add(line * LINE));
        }
    }
}

pub(super) struct Shards<T, R> {
    cells: Box<[Padded<Cell<T, R>>]>,
    readers: Lanes<Reader>,
}

// SAFETY: as for any reader-writer lock.
unsafe impl<T: Send + Sync, R: RawRwLock + Sync> Sync for Shards<T, R> {}

/// Shared access to a shard without its lock.
pub(super) struct Claim<'a, T> {
    data: &'a UnsafeCell<T>,
    pub(super) lane: Lane<'a, Reader>,
}

impl<T> Deref for Claim<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: the claim keeps writers out, once `try_claim` has returned it.
        unsafe { &*self.data.get() }
    }
}

/// `Release` puts the read before the changes of the writer that waits for it.
impl<T> Drop for Claim<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.lane.state.reading.store(NOT_READING, Release);
    }
}

impl<T, R: RawRwLock> Shards<T, R> {
    pub(super) fn new(shards: impl Iterator<Item = T>) -> Self {
        let cell = |data| {
            let lock = RwLock::new(());
            // A lock that makes its state at the first use, as loom's does, must do so before it is shared.
            lock.is_locked();
            Padded(Cell {
                lock,
                biased: AtomicBool::new(false),
                traffic: Traffic::default(),
                probe: AccessProbe::default(),
                data: UnsafeCell::new(data),
            })
        };
        Self { cells: shards.map(cell).collect(), readers: Lanes::default() }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.cells.len()
    }

    pub(super) fn readers(&self) -> impl Iterator<Item = &Reader> {
        self.readers.iter()
    }

    /// Runs a short `action` with shared access.
    #[inline(always)]
    pub(super) fn read<O>(&self, at: usize, action: impl FnOnce(&T, &Lane<'_, Reader>) -> O) -> O {
        if let Some(claim) = self.try_claim(at) {
            return action(&claim, &claim.lane);
        }
        let (cell, lane) = (&self.cells[at], self.readers.mine());
        self.read_locked(
            at,
            #[inline(always)]
            |data| {
                if cell.traffic.read_earns_bias(at_most_two_run) && lane.owned {
                    cell.biased.store(true, Release);
                }
                action(data, &lane)
            },
        )
    }

    /// Runs an `action` that may take long, so that writers sleep on the lock instead of polling a lane.
    #[inline(always)]
    pub(super) fn read_locked<O>(&self, at: usize, action: impl FnOnce(&T) -> O) -> O {
        let cell = &self.cells[at];
        let _locked = cell.lock.try_read().unwrap_or_else(|| self.wait_to_read(&cell.lock));
        cell.probe.read();
        // SAFETY: the lock keeps writers out until this function returns.
        action(unsafe { &*cell.data.get() })
    }

    /// With many shards for each core, a reader meets a writer by chance, and the lock would yield to the kernel just
    /// before the writer leaves. With few they meet all the time, and yielding lets each work in long turns.
    #[cold]
    fn wait_to_read<'a>(&self, lock: &'a RwLock<R, ()>) -> RwLockReadGuard<'a, R, ()> {
        let spins = if self.len() > 2 * cores() { SPINS } else { 0 };
        let retry = |_| {
            core::hint::spin_loop();
            lock.try_read()
        };
        (0..spins).find_map(retry).unwrap_or_else(|| lock.read())
    }

    /// Shared access for a short time, if the shard is biased and the thread has a lane.
    #[inline(always)]
    pub(super) fn try_claim(&self, at: usize) -> Option<Claim<'_, T>> {
        let (lane, cell) = (self.readers.owned()?, self.cells.get(at)?);
        // A lane holds one claim, so a read from within a read takes the lock.
        if !cell.biased.load(Relaxed) || lane.state.reading.load(Relaxed) != NOT_READING {
            return None;
        }
        // `Release`, since a writer that waits for the previous claim to end may see this one instead.
        lane.state.reading.store(cell.name(), Release);
        let claim = Claim { data: &cell.data, lane };
        fence(SeqCst);
        cell.biased.load(Acquire).then(|| {
            cell.probe.read();
            claim
        })
    }

    #[inline]
    pub(super) fn write(&self, at: usize) -> WriteGuard<'_, T, R> {
        let cell = &*self.cells[at];
        cell.prefetch();
        self.exclude_readers(at, cell.lock.write())
    }

    pub(super) fn try_write(&self, at: usize) -> Option<WriteGuard<'_, T, R>> {
        self.cells[at].lock.try_write().map(|locked| self.exclude_readers(at, locked))
    }

    #[inline]
    fn exclude_readers<'a>(
        &'a self,
        at: usize,
        locked: RwLockWriteGuard<'a, R, ()>,
    ) -> WriteGuard<'a, T, R> {
        let cell = &*self.cells[at];
        let was_biased = cell.biased.load(Relaxed);
        if was_biased {
            self.end_bias(at);
        }
        let restores_bias = cell.traffic.write_keeps_bias(was_biased, at_most_two_run);
        WriteGuard { cell, restores_bias, _locked: locked, _exclusive: core::marker::PhantomData }
    }

    #[inline]
    fn end_bias(&self, at: usize) {
        self.cells[at].biased.store(false, Relaxed);
        fence(SeqCst);
        for reader in self.readers.ever_owned() {
            let mut round = 0_u32;
            while reader.reading.load(Acquire) == self.cells[at].name() {
                back_off(round);
                round = round.saturating_add(1);
            }
        }
    }
}

pub(super) struct WriteGuard<'a, T, R: RawRwLock> {
    cell: &'a Cell<T, R>,
    restores_bias: bool,
    _locked: RwLockWriteGuard<'a, R, ()>,
    _exclusive: core::marker::PhantomData<&'a mut T>,
}

impl<T, R: RawRwLock> Drop for WriteGuard<'_, T, R> {
    #[inline]
    fn drop(&mut self) {
        if self.restores_bias {
            self.cell.biased.store(true, Release);
        }
    }
}

impl<T, R: RawRwLock> Deref for WriteGuard<'_, T, R> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: this guard has the lock, and the readers without it have left.
        unsafe { &*self.cell.data.get() }
    }
}

impl<T, R: RawRwLock> DerefMut for WriteGuard<'_, T, R> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        self.cell.probe.write();
        // SAFETY: as above, and the guard is borrowed exclusively.
        unsafe { &mut *self.cell.data.get() }
    }
}
