//! Waiting for something to change, without holding the lock that protects it.
//!
//! A waiter first takes a [`Wait`] from the signal, then checks its condition, then blocks or awaits. Whoever changes
//! the condition notifies the signal afterwards. A notification that comes after the `Wait` was taken ends it, so none
//! is lost in between.
//!
//! A task waits as a node inside its own future, on the signal's intrusive list, so cancelling unlinks it in O(1) and
//! leaves nothing behind. A node is linked and unlinked only under the signal's lock. It is pinned, so its memory stays
//! until its `Drop` has run, and that takes the lock too.
#![expect(unsafe_code, reason = "links nodes that live inside futures")]

use std::marker::PhantomPinned;
use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use intrusive_collections::{LinkedList, LinkedListAtomicLink, UnsafeRef, intrusive_adapter};

use super::primitives::{Condvar, Mutex};

#[derive(Debug, Default)]
struct Node {
    link: LinkedListAtomicLink,
    waker: parking_lot::Mutex<Option<Waker>>,
    _pinned: PhantomPinned,
}

intrusive_adapter!(Nodes = UnsafeRef<Node>: Node { link => LinkedListAtomicLink });

#[derive(Debug, Default)]
struct Waiters {
    /// The notifications so far.
    generation: u64,
    tasks: LinkedList<Nodes>,
}

#[derive(Debug, Default)]
pub(crate) struct Signal {
    waiters: Mutex<Waiters>,
    threads: Condvar,
}

/// A wait for a signal's next notification. It may also end for no reason.
#[derive(Debug)]
#[must_use]
pub(crate) struct Wait<'a> {
    signal: &'a Signal,
    generation: u64,
    limit: Option<Duration>,
}

/// A [`Wait`] as a future. It ignores the time limit.
pub(crate) struct Notified<'a> {
    wait: Wait<'a>,
    node: Node,
}

impl Signal {
    pub(crate) fn listen(&self) -> Wait<'_> {
        Wait { signal: self, generation: self.waiters.lock().generation, limit: None }
    }

    pub(crate) fn notify(&self) {
        let mut waiters = self.waiters.lock();
        waiters.generation += 1;
        let nodes = std::iter::from_fn(|| waiters.tasks.pop_front());
        let wakers: Vec<_> = nodes.filter_map(|node| node.waker.lock().take()).collect();
        drop(waiters);
        self.threads.notify_all();
        wakers.into_iter().for_each(Waker::wake);
    }
}

impl<'a> Wait<'a> {
    /// Makes it end after `limit` at the latest.
    pub(crate) fn at_most(self, limit: Duration) -> Self {
        Self { limit: Some(self.limit.map_or(limit, |earlier| earlier.min(limit))), ..self }
    }

    pub(super) fn limit(&self) -> Option<Duration> {
        self.limit
    }

    pub(crate) fn block(self) {
        let waiters = self.signal.waiters.lock();
        if waiters.generation == self.generation {
            drop(self.signal.threads.wait(waiters, self.limit));
        }
    }

    /// The notifier calls the task's waker, so it must hold no lock.
    pub(super) fn notified(self) -> Notified<'a> {
        Notified { wait: self, node: Node::default() }
    }
}

impl Future for Notified<'_> {
    type Output = ();

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let (Self { wait, node }, mut waker) =
            (self.into_ref().get_ref(), Some(context.waker().clone()));
        let mut waiters = wait.signal.waiters.lock();
        if waiters.generation != wait.generation {
            return Poll::Ready(());
        }
        // The earlier waker is dropped after the lock.
        std::mem::swap(&mut *node.waker.lock(), &mut waker);
        if !node.link.is_linked() {
            // SAFETY: the node is pinned, is never borrowed exclusively, and unlinks itself before its memory goes.
            waiters.tasks.push_back(unsafe { UnsafeRef::from_raw(node) });
        }
        Poll::Pending
    }
}

impl Drop for Notified<'_> {
    fn drop(&mut self) {
        let mut waiters = self.wait.signal.waiters.lock();
        if self.node.link.is_linked() {
            // SAFETY: a node is only ever linked into its own signal's list.
            unsafe { waiters.tasks.cursor_mut_from_ptr(&self.node) }.remove();
        }
    }
}
