//! A process while it runs: its place in its trace, and its working set.

use std::ops::Range;

use clockhand::internal::WorkingSetWindow;

use crate::error::Result;
use crate::trace::Cursor;
use crate::trace::{Request, Trace};
use crate::vm::page::PageId;
use crate::vm::{ProcessReport, Sample};

/// The evenly spaced samples in a timeline, at most.
const SAMPLES: u64 = 500;

pub(super) struct Task<'a> {
    pub(super) pages: Range<PageId>,
    pub(super) window: WorkingSetWindow,
    /// Load control took its pages, and it has not brought them back yet.
    pub(super) swapped_out: bool,
    /// It is suspended, and in neither of the scheduler's queues.
    pub(super) parked: bool,
    pub(super) report: ProcessReport,
    cursor: Cursor<'a>,
    /// The rest of the cursor's block, with the next request last.
    block: Vec<Request>,
    done: u64,
    len: u64,
    next_sample: u64,
}

impl<'a> Task<'a> {
    pub(super) fn new(trace: &'a Trace, first_page: PageId, window: u64) -> Self {
        Self {
            pages: first_page..first_page + trace.keys().len() as PageId,
            window: WorkingSetWindow::new(window),
            swapped_out: false,
            parked: false,
            report: ProcessReport::default(),
            cursor: trace.cursor(),
            block: Vec::new(),
            done: 0,
            len: trace.replay_len(),
            next_sample: 1,
        }
    }

    pub(super) fn is_finished(&self) -> bool {
        self.done == self.len
    }

    /// The next page, and whether it is written. The task must not be finished.
    #[inline]
    pub(super) fn step(&mut self) -> Result<(PageId, bool)> {
        if self.block.is_empty() {
            self.block.extend(self.cursor.next_block()?.unwrap_or_default().iter().rev());
        }
        let request = self.block.pop().expect("a trace is as long as it says");
        let id = self.pages.start + request.id;
        self.done += 1;
        self.window.touch(id.into(), self.done);
        Ok((id, request.write))
    }

    #[inline]
    pub(super) fn sample_if_due(&mut self, time_ns: f64, resident: usize) {
        if self.done == self.next_sample {
            self.next_sample = (self.done + self.len.div_ceil(SAMPLES)).min(self.len);
            self.sample(time_ns, resident);
        }
    }

    pub(super) fn sample(&mut self, time_ns: f64, resident: usize) {
        let (working_set, resident) = (self.window.size() as u64, resident as u64);
        self.report.timeline.push(Sample { time_ns, accesses: self.done, working_set, resident });
    }

    pub(super) fn working_set(&self) -> impl Iterator<Item = PageId> {
        self.window.pages().map(|id| id as PageId)
    }
}
