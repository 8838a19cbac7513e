//! One pass of a trace through a real page cache.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use clockhand::{internal::mix, policy::AnyPolicy};
use clockhand_pages::device::{Model, ModelDevice};
use clockhand_pages::{Builder, FileOptions, PagedFile, Stats};
use clockhand_sim::{Trace, internal::Request};
use futures_executor::block_on;
use futures_util::{TryStreamExt, stream};
use indicatif::ProgressBar;

use super::{content, scratch::Scratch};
use crate::progress;

/// Threads take turns at this many requests, so that each sees runs of the trace.
const TURN: u64 = 64;

pub(super) struct Load<'a> {
    pub(super) trace: &'a Trace,
    pub(super) scratch: &'a Scratch,
    pub(super) model: Model,
    pub(super) writes: f64,
    pub(super) threads: u64,
    pub(super) queue_depth: usize,
}

pub(super) struct Run {
    pub(super) trace: String,
    pub(super) policy: String,
    pub(super) requests: u64,
    /// With the last flush.
    pub(super) stats: Stats,
    pub(super) modelled: Duration,
    /// Without the last flush.
    pub(super) elapsed: Duration,
}

impl Load<'_> {
    pub(super) fn run(&self, builder: Builder, policy: &AnyPolicy) -> Result<Run> {
        let cache = builder.policy(policy.clone()).build()?;
        let device = Arc::new(ModelDevice::new(self.scratch.device.clone(), self.model));
        let options = match self.queue_depth {
            1 => FileOptions::new(),
            depth => FileOptions::new().queue_depth(depth.saturating_mul(self.threads as usize)),
        };
        let file = cache.attach_with(device.clone(), options)?;
        let bar =
            progress::requests(&format!("replaying under {policy}"), Some(self.trace.replay_len()));
        let started = Instant::now();
        std::thread::scope(|scope| {
            let (file, bar) = (&file, &bar);
            let spawn = |thread| {
                std::thread::Builder::new()
                    .spawn_scoped(scope, move || self.serve(file, thread, bar))
            };
            let threads = (0..self.threads)
                .map(spawn)
                .collect::<Result<Vec<_>, _>>()
                .context("cannot start a thread")?;
            threads.into_iter().try_for_each(|thread| {
                thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })
        .with_context(|| format!("under {policy}"))?;
        let elapsed = started.elapsed();
        file.close()?;
        self.scratch.check().with_context(|| format!("under {policy}, after the last flush"))?;
        Ok(Run {
            trace: self.trace.name().into(),
            policy: policy.to_string(),
            requests: self.trace.replay_len(),
            stats: cache.stats(),
            modelled: device.elapsed(),
            elapsed,
        })
    }

    fn serve(&self, file: &PagedFile, thread: u64, bar: &ProgressBar) -> Result<()> {
        let mut done = 0;
        self.trace.replay(|block| {
            let mut mine = (done..)
                .zip(block)
                .filter(|(position, _)| position / TURN % self.threads == thread);
            if self.queue_depth == 1 {
                mine.try_for_each(|(position, request)| self.access(file, position, request))?;
            } else {
                let access = |(position, request)| self.access_async(file, position, request);
                block_on(
                    stream::iter(mine.map(Ok)).try_for_each_concurrent(self.queue_depth, access),
                )?;
            }
            done += block.len() as u64;
            if thread == 0 {
                bar.set_position(done);
            }
            Ok(())
        })
    }

    fn is_write(&self, position: u64, request: &Request) -> bool {
        request.write || ((mix(!position) >> 11) as f64 / (1_u64 << 53) as f64) < self.writes
    }

    fn access(&self, file: &PagedFile, position: u64, request: &Request) -> Result<()> {
        let page = self.scratch.page(request.id).number;
        match self.is_write(position, request) {
            true => self.change(request, &mut file.write(page)?),
            false => self.check(request, &file.read(page)?),
        }
    }

    async fn access_async(&self, file: &PagedFile, position: u64, request: &Request) -> Result<()> {
        let page = self.scratch.page(request.id).number;
        match self.is_write(position, request) {
            true => self.change(request, &mut file.write_async(page).await?),
            false => self.check(request, &file.read_async(page).await?),
        }
    }

    fn check(&self, request: &Request, bytes: &[u8]) -> Result<()> {
        let page = self.scratch.page(request.id);
        content::check(bytes, page.number, page.version.load(Relaxed))
    }

    fn change(&self, request: &Request, bytes: &mut [u8]) -> Result<()> {
        self.check(request, bytes)?;
        let page = self.scratch.page(request.id);
        content::fill(bytes, page.number, page.version.fetch_add(1, Relaxed) + 1);
        Ok(())
    }
}
