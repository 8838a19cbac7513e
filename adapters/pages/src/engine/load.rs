//! Reading pages from a device, on demand and ahead of it.

use std::io::IoSliceMut;
use std::sync::atomic::Ordering::Acquire;

use clockhand::internal::Allocator;

use super::room::Search;
use super::{Access, Counter, Engine, FileState, Fill, neighbours};
use crate::frame::{Exclusive, FrameId};
use crate::pool::{Place, Pool, Supply};
use crate::primitives::MutexGuard;
use crate::{Advice, Error, Result};

/// One read may tie up one in this many of the frames that the file can use.
const WINDOW_DIVISOR: usize = 8;

const HELD: &str = "a load has its latch until it ends";

/// A frame of the free pool for a missing page, and the lock that keeps both so.
pub(super) struct Vacancy<'a> {
    pub(super) pool: MutexGuard<'a, Pool>,
    pub(super) id: FrameId,
    /// Where the page belongs.
    pub(super) place: Place,
}

/// A frame that is published for a page, and latched until it holds it. If this drops, after an error or a panic,
/// the frame is freed, and its waiters try again.
struct Loading<'a> {
    engine: &'a Engine,
    latch: Option<Exclusive<'a>>,
}

impl<'a> Loading<'a> {
    #[inline]
    fn new(engine: &'a Engine, latch: Exclusive<'a>) -> Self {
        Self { engine, latch: Some(latch) }
    }

    #[inline]
    fn bytes(&mut self) -> &mut [u8] {
        self.latch.as_mut().expect(HELD).bytes_mut()
    }

    #[inline]
    fn finish(mut self) -> Exclusive<'a> {
        self.latch.take().expect(HELD)
    }
}

impl Drop for Loading<'_> {
    #[inline]
    fn drop(&mut self) {
        if let Some(latch) = self.latch.take() {
            self.engine.abandon(latch);
        }
    }
}

