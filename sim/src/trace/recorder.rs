//! From accesses to a trace: pages, the limit, the warm-up, sampling and dense ids, in that order.

use clockhand::internal::mix;

use super::key_ids::KeyIds;
use super::spool::MAX_KEYS;
use super::{Access, LOOKAHEAD, Request, Totals, Trace, TraceOptions};
use crate::error::{Error, Result, error};
use crate::simulation::Step;

/// Requests in a block: few enough to stay in a core's own cache beside the policy.
const BLOCK: usize = 64 * LOOKAHEAD;

/// The most pages that one access may touch.
const MAX_SPAN: u64 = 1 << 20;

/// Keeps the choice of sampled keys independent of the hash that policies see.
const SAMPLE_SALT: u64 = 0x5a4d_504c_4b45_5953;

pub(super) struct Recorder {
    trace: Trace,
    ids: KeyIds,
    /// Accesses that wait for ids.
    pending: Vec<Access>,
    block: Vec<Request>,
    /// Requests so far, before sampling.
    seen: u64,
    /// The value of `seen` at which the pending accesses are next dealt with.
    batch_end: u64,
    limit: u64,
    warm_up: u64,
    page_size: Option<u64>,
    /// The highest hash of a key that is kept.
    threshold: u64,
}

impl Recorder {
    pub(super) fn new(name: &str, options: &TraceOptions) -> Result<Self> {
        let sample_rate = options.sample.unwrap_or(1.0);
        if !(sample_rate > 0.0 && sample_rate <= 1.0) {
            return Err(error!("--sample must be above 0 and at most 1, not {sample_rate}"));
        }
        let sizes = [
            ("--page-size", options.page_size),
            ("--entry-size", options.entry_size),
            ("--limit", options.limit),
        ];
        if let Some((flag, _)) = sizes.iter().find(|(_, value)| *value == Some(0)) {
            return Err(error!("{flag} must be at least 1"));
        }
        let entry_size = options.entry_size;
        Ok(Self {
            trace: Trace { name: name.into(), entry_size, sample_rate, ..Trace::default() },
            ids: KeyIds::new(sample_rate == 1.0),
            pending: Vec::new(),
            block: Vec::new(),
            seen: 0,
            batch_end: batch_end(0, options.warm_up),
            limit: options.limit.unwrap_or(u64::MAX),
            warm_up: options.warm_up,
            page_size: options.page_size,
            threshold: (sample_rate * u64::MAX as f64) as u64,
        })
    }

