//! What a caller does when the pool has no frame for it.

use std::time::Duration;

use super::context::Context;
use crate::error::{Error, Result};
use crate::observe::Counter;
use crate::pool::{Cause, Shortage};
use crate::wait::{Patience, Wait};
use crate::writeback::Origin;

/// What to do about a shortage.
pub(super) enum Remedy<'a> {
    Retry,
    Wait(Wait<'a>),
    /// It would have to wait, and may not.
    GiveUp,
}

/// One caller's attempts to get a frame.
#[derive(Default)]
pub(crate) struct Search {
    patience: Patience,
    progress: u64,
    has_probed: bool,
}

impl Search {
    /// Deals with a shortage, and blocks if that is what it takes.
    pub(crate) fn overcome(&mut self, context: &Context, shortage: Shortage<'_>) -> Result<()> {
        if let Remedy::Wait(wait) = self.resolve(context, shortage, true)? {
            wait.block();
        }
        Ok(())
    }

    /// It writes dirty victims itself if there is no daemon to do so, or if the caller may not wait for it.
    pub(super) fn resolve<'a>(
        &mut self,
        context: &Context,
        Shortage { cause, wait }: Shortage<'a>,
        may_wait: bool,
    ) -> Result<Remedy<'a>> {
        let (counter, wait) = match cause {
            Cause::Paused => return Ok(Remedy::Retry),
            Cause::Policy(error) => return Err(error),
            Cause::Unwritten(files) => match context.daemon.as_ref().filter(|_| may_wait) {
                Some(daemon) => {
                    files.into_iter().for_each(|file| daemon.write_victims(file));
                    (Counter::WritebackWaits, wait)
                }
                None => {
                    files
                        .iter()
                        .for_each(|file| context.writer.write_victims(file, Origin::Caller));
                    return Ok(Remedy::Retry);
                }
            },
            Cause::InFlight => (Counter::WritebackWaits, wait),
            Cause::Stuck { failure: Some(_), .. } if !self.has_probed => {
                self.has_probed = true;
                context.pool.probe_failed();
                return Ok(Remedy::Retry);
            }
            // Pinned frames may yet come free, so the failure is not the last word while there are any.
            Cause::Stuck { failure: Some(error), any_pinned: false, .. } => return Err(error),
            Cause::Stuck { .. } | Cause::Reserved(_) if !may_wait => return Ok(Remedy::GiveUp),
            Cause::Stuck { progress, failure, .. } => {
                let waited = context.settings().wait_limit;
                let left = self
                    .time_left(context, progress)
                    .ok_or_else(|| failure.unwrap_or(Error::NoFrames { waited, reserved: 0 }))?;
                (Counter::FrameWaits, wait.at_most(left))
            }
            Cause::Reserved(reserved) => {
                return Err(Error::NoFrames { waited: Duration::ZERO, reserved });
            }
        };
        if !may_wait {
            return Ok(Remedy::GiveUp);
        }
        context.monitor.count(counter, 1);
        Ok(Remedy::Wait(wait))
    }

    /// The limit is on time in which nothing moves: frames that change hands or are loading are not stuck.
    fn time_left(&mut self, context: &Context, progress: u64) -> Option<Duration> {
        let limit = context.settings().wait_limit;
        if std::mem::replace(&mut self.progress, progress) != progress
            || self.patience.left_of(limit).is_none() && context.pool.is_any_parked_loading()
        {
            self.patience.restart();
        }
        self.patience.left_of(limit)
    }
}
