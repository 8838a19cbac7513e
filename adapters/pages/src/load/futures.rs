//! Getting a latch as a task. It drives the same [`Request`] as a thread does, and hands its loads to the queue.
//!
//! No latch is held across an `await`, so a future that is dropped, leaked or never polled again keeps nobody from a
//! page. A load publishes its page by itself. The future only keeps that page from being evicted until it gets there.

use std::sync::Arc;

use super::context::Context;
use super::fetch::hit;
use super::pacing::{Pacer, is_paced, room};
use super::prefetch::load_soon;
use super::queued::{QueuedLoad, first_failure};
use super::request::{Access, Request, Step};
use super::writing::{begin_write, give_up};
use crate::error::Result;
use crate::file::File;
use crate::frame::{Exclusive, Latch, State};
use crate::wait::{Results, Wait, doze};

async fn sleep(context: &Context, wait: Wait<'_>) {
    match context.daemon {
        Some(_) => context.pool.alarms().sleep(wait).await,
        None => doze(wait).await,
    }
}

pub(crate) async fn fetch_async<'a, L: Latch<'a>>(
    context: &'a Context,
    file: &'a Arc<File>,
    page: u64,
) -> Result<L> {
    if let Some(latch) = hit(context, file, page) {
        return Ok(latch);
    }
    let mut request = Request::new(
        context,
        file,
        page,
        Access { is_queued: context.daemon.is_some(), ..Access::WAIT },
    );
    let mut _reservation = None;
    loop {
        let pause = match request.step()? {
            Step::Done(latch) => return Ok(latch),
            Step::Load(load) if context.daemon.is_none() => return Ok(request.finish(load.run()?)),
            Step::Load(load) if load.needs_device() => {
                let results = Results::default();
                _reservation = Some(load.reserve());
                file.queue.submit([QueuedLoad::boxed(
                    context,
                    file,
                    load,
                    Some(results.promise()),
                )]);
                Ok(results)
            }
            Step::Load(load) => return Ok(request.finish(load.zero()?)),
            Step::Wait(wait) => Err(wait),
            Step::Resume(pages) => {
                // Only a hint: if the file has closed, the next step says so.
                let _ = load_soon(context, file, &pages);
                continue;
            }
            Step::Busy => unreachable!("the request may wait"),
        };
        match pause {
            Ok(results) => first_failure(results.gather().await)?,
            Err(wait) => sleep(context, wait).await,
        }
    }
}

/// The exclusive latch on the page, which is now dirty, in a file that reaches its end.
pub(crate) async fn fetch_for_write_async<'a>(
    context: &'a Context,
    file: &'a Arc<File>,
    page: u64,
) -> Result<Exclusive<'a>> {
    let end = file.extent.end_of(page)?;
    file.check_writable()?;
    loop {
        if is_paced(context, file) {
            let mut pacer = Pacer::new(context, file, page);
            while let Some(wait) = pacer.step()? {
                sleep(context, wait).await;
            }
        }
        // One that is let through without room is excused, because waiting would not help.
        let is_excused = context.daemon.is_none() || room(context, file) == 0;
        let latch: Exclusive<'a> = fetch_async(context, file, page).await?;
        // Any number of other tasks may have taken the room while this one waited for its page.
        if is_excused || room(context, file) > 0 || latch.frame().state().has(State::UNWRITTEN) {
            return begin_write(context, file, page, latch, end);
        }
        give_up(context, file, page, latch);
    }
}