impl Engine {
    /// Loads a missed page, with whatever should be read ahead in the same call. The steps down to
    /// the device are inlined, because each return after a system call is mispredicted.
    #[inline(always)]
    pub(super) fn load_on_demand<'a>(
        &'a self,
        Vacancy { mut pool, id, place }: Vacancy<'a>,
        file: &FileState,
        page: u64,
        access: Access,
    ) -> Result<Exclusive<'a>> {
        let first = pool.assign(&self.frames, id, file.owner, file.key(page), place);
        self.count(Counter::Misses, 1);
        if self.settings.allocator == Allocator::Proportional {
            self.follow_size(&mut pool, file);
        }
        let usable = pool.usable_frames(file.owner);
        let limit = || self.window_limit(usable);
        let tenant = pool.at(file.owner);
        tenant.misses += 1;
        self.monitor.note_miss(tenant.misses);
        let (window, in_stream) = match tenant.advice {
            _ if access.fill == Fill::Skip => (1, false),
            Advice::Sequential => (limit(), false),
            Advice::Normal if self.settings.read_ahead => {
                (tenant.streams.on_miss(page, access.span as usize, limit), true)
            }
            _ => (limit().min(access.span as usize), false),
        };
        if window > 1 {
            return self.load_window(pool, file, page, first, window, in_stream);
        }
        self.order_refill(&mut pool);
        pool.look_ahead(&self.frames);
        drop(pool);
        match access.fill {
            Fill::Skip => Ok(first),
            Fill::Read => self.load_alone(file, page, first),
        }
    }

    /// Loads `page` into `first`, and as much of the rest of its window as gets frames.
    #[inline(never)]
    fn load_window<'a>(
        &'a self,
        mut pool: MutexGuard<'a, Pool>,
        file: &FileState,
        page: u64,
        first: Exclusive<'a>,
        window: usize,
        in_stream: bool,
    ) -> Result<Exclusive<'a>> {
        let rest = self.assign_following(&mut pool, file, page, window);
        if in_stream {
            pool.at(file.owner).streams.on_load(rest.len());
        }
        self.order_refill(&mut pool);
        drop(pool);
        self.load_run(file, page, first, rest)
    }

    /// Loads those of `pages` that are missing, neighbours in one call. They must be sorted.
    pub(crate) fn prefetch(&self, file: &FileState, mut pages: &[u64]) -> Result<()> {
        let mut search = Search::new(self, false);
        let mut pool = self.pool.lock();
        while let Some(&page) = pages.first() {
            pool.tenant(file)?;
            if !self.is_worth_loading(&mut pool, file, page) {
                pages = &pages[1..];
                continue;
            }
            let id = match pool.supply(&self.frames, Some(file.owner), None) {
                Supply::Frame(id) => id,
                shortage => {
                    let Some(relocked) = search.resolve(pool, shortage)? else { return Ok(()) };
                    pool = relocked;
                    continue;
                }
            };
            let window = neighbours(pages, self.window_limit(pool.usable_frames(file.owner)));
            let first = self.assign_ahead(&mut pool, file, page, id);
            let rest = self.assign_following(&mut pool, file, page, window);
            self.order_refill(&mut pool);
            drop(pool);
            pages = &pages[1 + rest.len()..];
            self.release_exclusive(self.load_run(file, page, first, rest)?);
            pool = self.pool.lock();
        }
        Ok(())
    }

    #[inline]
    fn window_limit(&self, usable_frames: usize) -> usize {
        self.transfer_limit(usable_frames, WINDOW_DIVISOR)
    }

    fn is_worth_loading(&self, pool: &mut Pool, file: &FileState, page: u64) -> bool {
        page < self.pages_in(file.device_len.load(Acquire))
            && !pool.at(file.owner).fence.contains(&page)
            && self.frames.find(file.key(page)).is_none()
    }

    fn assign_ahead<'a>(
        &'a self,
        pool: &mut Pool,
        file: &FileState,
        page: u64,
        id: FrameId,
    ) -> Exclusive<'a> {
        let latch = pool.assign(&self.frames, id, file.owner, file.key(page), Place::Ahead);
        self.monitor.stamp(latch.frame());
        latch
    }

    /// Frames for the rest of a window that begins at `page`, as far as they come without I/O.
    #[inline]
    fn assign_following<'a>(
        &'a self,
        pool: &mut Pool,
        file: &FileState,
        page: u64,
        window: usize,
    ) -> Vec<Exclusive<'a>> {
        let mut latches = Vec::new();
        for next in (page + 1..).take(window - 1) {
            if !self.is_worth_loading(pool, file, next) {
                break;
            }
            let Supply::Frame(id) = pool.supply(&self.frames, Some(file.owner), None) else {
                break;
            };
            latches.push(self.assign_ahead(pool, file, next, id));
        }
        latches
    }

    /// Fills one frame.
    #[inline(always)]
    fn load_alone<'a>(
        &'a self,
        file: &FileState,
        page: u64,
        latch: Exclusive<'a>,
    ) -> Result<Exclusive<'a>> {
        let mut loading = Loading::new(self, latch);
        self.read_device(file, page, std::iter::once(loading.bytes()))?;
        self.verify(file, page, loading.bytes())?;
        Ok(loading.finish())
    }

    /// Fills the frames of consecutive pages, and returns the first. Trouble with a later page is not this
    /// caller's error.
    fn load_run<'a>(
        &'a self,
        file: &FileState,
        page: u64,
        first: Exclusive<'a>,
        rest: Vec<Exclusive<'a>>,
    ) -> Result<Exclusive<'a>> {
        if rest.is_empty() {
            return self.load_alone(file, page, first);
        }
        let mut first = Loading::new(self, first);
        let mut rest: Vec<_> = rest.into_iter().map(|latch| Loading::new(self, latch)).collect();
        let pages = std::iter::once(&mut first).chain(&mut rest).map(Loading::bytes);
        if self.read_device(file, page, pages).is_err() {
            drop(rest);
            return self.load_alone(file, page, first.finish());
        }
        self.verify(file, page, first.bytes())?;
        for (next, mut loading) in (page + 1..).zip(rest) {
            if self.verify(file, next, loading.bytes()).is_ok() {
                self.release_exclusive(loading.finish());
            }
        }
        Ok(first.finish())
    }

    #[inline(always)]
    fn verify(&self, file: &FileState, page: u64, bytes: &mut [u8]) -> Result<()> {
        match &file.codec {
            Some(codec) if page < self.pages_in(file.device_len.load(Acquire)) => {
                codec.verify(page, bytes).map_err(|reason| Error::Corrupt { page, reason })
            }
            _ => Ok(()),
        }
    }

    /// Reads consecutive pages in one call. What lies past the device's end is zeros.
    #[inline(always)]
    fn read_device<'b>(
        &self,
        file: &FileState,
        page: u64,
        pages: impl Iterator<Item = &'b mut [u8]>,
    ) -> Result<()> {
        let device = file.device.read();
        let Some(device) = device.as_ref() else { return Err(Error::Closed) };
        let offset = page * self.page_size() as u64;
        let mut left = usize::try_from(file.device_len.load(Acquire).saturating_sub(offset))
            .unwrap_or(usize::MAX);
        let mut stored = pages.filter_map(|bytes| {
            let (stored, beyond) = bytes.split_at_mut(left.min(bytes.len()));
            left -= stored.len();
            // Even an empty fill touches the next frame's memory.
            if !beyond.is_empty() {
                beyond.fill(0);
            }
            (!stored.is_empty()).then_some(stored)
        });
        // Found first, because little is left in the processor's nearest cache after a system call.
        let counts = self.counts();
        let (count, outcome) = match (stored.next(), stored.next()) {
            (None, _) => return Ok(()),
            (Some(only), None) => (1, device.read_exact_at(only, offset)),
            (Some(first), Some(second)) => {
                let mut bufs: Vec<_> =
                    [first, second].into_iter().chain(stored).map(IoSliceMut::new).collect();
                (bufs.len(), device.read_exact_vectored_at(&mut bufs, offset))
            }
        };
        counts(Counter::DeviceReads, 1);
        outcome.map_err(|error| Error::io(format!("read page {page}"), error))?;
        counts(Counter::PagesRead, count);
        Ok(())
    }

    /// Frees a frame whose page did not load.
    #[cold]
    pub(super) fn abandon(&self, latch: Exclusive<'_>) {
        let mut pool = self.pool.lock();
        // A close may have dropped the page already.
        if pool.place(latch.frame().id()) != Place::Orphan {
            pool.drop_page(&self.frames, latch.frame().id());
        }
        drop(pool);
        self.release_exclusive(latch);
    }
}
