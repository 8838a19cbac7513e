//! Getting a latch on the calling thread: the plain hit, and a request that blocks.

use std::sync::Arc;

use super::context::Context;
use super::prefetch::load_now;
use super::request::{Access, Request, Step};
use crate::error::Result;
use crate::file::File;
use crate::frame::{Frame, Frames, Latch, PageKey, State};
use crate::observe::Counter;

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

/// The same as `fetch`, with no attempt at a plain hit.
#[inline(never)]
pub(super) fn drive<'a, L: Latch<'a>>(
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
