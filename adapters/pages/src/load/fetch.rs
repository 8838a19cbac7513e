//! Getting a latch on the calling thread: the plain hit, and a request that blocks.

use std::sync::Arc;

use super::context::Context;
use super::pacing::{Pacer, is_paced};
use super::prefetch::load_now;
use super::request::{Access, Request, Step};
use crate::error::{Error, Result};
use crate::file::File;
use crate::frame::{Exclusive, Frame, Frames, Latch, PageKey, State};
use crate::observe::Counter;
use crate::wait::now;

/// With any of these, a hit has more to do than to take its latch.
const NOT_PLAIN: State =
    State::VACANT.or(State::IDLE).or(State::SCANNED).or(State::FENCED).or(State::POISONED);

/// The usual hit: no lock, no walk along a chain, and one atomic operation on the frame's own cache line. `None`
/// leaves the request to [`fetch`].
///
/// A hit mostly waits for memory, and the processor waits for as many hits at once as fit its window of
/// instructions. So this is short and inlined, and settles what it can before it reads the page table.
#[inline(always)]
pub(crate) fn plain_hit<'a, L: Latch<'a>>(context: &'a Context, key: PageKey) -> Option<L> {
    let counts = context.monitor.plain_counts()?;
    let frames = &*context.frames;
    let latch = latch_plainly(context, frames, key, frames.find_first(key)?)?;
    counts.add(Counter::Hits, 1);
    Some(latch)
}

/// Latches a frame in which `key` was found and tells the policy, unless anything at all stands in the way.
#[inline(always)]
fn latch_plainly<'a, L: Latch<'a>>(
    context: &'a Context,
    frames: &Frames,
    key: PageKey,
    frame: Frame<'a>,
) -> Option<L> {
    let (latch, _) = L::try_take(frame, NOT_PLAIN | L::YIELDS_TO, |state| state).ok()?;
    // The frame may have changed pages between the look-up and the latch.
    if !frame.holds(key) {
        std::hint::cold_path();
        context.pool.release(latch);
        return None;
    }
    if !frames.note_hit(frame) {
        std::hint::cold_path();
        context.pool.buffer_hit(frame.id());
    }
    Some(latch)
}

/// A hit that needs no waiting and no word to the pool, wherever the page is in its chain.
#[inline]
pub(super) fn hit<'a, L: Latch<'a>>(context: &'a Context, file: &File, page: u64) -> Option<L> {
    let key = file.key(page);
    let latch = latch_plainly(context, &context.frames, key, context.frames.find(key)?)?;
    context.monitor.count(Counter::Hits, 1);
    context.monitor.observe(&context.pool, file, page, L::WRITES);
    Some(latch)
}

/// A latch on the page, whatever that takes. `None` only if `access` does not wait.
#[inline(never)]
pub(crate) fn fetch<'a, L: Latch<'a>>(
    context: &'a Context,
    file: &'a Arc<File>,
    page: u64,
    access: Access,
) -> Result<Option<L>> {
    match hit(context, file, page) {
        None => drive(context, file, page, access),
        latch => Ok(latch),
    }
}

/// A latch on the page if it is in memory and nobody stands in the way. It neither waits nor reads.
pub(crate) fn fetch_cached<'a, L: Latch<'a>>(
    context: &'a Context,
    file: &'a Arc<File>,
    page: u64,
) -> Option<L> {
    hit(context, file, page)
        .or_else(|| Request::new(context, file, page, Access::TRY).latch_if_resident())
}

#[inline(never)]
fn drive<'a, L: Latch<'a>>(
    context: &'a Context,
    file: &'a Arc<File>,
    page: u64,
    access: Access,
) -> Result<Option<L>> {
    let mut request = Request::new(context, file, page, access);
    loop {
        match request.step()? {
            Step::Done(latch) => return Ok(Some(latch)),
            Step::Load(load) => return Ok(Some(request.finish(load.run()?))),
            Step::Wait(wait) => wait.block(),
            // Only a hint: a page that cannot be read now is reported when it is asked for.
            Step::Resume(pages) => drop(load_now(context, file, &pages)),
            Step::Busy => return Ok(None),
        }
    }
}

/// The exclusive latch on the page, which is now dirty, in a file at least `end` long.
#[inline]
pub(crate) fn fetch_for_write<'a>(
    context: &'a Context,
    file: &'a Arc<File>,
    page: u64,
    access: Access,
    end: u64,
) -> Result<Option<Exclusive<'a>>> {
    file.check_writable()?;
    if is_paced(context, file) && !Pacer::new(context, file, page).block(access.waits)? {
        return Ok(None);
    }
    let latch = match plain_hit(context, file.key(page)) {
        None => fetch(context, file, page, access)?,
        latch => latch,
    };
    let Some(latch) = latch else { return Ok(None) };
    let latch = begin_write(context, file, page, latch, end)?;
    if access.overwrites && latch.frame().state().has(State::POISONED) {
        latch.frame().clear(State::POISONED);
    }
    Ok(Some(latch))
}

/// Makes the page dirty, and the file at least `end` long. It fails, and gives the latch up, if the file is closing.
#[inline]
pub(super) fn begin_write<'a>(
    context: &Context,
    file: &Arc<File>,
    page: u64,
    latch: Exclusive<'a>,
    end: u64,
) -> Result<Exclusive<'a>> {
    let frame = latch.frame();
    // Writeback cannot clear `DIRTY` under this latch. It can clear `WRITING`, and then it either sees
    // `DIRTY` and keeps the entry, or removes it under the lock before `list` can add it. If it fails, it
    // turns `WRITING` into `DIRTY`, perhaps between these two looks.
    let is_listed =
        frame.state().has(State::DIRTY) || frame.set(State::DIRTY).has(State::UNWRITTEN);
    // A close that these checks miss has yet to flush this page, and will wait for the latch.
    if is_listed && file.is_closing() {
        context.pool.release(latch);
    } else if is_listed || list(context, file, page, frame) {
        file.extent.grow(end);
        return Ok(latch);
    } else {
        // The page is clean, or was never read, so the frame must not keep it.
        context.pool.abandon(latch);
    }
    Err(Error::Closed)
}

fn list(context: &Context, file: &Arc<File>, page: u64, frame: Frame<'_>) -> bool {
    let (since, mut dirty) = (now(), file.dirty.lock());
    if file.is_closing() {
        return false;
    }
    let needs_watch = dirty.add(page, frame.id(), since);
    drop(dirty);
    if let Some(daemon) = context.daemon.as_ref().filter(|_| needs_watch) {
        daemon.watch(file.clone());
    }
    true
}
