//! Waking tasks from the daemon's thread: when their time is up, or on behalf of a notifier that holds locks.
//!
//! A waker is the executor's code, and may poll or drop its task on the spot. Most signals are notified under one of
//! the cache's locks, where that would deadlock. So a task that waits for those gives the signal a *relay*, which only
//! passes the real waker on to the daemon.

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use super::primitives::{Mutex, now};
use super::signal::{Signal, Wait};
use super::waking::waking;

/// With nobody to keep time, a task blocks for this long at most before it lets its executor go on.
const DOZE: Duration = Duration::from_micros(100);

#[derive(Debug, Default)]
pub(crate) struct Alarms {
    state: Mutex<State>,
    /// What the daemon sleeps on.
    signal: Signal,
}

#[derive(Debug, Default)]
struct State {
    relayed: Vec<Arc<Relay>>,
    /// By deadline and serial number.
    timers: BTreeMap<(Duration, u64), Waker>,
    serial: u64,
    /// When the daemon will look at the timers again, unless it is woken.
    next_look: Option<Duration>,
}

#[derive(Debug)]
struct Relay {
    alarms: Weak<Alarms>,
    task: Waker,
}

impl Wake for Relay {
    fn wake(self: Arc<Self>) {
        if let Some(alarms) = self.alarms.upgrade() {
            alarms.state.lock().relayed.push(self);
            alarms.signal.notify();
        }
    }
}

/// Dropping it cancels it.
struct Timer<'a>(&'a Alarms, (Duration, u64));

impl Drop for Timer<'_> {
    fn drop(&mut self) {
        let _waker = self.0.state.lock().timers.remove(&self.1);
    }
}

impl Alarms {
    pub(crate) fn signal(&self) -> &Signal {
        &self.signal
    }

    /// Wakes the tasks that are due, and says how long it is until the next. Only the daemon calls it.
    pub(crate) fn ring(&self) -> Option<Duration> {
        let (now, mut state) = (now(), self.state.lock());
        let (relayed, mut due) = (std::mem::take(&mut state.relayed), Vec::new());
        while let Some(timer) = state.timers.first_entry().filter(|timer| timer.key().0 <= now) {
            due.push(timer.remove());
        }
        // A time that is planned stands even if its timer was cancelled, so that the next one wakes nobody.
        let first = state.timers.keys().next().map(|&(deadline, _)| deadline);
        state.next_look =
            state.next_look.filter(|&planned| planned > now).into_iter().chain(first).min();
        let next_look = state.next_look;
        drop(state);
        for waker in relayed.into_iter().map(|relay| relay.task.clone()).chain(due) {
            let _ = catch_unwind(AssertUnwindSafe(|| waking(|| waker.wake())));
        }
        next_look.map(|deadline| deadline - now)
    }

    fn set_timer(&self, deadline: Duration, waker: Waker) -> Timer<'_> {
        let mut state = self.state.lock();
        state.serial += 1;
        let key = (deadline, state.serial);
        state.timers.insert(key, waker);
        if state.next_look.is_none_or(|planned| deadline < planned) {
            state.next_look = Some(deadline);
            drop(state);
            self.signal.notify();
        }
        Timer(self, key)
    }

    /// Waits as a task. The daemon must be running.
    pub(crate) async fn sleep(self: &Arc<Self>, wait: Wait<'_>) {
        let deadline = wait.limit().map(|limit| now().saturating_add(limit));
        let (mut notified, mut _timer) = (pin!(wait.notified()), None);
        poll_fn(|context| {
            let task = context.waker();
            let relay =
                Waker::from(Arc::new(Relay { alarms: Arc::downgrade(self), task: task.clone() }));
            if deadline.is_some_and(|deadline| deadline <= now())
                || notified.as_mut().poll(&mut Context::from_waker(&relay)).is_ready()
            {
                return Poll::Ready(());
            }
            _timer = deadline.map(|deadline| self.set_timer(deadline, task.clone()));
            Poll::Pending
        })
        .await;
    }
}

/// Waits as a task when there is no daemon: it blocks for a moment, then lets the executor's other tasks run, one of
/// which may hold what it waits for.
pub(crate) async fn doze(wait: Wait<'_>) {
    wait.at_most(DOZE).block();
    let mut has_yielded = false;
    poll_fn(|context| {
        if std::mem::replace(&mut has_yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
