//! Where callers wait for another's load, and learn how it ended.

use alloc::{collections::BTreeMap, sync::Arc};
use core::any::Any;
use core::future::poll_fn;
use core::task::{Poll, Waker};

use lock_api::{RawRwLock, RwLock};

/// A load's error, of a type that only its callers know.
pub(super) type Failure = Arc<dyn Any + Send + Sync>;

pub(super) enum Outcome<V> {
    Loaded(Arc<V>),
    Failed(Failure),
    /// Waiters look again, and one of them may load.
    Abandoned,
}

impl<V> Clone for Outcome<V> {
    fn clone(&self) -> Self {
        match self {
            Self::Loaded(value) => Self::Loaded(value.clone()),
            Self::Failed(failure) => Self::Failed(failure.clone()),
            Self::Abandoned => Self::Abandoned,
        }
    }
}

/// Wakers are cloned, woken and dropped outside its lock.
pub(super) struct Landing<V, R>(RwLock<R, State<V>>);

struct State<V> {
    outcome: Option<Outcome<V>>,
    /// By seat number, which is the order of arrival.
    wakers: BTreeMap<u64, Waker>,
    seats: u64,
}

/// A waiter's place among the wakers. Dropping it leaves nothing behind.
struct Seat<'a, V, R: RawRwLock> {
    landing: &'a Landing<V, R>,
    number: Option<u64>,
}

impl<V, R: RawRwLock> Landing<V, R> {
    pub(super) fn new() -> Arc<Self> {
        let lock = RwLock::new(State { outcome: None, wakers: BTreeMap::new(), seats: 0 });
        // See `Shards::new`.
        lock.is_locked();
        Arc::new(Self(lock))
    }

    pub(super) fn wait(&self) -> impl Future<Output = Outcome<V>> {
        let mut seat = Seat { landing: self, number: None };
        poll_fn(move |context| seat.poll(context.waker().clone()))
    }
}

impl<V, R: RawRwLock> Seat<'_, V, R> {
    fn poll(&mut self, waker: Waker) -> Poll<Outcome<V>> {
        let mut state = self.landing.0.write();
        if let Some(outcome) = &state.outcome {
            self.number = None;
            return Poll::Ready(outcome.clone());
        }
        state.seats += 1;
        let number = *self.number.get_or_insert(state.seats);
        let _replaced = state.wakers.insert(number, waker);
        drop(state);
        Poll::Pending
    }
}

impl<V, R: RawRwLock> Drop for Seat<'_, V, R> {
    fn drop(&mut self) {
        if let Some(number) = self.number {
            let _waker = self.landing.0.write().wakers.remove(&number);
        }
    }
}

/// Wakes a flight's waiters when it is dropped, which must be outside the shard's lock.
pub(super) struct Release<V, R: RawRwLock> {
    pub(super) landing: Option<Arc<Landing<V, R>>>,
    pub(super) outcome: Outcome<V>,
}

impl<V, R: RawRwLock> Drop for Release<V, R> {
    #[inline]
    fn drop(&mut self) {
        if let Some(landing) = self.landing.take() {
            let mut state = landing.0.write();
            state.outcome = Some(core::mem::replace(&mut self.outcome, Outcome::Abandoned));
            let wakers = core::mem::take(&mut state.wakers);
            drop(state);
            wakers.into_values().for_each(Waker::wake);
        }
    }
}
