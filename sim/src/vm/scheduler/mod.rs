//! Round-robin scheduling on one processor.

mod review;
mod task;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use clockhand::internal::OwnerId;

use super::memory::Memory;
use super::{Counts, Machine, Process, ProcessReport, Report};
use crate::error::Result;
use review::Reviews;
use task::Task;

const ACCESSES_PER_PROGRESS: u64 = 1 << 16;

/// An unfinished task is running, ready, blocked or parked. The budget never suspends them all.
pub(super) struct Scheduler<'a> {
    machine: &'a Machine,
    memory: Memory<'a>,
    tasks: Vec<Task<'a>>,
    ready: VecDeque<OwnerId>,
    /// By the bits of the time at which they wake, which are ordered as the times are.
    blocked: BinaryHeap<Reverse<(u64, OwnerId)>>,
    latest_to_run: Option<OwnerId>,
    reviews: Reviews,
    now: f64,
    accesses: u64,
}

impl<'a> Scheduler<'a> {
    pub(super) fn new(machine: &'a Machine, processes: &[Process<'a>]) -> Result<Self> {
        let mut tasks: Vec<Task<'a>> = Vec::new();
        for process in processes {
            let first_page = tasks.last().map_or(0, |task| task.pages.end);
            tasks.push(Task::new(process.trace, first_page, machine.window));
        }
        Ok(Self {
            machine,
            memory: Memory::new(machine, processes)?,
            tasks,
            ready: (0..processes.len()).collect(),
            blocked: BinaryHeap::new(),
            latest_to_run: None,
            reviews: Reviews::default(),
            now: 0.0,
            accesses: 0,
        })
    }

    pub(super) fn run(mut self, progress: &dyn Fn(u64)) -> Result<Report> {
        self.review();
        while let Some(owner) = self.next_ready() {
            if self.tasks[owner].is_finished() {
                self.exit(owner);
            } else if self.memory.budget[owner].suspended {
                self.tasks[owner].parked = true;
            } else if self.tasks[owner].swapped_out {
                self.resume(owner);
            } else {
                self.run_slice(owner, progress)?;
            }
        }
        progress(self.accesses % ACCESSES_PER_PROGRESS);

        let Memory { counts, disk, tables, .. } = self.memory;
        let reports = self.tasks.into_iter().zip(&counts);
        Ok(Report {
            total: counts.iter().fold(Counts::default(), Counts::plus),
            processes: reports
                .map(|(task, &counts)| ProcessReport { counts, ..task.report })
                .collect(),
            elapsed_ns: self.now,
            thrashing_ns: self.reviews.thrashing_ns,
            device_reads: disk.reads,
            device_writes: disk.writes,
            page_table_bytes: tables.most_bytes(),
        })
    }

    /// The next task in line. If there is none, the processor idles until one wakes.
    fn next_ready(&mut self) -> Option<OwnerId> {
        if self.ready.is_empty() {
            self.now = self.now.max(f64::from_bits(self.blocked.peek()?.0.0));
        }
        self.wake();
        self.ready.pop_front()
    }

    fn wake(&mut self) {
        while let Some(&Reverse((time, owner))) = self.blocked.peek()
            && f64::from_bits(time) <= self.now
        {
            self.blocked.pop();
            self.ready.push_back(owner);
        }
    }

    fn block(&mut self, owner: OwnerId, until: f64) {
        self.memory.counts[owner].blocked_ns += until - self.now;
        self.blocked.push(Reverse((until.to_bits(), owner)));
    }

    /// Runs a task until it blocks, ends, is suspended, or has used its quantum.
    fn run_slice(&mut self, owner: OwnerId, progress: &dyn Fn(u64)) -> Result<()> {
        if self.latest_to_run.replace(owner).is_some_and(|latest| latest != owner) {
            let (counts, cost) = (&mut self.memory.counts[owner], self.machine.costs.switch_ns);
            counts.switches += 1;
            counts.switch_ns += cost;
            self.now += cost;
            self.memory.tlb.switch();
        }
        let end = self.now + self.machine.quantum_ns;
        loop {
            let task = &mut self.tasks[owner];
            let (page, write) = task.step()?;
            let ready = self.memory.access(page, write, &mut self.now);
            task.sample_if_due(self.now, self.memory.budget[owner].held);
            self.accesses += 1;
            if self.accesses.is_multiple_of(ACCESSES_PER_PROGRESS) {
                progress(ACCESSES_PER_PROGRESS);
            }
            let must_wait = ready > self.now;
            if self.reviews.note_access(must_wait, self.now) {
                self.review();
            }
            if must_wait {
                self.block(owner, ready);
            } else if self.tasks[owner].is_finished() {
                self.exit(owner);
            } else if self.now >= end || self.tasks[owner].swapped_out {
                // Those that woke during the slice have waited longer.
                self.wake();
                self.ready.push_back(owner);
            } else {
                continue;
            }
            return Ok(());
        }
    }

    fn resume(&mut self, owner: OwnerId) {
        let task = &mut self.tasks[owner];
        task.swapped_out = false;
        task.sample(self.now, 0);
        let ready = self.memory.swap_in(owner, task.working_set().collect(), self.now);
        task.sample(self.now, self.memory.budget[owner].held);
        self.block(owner, ready);
    }

    fn exit(&mut self, owner: OwnerId) {
        let task = &mut self.tasks[owner];
        let mut numbers: Vec<_> =
            task.working_set().map(|id| self.memory.pages[id as usize].number).collect();
        numbers.sort_unstable();
        (task.report.last_working_set, task.report.finished_ns) = (numbers, self.now);
        self.memory.exit(owner, task.pages.clone());
        self.review();
    }
}
