//! Dropping a file's pages: by truncating it, discarding them, or closing it.
//!
//! All three go the same way. First a fence clears the pages of guards, or a close stops all writes and loads.
//! Then they are *doomed*, so that writeback
//! forgets them instead of writing them. Then their frames are freed, a slice at a time.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use super::clearance::Clearance;
use crate::error::{Error, Result};
use crate::file::{ALL_PAGES, File, Reshaping, check_len};
use crate::frame::{Exclusive, Latch, State};
use crate::load::Context;
use crate::wait::back_off;
use crate::writeback::{Origin, flush};

pub(crate) fn set_len(context: &Context, file: &File, len: u64) -> Result<()> {
    check_len(Some(len))?;
    if file.has_codec {
        file.extent.check_whole_pages(len)?;
    }
    if file.grow(len)? {
        return Ok(());
    }
    let _reshaping = file.reshape();
    // Another shrink may have come first.
    if file.grow(len)? {
        return Ok(());
    }
    let page_size = file.extent.page_size() as u64;
    let (cut_page, gone) = (len / page_size, file.extent.pages_in(len)..u64::MAX);
    let _clearance = Clearance::obtain(&context.pool, file, cut_page..u64::MAX)?;
    let mut shut = file.backend.shut();
    file.extent.shrink(shut.value().as_ref().ok_or(Error::Closed)?.device(), len)?;
    file.dirty.lock().doom(gone.clone());
    zero_tail(context, file, cut_page..gone.start, (len % page_size) as usize)?;
    drop(shut);
    drop_doomed(context, file, gone)
}

/// Zeros all but the `kept` bytes of the page that a shrink cuts, if there is one and it is resident.
fn zero_tail(context: &Context, file: &File, page: Range<u64>, kept: usize) -> Result<()> {
    // The page is fenced and no write is under way, so a request that has latched it is about to give it up. But that
    // request may need the pool's lock first.
    for round in 0.. {
        let mut is_done = true;
        context.pool.for_each_frame(file, page.clone(), |frame| {
            match Exclusive::try_take(frame, State::NONE, |state| state) {
                Ok((mut latch, _)) => {
                    latch.bytes_mut()[kept..].fill(0);
                    context.frames.wake(frame, latch.release());
                }
                Err(_) => is_done = false,
            }
        })?;
        if is_done {
            break;
        }
        back_off(round);
    }
    Ok(())
}

pub(crate) fn discard(context: &Context, file: &File, pages: Range<u64>) -> Result<()> {
    let _reshaping = file.reshape();
    let _clearance = Clearance::obtain(&context.pool, file, pages.clone())?;
    file.dirty.lock().doom(pages.clone());
    drop_doomed(context, file, pages)
}

fn drop_doomed(context: &Context, file: &File, pages: Range<u64>) -> Result<()> {
    file.dirty.forget_doomed(&context.frames);
    context.pool.drop_pages(file, pages)
}

/// What a close does if its flush fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Closing {
    /// The file stays open.
    Careful,
    /// It gives up what it could not write.
    Forced,
    /// The same, and it swallows a panic: the last handle is being dropped, perhaps by a thread that is unwinding.
    Last,
}

pub(crate) fn close(context: &Context, file: &File, closing: Closing) -> Result<()> {
    let mut reshaping = file.reshape();
    if let Some(verdict) = reshaping.verdict() {
        return verdict;
    }
    reshaping.begin_close();
    let origin = if closing == Closing::Last { Origin::LastFlush } else { Origin::Flush };
    let flush = || flush(&context.writer, file, ALL_PAGES, origin, closing != Closing::Careful);
    let flushed = match closing {
        Closing::Last if !cfg!(loom) => {
            catch_unwind(AssertUnwindSafe(flush)).unwrap_or(Err(Error::Closed))
        }
        _ => flush(),
    };
    if flushed.is_ok() || closing != Closing::Careful {
        detach(context, file, reshaping, &flushed);
    }
    flushed
}

fn detach(context: &Context, file: &File, mut reshaping: Reshaping<'_>, outcome: &Result<()>) {
    reshaping.finish_close(outcome);
    let mut shut = file.backend.shut();
    let backend = shut.value().take();
    file.dirty.lock().doom(ALL_PAGES);
    drop(shut);
    drop_doomed(context, file, ALL_PAGES).expect("only this close detaches the file");
    context.pool.detach(file);
    context.daemon.iter().for_each(|daemon| daemon.forget(file));
    // The user's code runs last, when a panic in it can leave nothing behind.
    drop(reshaping);
    drop(backend);
}
