//! Threads that are started when there is work for them, and end when there has been none for a while.
//!
//! A job may block for ever, so no job may wait behind another while a thread could be started for it. But most jobs
//! are quick, and a thread for each would cost more than they do. So at most one thread is ever on its way to the
//! queue. When it takes a job and sees more, it calls the next.

use std::collections::VecDeque;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Duration;

use crate::wait::{Condvar, Mutex, MutexGuard, Patience, thread};

const IDLE_LIMIT: Duration = Duration::from_secs(5);

type Job = Box<dyn FnOnce() + Send>;

/// Dropping it ends the threads, once they have done the jobs that they were given.
pub(crate) struct Workers(Arc<Shared>);

struct Shared {
    name: &'static str,
    /// The most threads, and the most jobs that run at once.
    most_threads: usize,
    state: Mutex<State>,
    called: Condvar,
}

#[derive(Default)]
struct State {
    jobs: VecDeque<Job>,
    threads: usize,
    sleeping: usize,
    /// The jobs that are being done, by these threads or by helpers.
    running: usize,
    /// A thread has been woken or started, and has not looked at the jobs yet.
    is_calling: bool,
    is_closed: bool,
}

impl Workers {
    pub(crate) fn new(name: &'static str, most_threads: usize) -> Self {
        Self(Arc::new(Shared {
            name,
            most_threads,
            state: Mutex::default(),
            called: Condvar::default(),
        }))
    }

    /// Has a thread run `job`. If the system refuses to start one, and none is running, the caller's runs it.
    pub(crate) fn run(&self, job: impl FnOnce() + Send + 'static) {
        let mut state = self.0.state.lock();
        state.jobs.push_back(Box::new(job));
        self.call_or_work(state);
    }

    /// Adds the jobs, and does up to as many on the caller's thread while the other threads join in.
    pub(super) fn run_and_help(&self, jobs: impl Iterator<Item = impl FnOnce() + Send + 'static>) {
        let jobs: Vec<_> = jobs.map(|job| Box::new(job) as Job).collect();
        let (count, mut state) = (jobs.len(), self.0.state.lock());
        state.jobs.extend(jobs);
        for _ in 0..count {
            let Some(job) = self.0.take(&mut state) else { break };
            state = self.0.perform(state, job);
        }
        self.call_or_work(state);
    }

    fn call_or_work(&self, state: MutexGuard<'_, State>) {
        if self.0.call(state).is_err() {
            let mut state = self.0.state.lock();
            while state.threads == 0
                && let Some(job) = self.0.take(&mut state)
            {
                state = self.0.perform(state, job);
            }
        }
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.0.state.lock().is_closed = true;
        self.0.called.notify_all();
    }
}

impl Shared {
    /// Sees to it that a thread is on its way, if there are jobs and one can be had.
    fn call(self: &Arc<Self>, mut state: MutexGuard<'_, State>) -> io::Result<()> {
        let is_at_limit = state.running == self.most_threads
            || state.sleeping == 0 && state.threads == self.most_threads;
        if state.jobs.is_empty() || state.is_calling || is_at_limit {
            return Ok(());
        }
        state.is_calling = true;
        if state.sleeping > 0 {
            drop(state);
            self.called.notify_one();
            return Ok(());
        }
        state.threads += 1;
        drop(state);
        let shared = self.clone();
        let started = thread::Builder::new().name(self.name.into()).spawn(move || shared.work());
        started.map(drop).inspect_err(|_| {
            let mut state = self.state.lock();
            (state.threads, state.is_calling) = (state.threads - 1, false);
        })
    }

    fn take(&self, state: &mut State) -> Option<Job> {
        (state.running < self.most_threads).then(|| state.jobs.pop_front())?
    }

    /// Does a job without the lock, after calling a thread for the next.
    fn perform<'a>(
        self: &'a Arc<Self>,
        mut state: MutexGuard<'a, State>,
        job: Job,
    ) -> MutexGuard<'a, State> {
        state.running += 1;
        // Without another thread, the other jobs wait for this one.
        let _ = self.call(state);
        // Jobs deal with their own panics. This only keeps the counts right if one does not.
        if cfg!(loom) {
            job()
        } else {
            drop(catch_unwind(AssertUnwindSafe(job)))
        }
        let mut state = self.state.lock();
        state.running -= 1;
        state
    }

    fn work(self: Arc<Self>) {
        let (mut state, mut idle) = (self.state.lock(), Patience::default());
        state.is_calling = false;
        loop {
            if let Some(job) = self.take(&mut state) {
                state = self.perform(state, job);
                idle.restart();
            } else if let Some(left) = idle.left_of(IDLE_LIMIT).filter(|_| !state.is_closed) {
                state.sleeping += 1;
                state = self.called.wait(state, Some(left));
                (state.sleeping, state.is_calling) = (state.sleeping - 1, false);
            } else {
                state.threads -= 1;
                return;
            }
        }
    }
}
