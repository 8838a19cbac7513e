//! Telling the budget how the processes fare, and carrying out its choice of who runs.

use clockhand::internal::Usage;

use super::Scheduler;

/// A review comes after this many accesses, or sooner when faults are frequent. It takes time in
/// proportion to the processes, so with many of them it comes later.
const ACCESSES_PER_REVIEW: usize = 1024;
const FAULT_WEIGHT: usize = 32;
const MIN_ACCESSES_PER_PROCESS: usize = 32;

#[derive(Default)]
pub(super) struct Reviews {
    /// The accesses left until the next.
    credit: usize,
    latest: f64,
    turn_ends: f64,
    was_thrashing: bool,
    pub(super) thrashing_ns: f64,
}

impl Reviews {
    /// Counts an access, and tells whether a review is due.
    #[inline]
    pub(super) fn note_access(&mut self, blocked: bool, now: f64) -> bool {
        self.credit = self.credit.saturating_sub(if blocked { FAULT_WEIGHT } else { 1 });
        self.credit == 0 || now >= self.turn_ends
    }
}

impl Scheduler<'_> {
    pub(super) fn review(&mut self) {
        let (memory, reviews, now) = (&mut self.memory, &mut self.reviews, self.now);
        for (owner, task) in self.tasks.iter().enumerate().filter(|(_, task)| !task.is_finished()) {
            let counts = &memory.counts[owner];
            let usage = Usage {
                size: task.pages.len() as u64,
                accesses: counts.accesses,
                faults: counts.faults(),
                working_set: task.window.size(),
                ..Usage::default()
            };
            memory.budget.report(owner, usage);
        }
        if now >= reviews.turn_ends {
            reviews.turn_ends = now + self.machine.turn();
            memory.budget.end_turn();
        }
        memory.rebalance();

        if reviews.was_thrashing {
            reviews.thrashing_ns += now - reviews.latest;
        }
        (reviews.latest, reviews.was_thrashing) = (now, memory.budget.is_thrashing());
        reviews.credit = ACCESSES_PER_REVIEW.max(MIN_ACCESSES_PER_PROCESS * self.tasks.len());

        for (owner, task) in
            self.tasks.iter_mut().enumerate().filter(|(_, task)| !task.is_finished())
        {
            if !memory.budget[owner].suspended {
                if std::mem::take(&mut task.parked) {
                    self.ready.push_back(owner);
                }
            } else if !std::mem::replace(&mut task.swapped_out, true) {
                task.sample(now, memory.budget[owner].held);
                memory.swap_out(owner, now);
                task.sample(now, 0);
            }
        }
    }
}
