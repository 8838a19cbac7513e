//! The ways to an exclusive latch on a dirty page. Each waits for room among the dirty pages, takes the latch, and then
//! lists the page as dirty.

use std::sync::Arc;

use super::context::Context;
use super::fetch::{drive, fetch, plain_hit};
use super::pacing::{Pacer, is_paced};
use super::request::Access;
use crate::error::{Error, Result};
use crate::file::File;
use crate::frame::{Attempt, Contender, Exclusive, Frame, Latch, State, Upgradable};
use crate::observe::Counter;
use crate::wait::{back_off, now};

/// False if the write would have to wait, and may not.
#[inline]
fn pace(context: &Context, file: &Arc<File>, page: u64, may_wait: bool) -> Result<bool> {
    file.check_writable()?;
    Ok(!is_paced(context, file) || Pacer::new(context, file, page).block(may_wait)?)
}

#[inline]
fn latch<'a>(
    context: &'a Context,
    file: &'a Arc<File>,
    page: u64,
    access: Access,
) -> Result<Option<Exclusive<'a>>> {
    if !pace(context, file, page, access.waits)? {
        return Ok(None);
    }
    match plain_hit(context, file.key(page)) {
        None => fetch(context, file, page, access),
        latch => Ok(latch),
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
    let Some(latch) = latch(context, file, page, access)? else { return Ok(None) };
    let latch = begin_write(context, file, page, latch, end)?;
    if access.overwrites && latch.frame().state().has(State::POISONED) {
        latch.frame().clear(State::POISONED | State::UNLOGGED);
    }
    Ok(Some(latch))
}

/// The same for a page that must lie wholly within the file.
pub(crate) fn fetch_existing_for_write<'a>(
    context: &'a Context,
    file: &'a Arc<File>,
    page: u64,
) -> Result<Exclusive<'a>> {
    let exists = || file.extent.end_of(page).is_ok_and(|end| end <= file.extent.len());
    file.check_writable()?;
    if exists()
        && let Some(latch) = latch(context, file, page, Access::WAIT)?
    {
        // A shrink may have come between, but none can cut a page that is latched.
        if exists() {
            return make_dirty(context, file, page, latch);
        }
        give_up(context, file, page, latch);
    }
    Err(file.extent.past_end(page))
}

/// The same for the first page past the end. The file grows under that page's latch, so nobody else can have the page
/// first, and a failure leaves the length alone.
pub(crate) fn append<'a>(context: &'a Context, file: &'a Arc<File>) -> Result<Exclusive<'a>> {
    pace(context, file, u64::MAX, true)?;
    loop {
        let page = file.extent.pages();
        let end = file.extent.end_of(page)?;
        let latch = match drive(context, file, page, Access { appends: true, ..Access::WAIT }) {
            Ok(Some(latch)) => latch,
            Err(error) if file.extent.pages() == page => return Err(error),
            // Another thread has the page, and what it did to it is not this caller's concern.
            _ => continue,
        };
        if file.extent.pages() != page {
            give_up(context, file, page, latch);
            continue;
        }
        let latch = make_dirty(context, file, page, latch)?;
        if file.extent.append(page, end) {
            return Ok(latch);
        }
        // A write further on has just made the page part of the file. It is zeros there, as it is here.
        context.pool.release(latch);
    }
}

/// Exchanges the latch for the exclusive one, and makes its page dirty. After an error it may be gone all the same.
pub(crate) fn upgrade<'a>(
    context: &'a Context,
    file: &Arc<File>,
    page: u64,
    latch: &mut Option<Upgradable<'a>>,
) -> Result<Exclusive<'a>> {
    let end = file.extent.end_of(page)?;
    pace(context, file, page, true)?;
    let mut contender = Contender::new(&context.frames, context.settings(), file.key(page));
    for round in 0_u32.. {
        // Only a close takes the page of a frame that is pinned.
        file.check_open()?;
        match contender.attempt_upgrade(latch)? {
            Attempt::Latched(latch, _) => {
                // It counts as a second request, as it would in a replay of the trace.
                context.monitor.count(Counter::Hits, 1);
                context.monitor.observe(&context.pool, file, page, true);
                if !context.frames.note_hit(latch.frame()) {
                    context.pool.buffer_hit(latch.frame().id());
                }
                return begin_write(context, file, page, latch, end);
            }
            Attempt::Wait(wait) => {
                context.monitor.count(Counter::LatchWaits, 1);
                wait.block();
            }
            Attempt::Retry | Attempt::Busy => back_off(round),
        }
    }
    unreachable!("each round is another thread's progress")
}

/// Gives up a latch that was taken for a write and not used. A page past the end must not stay, or it could be read.
pub(super) fn give_up(context: &Context, file: &File, page: u64, latch: Exclusive<'_>) {
    if page >= file.extent.pages() && !latch.frame().state().has(State::UNWRITTEN) {
        context.pool.abandon(latch);
    } else {
        context.pool.release(latch);
    }
}

/// Makes the page dirty, and the file at least `end` long.
#[inline]
pub(super) fn begin_write<'a>(
    context: &Context,
    file: &Arc<File>,
    page: u64,
    latch: Exclusive<'a>,
    end: u64,
) -> Result<Exclusive<'a>> {
    make_dirty(context, file, page, latch).inspect(|_| _ = file.extent.grow(end))
}

/// Makes the page dirty. It fails, and gives the latch up, if the file is closing.
#[inline]
fn make_dirty<'a>(
    context: &Context,
    file: &Arc<File>,
    page: u64,
    latch: Exclusive<'a>,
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
