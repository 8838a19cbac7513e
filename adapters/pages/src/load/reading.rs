//! A load as a value: frames that are latched for consecutive pages, from their claim until they hold them.

use std::io::{self, IoSliceMut};

use super::context::Context;
use crate::error::{Error, Result};
use crate::file::{Backend, File, Pass};
use crate::frame::{Exclusive, Latch, State};
use crate::observe::Counter;
use crate::pool::Claim;
use crate::settings::transfer_limit;

/// One read may tie up one in this many of the frames that the file can use.
const WINDOW_DIVISOR: usize = 8;
/// How a page starts that nobody has asked for yet.
pub(super) const AHEAD: State = State::IDLE.or(State::AHEAD);

/// The most pages in one read of the file.
#[inline]
pub(super) fn window_limit(context: &Context, file: &File) -> usize {
    transfer_limit(
        file.extent.page_size(),
        context.pool.size().min(file.quota.usable()) / WINDOW_DIVISOR,
    )
}

/// Whether the page is on the device, and neither cached nor fenced.
pub(super) fn is_worth_loading(context: &Context, file: &File, page: u64) -> bool {
    page < file.extent.stored_pages()
        && context.frames.find(file.key(page)).is_none()
        && !is_fenced(file, page)
}

fn is_fenced(file: &File, page: u64) -> bool {
    file.fence.is_raised() && file.fence.obstacle(page, None).is_some()
}

/// Keeps a frame that was claimed for reading ahead, unless a truncation or discard has come between.
pub(super) fn confirm_ahead<'a>(
    context: &Context,
    file: &File,
    page: u64,
    latch: Exclusive<'a>,
) -> Option<Exclusive<'a>> {
    if !is_fenced(file, page) && latch.frame().holds(file.key(page)) {
        return Some(latch);
    }
    context.pool.abandon(latch);
    None
}

/// If this drops before it is finished, after an error or a panic, its frames are freed and their waiters try again.
pub(super) struct Load<'a> {
    context: &'a Context,
    file: &'a File,
    /// While it lasts the file cannot shrink or close.
    backend: Pass<'a, Backend>,
    page: u64,
    /// The frame of `page`, until the finish.
    first: Option<Exclusive<'a>>,
    /// The frames of the pages after it, which are read ahead.
    rest: Vec<Exclusive<'a>>,
}

impl<'a> Load<'a> {
    #[inline]
    pub(super) fn new(
        context: &'a Context,
        file: &'a File,
        backend: Pass<'a, Backend>,
        page: u64,
        first: Exclusive<'a>,
    ) -> Self {
        Self { context, file, backend, page, first: Some(first), rest: Vec::new() }
    }

    /// Adds the following pages, up to `window` in all, as far as they are missing and get frames without I/O. Returns
    /// how many it added.
    pub(super) fn extend(&mut self, window: usize) -> usize {
        let (context, file) = (self.context, self.file);
        let claim = |page| {
            let claim = is_worth_loading(context, file, page)
                .then(|| context.pool.claim(file, page, AHEAD))?;
            let Claim::Frame(latch) = claim else { return None };
            confirm_ahead(context, file, page, latch)
        };
        self.rest.extend((self.page + 1..).take(window - 1).map_while(claim));
        self.rest.len()
    }

    /// Reads on the calling thread, and finishes.
    #[inline(always)]
    pub(super) fn run(mut self) -> Result<Exclusive<'a>> {
        let mut outcome = self.read();
        // Trouble with a later page is not this caller's error.
        if outcome.is_err() && !self.rest.is_empty() {
            self.rest.drain(..).for_each(|latch| self.context.pool.abandon(latch));
            outcome = self.read();
        }
        self.finish(outcome)
    }

    /// Reads every page in one call. What lies past the device's end is zeros.
    #[inline(always)]
    fn read(&mut self) -> io::Result<()> {
        let (device, offset) = (self.backend.device(), self.file.extent.offset_of(self.page));
        let mut left = usize::try_from(self.file.extent.stored_len().saturating_sub(offset))
            .unwrap_or(usize::MAX);
        let mut stored = self.first.iter_mut().chain(&mut self.rest).filter_map(|latch| {
            let bytes = latch.bytes_mut();
            let (stored, beyond) = bytes.split_at_mut(left.min(bytes.len()));
            left -= stored.len();
            // Even an empty fill touches the next frame's memory.
            if !beyond.is_empty() {
                beyond.fill(0);
            }
            (!stored.is_empty()).then_some(stored)
        });
        let (count, outcome) = match (stored.next(), stored.next()) {
            (None, _) => return Ok(()),
            (Some(only), None) => (1, device.read_exact_at(only, offset)),
            (Some(first), Some(second)) => {
                let mut bufs: Vec<_> =
                    [first, second].into_iter().chain(stored).map(IoSliceMut::new).collect();
                (bufs.len(), device.read_exact_vectored_at(&mut bufs, offset))
            }
        };
        self.context.monitor.count(Counter::DeviceReads, 1);
        outcome.inspect(|()| self.context.monitor.count(Counter::PagesRead, count))
    }

    /// Verifies the pages, publishes those that were read ahead, and returns the first still latched.
    #[inline(always)]
    fn finish(mut self, outcome: io::Result<()>) -> Result<Exclusive<'a>> {
        let (page, file, backend) = (self.page, self.file, &self.backend);
        outcome.map_err(|error| Error::io(format!("read page {page}"), error))?;
        let verify = |page, latch: &mut Exclusive<'_>| match file.has_codec
            && page < file.extent.stored_pages()
        {
            true => backend.verify(page, latch.bytes_mut()),
            false => Ok(()),
        };
        self.first.iter_mut().try_for_each(|first| verify(page, first))?;
        // Each stays in the load while the codec runs, since that may panic.
        self.rest.reverse();
        let mut next = page;
        while let Some(latch) = self.rest.last_mut() {
            next += 1;
            let is_sound = verify(next, latch).is_ok();
            match self.rest.pop() {
                Some(latch) if is_sound => self.context.pool.release(latch),
                latch => latch.into_iter().for_each(|latch| self.context.pool.abandon(latch)),
            }
        }
        Ok(self.first.take().expect("a load has its first frame until it is finished"))
    }
}

impl Drop for Load<'_> {
    #[inline]
    fn drop(&mut self) {
        while let Some(latch) = self.rest.pop().or_else(|| self.first.take()) {
            self.context.pool.abandon(latch);
        }
    }
}