    /// Whether the limit is reached. The source must then stop.
    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.seen >= self.limit
    }

    pub(super) fn page_size(&self) -> Option<u64> {
        self.page_size
    }

    /// Sets the page size of a format of addresses, unless the user chose one.
    pub(super) fn default_page_size(&mut self, size: Option<u64>) {
        self.page_size = self.page_size.or(size);
    }

    /// Notes that the columns are those in which the page cache records pages with their sizes.
    pub(super) fn expect_page_sizes(&mut self) {
        self.trace.has_page_sizes = true;
    }

    /// Gives `size`, which is at least 1, to all requests so far, which have none.
    pub(super) fn size_earlier(&mut self, size: u64) -> Result<()> {
        self.end_batch()?;
        self.flush()?;
        let trace = &mut self.trace;
        trace.spool.size_earlier(size);
        trace.totals.bytes = u128::from(trace.totals.requests) * u128::from(size);
        trace.first_sizes = size.saturating_mul(trace.keys.len() as u64);
        Ok(())
    }

    pub(super) fn note(&mut self, note: String) {
        self.trace.notes.push(note);
    }

    /// Remembers how a text key is spelled, while the trace is short enough to be shown in steps.
    #[inline]
    pub(super) fn label(&mut self, key: u64, text: impl FnOnce() -> String) {
        if self.seen < Step::MAX_REQUESTS {
            self.trace.labels.entry(key).or_insert_with(|| text().chars().take(40).collect());
        }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, access: Access) -> Result<()> {
        self.push_in(0, access)
    }

    /// Adds the accesses of `records` up to the limit. A failure comes with the position of its record.
    #[inline(always)]
    pub(super) fn push_all<R: Copy>(
        &mut self,
        records: &[R],
        decode: impl Fn(R) -> Access,
    ) -> Result<(), (usize, Error)> {
        let mut done = 0;
        while done < records.len() && !self.is_full() {
            let room = (self.batch_end.min(self.limit) - self.seen) as usize;
            let run = &records[done..records.len().min(done + room)];
            let outcome = if self.page_size.is_some() {
                done += 1;
                self.push(decode(run[0]))
            } else {
                done += run.len();
                self.pending.extend(run.iter().map(|&record| decode(record)));
                self.advance(run.len() as u64)
            };
            outcome.map_err(|error| (done - 1, error))?;
        }
        Ok(())
    }

    /// Adds an access within `space`, a hash of whatever else tells keys apart, such as a disk.
    #[inline(always)]
    pub(super) fn push_in(&mut self, space: u64, access: Access) -> Result<()> {
        match self.page_size {
            None => self.request(Access { key: access.key ^ space, ..access }),
            Some(page_size) => self.pages(space, access, page_size),
        }
    }

    fn pages(&mut self, space: u64, access: Access, page_size: u64) -> Result<()> {
        let end = access.key.checked_add(access.size.saturating_sub(1));
        let end = end.ok_or_else(|| error!("the request ends past the last 64-bit address"))?;
        let (first, last) = (access.key / page_size, end / page_size);
        if last - first >= MAX_SPAN {
            return Err(error!(
                "one request covers {} blocks or pages, and the limit is {MAX_SPAN}; check the \
                 format and --page-size",
                last - first + 1
            ));
        }
        let room = self.limit - self.seen;
        (first..=last)
            .take(room.min(MAX_SPAN) as usize)
            .try_for_each(|page| self.request(Access::new(page ^ space, access.write)))
    }

    #[inline(always)]
    fn request(&mut self, access: Access) -> Result<()> {
        self.pending.push(access);
        self.advance(1)
    }

    #[inline(always)]
    fn advance(&mut self, requests: u64) -> Result<()> {
        self.seen += requests;
        if self.seen == self.batch_end { self.end_batch() } else { Ok(()) }
    }

    /// Counts, samples and numbers the pending accesses, which all lie on one side of the warm-up.
    fn end_batch(&mut self) -> Result<()> {
        let trace = &mut self.trace;
        if self.seen > self.warm_up {
            let add = |(writes, bytes), access: &Access| {
                (writes + u64::from(access.write), bytes + u128::from(access.size))
            };
            let Totals { requests, writes, bytes } = &mut trace.totals;
            *requests += self.pending.len() as u64;
            (*writes, *bytes) = self.pending.iter().fold((*writes, *bytes), add);
        }
        if self.threshold < u64::MAX {
            self.pending.retain(|access| mix(access.key ^ SAMPLE_SALT) <= self.threshold);
        }
        self.ids.number(&self.pending, &mut self.block, |access| {
            trace.first_sizes = trace.first_sizes.saturating_add(access.size.max(1));
            trace.keys.push(access.key);
        });
        self.pending.clear();
        self.batch_end = batch_end(self.seen, self.warm_up);
        if self.block.len() >= BLOCK || self.seen == self.warm_up { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> Result<()> {
        let trace = &mut self.trace;
        if trace.keys.len() > MAX_KEYS {
            return Err(error!("there are more than {MAX_KEYS} distinct keys; use --sample"));
        }
        trace.len += self.block.len() as u64;
        if self.seen <= self.warm_up {
            (trace.warm_up, trace.warm_keys) = (trace.len, trace.keys.len());
        }
        if !self.block.is_empty() {
            trace.spool.append(&self.block)?;
        }
        self.block.clear();
        Ok(())
    }

    pub(super) fn finish(mut self) -> Result<Trace> {
        self.end_batch()?;
        self.flush()?;
        let Self { mut trace, seen, warm_up, page_size, .. } = self;
        if seen == 0 {
            return Err(error!("it holds no requests"));
        }
        if seen <= warm_up {
            return Err(error!("a warm-up of {warm_up} leaves none of its {seen} requests"));
        }
        if trace.len == trace.warm_up {
            return Err(error!("the sample holds none of its requests; raise --sample"));
        }
        trace.entry_size = trace.entry_size.or(page_size);
        trace.keys.shrink_to_fit();
        Ok(trace)
    }
}

fn batch_end(seen: u64, warm_up: u64) -> u64 {
    let full = seen + LOOKAHEAD as u64;
    if seen < warm_up { full.min(warm_up) } else { full }
}
