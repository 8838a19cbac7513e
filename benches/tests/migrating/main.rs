//! The claims of `docs/migrating.md`, each run on the peer and on Clockhand side by side.

mod lru;
mod moka;
mod moka_expiry;
mod quick_cache;

use std::sync::{Arc, Mutex};

use clockhand::sync::Cause;
use clockhand::{SyncCache, WeightedSyncCache, policy::Lru};

/// What a listener has heard.
#[derive(Clone)]
struct Log<T>(Arc<Mutex<Vec<T>>>);

impl<T> Log<T> {
    fn new() -> Self {
        Self(Arc::default())
    }

    fn push(&self, event: T) {
        self.0.lock().unwrap().push(event);
    }

    /// The events since the last call.
    fn take(&self) -> Vec<T> {
        std::mem::take(&mut self.0.lock().unwrap())
    }
}

type Departures = Log<(u32, u32, Cause)>;

/// An LRU cache in which each value is its own weight, and its listener's log.
fn ours_weighted(capacity: usize) -> (WeightedSyncCache<u32, u32, Lru>, Departures) {
    let log = Log::new();
    let heard = log.clone();
    let builder =
        SyncCache::builder(capacity).policy(Lru::default()).weigher_fn(|_, &value| value as usize);
    (builder.listener(move |&key, &value, cause| heard.push((key, value, cause))).build(), log)
}

/// What stands for a `(String, u64)` in `quick_cache` and `moka`, which share a trait.
#[derive(Hash)]
struct Pair<'a>(&'a str, u64);

impl ::quick_cache::Equivalent<(String, u64)> for Pair<'_> {
    fn equivalent(&self, key: &(String, u64)) -> bool {
        self.0 == key.0 && self.1 == key.1
    }
}

fn block_on<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(future)
}

/// Polls `future` once, and asserts that it waits.
fn start<F: Future>(future: F) -> std::pin::Pin<Box<F>> {
    let mut future = Box::pin(future);
    let mut context = std::task::Context::from_waker(std::task::Waker::noop());
    assert!(future.as_mut().poll(&mut context).is_pending());
    future
}

/// A load that waits once before it ends, so that a test can act while it is in flight.
async fn slowly<T>(outcome: T) -> T {
    let mut waited = false;
    std::future::poll_fn(|context| {
        context.waker().wake_by_ref();
        if std::mem::replace(&mut waited, true) { ().into() } else { std::task::Poll::Pending }
    })
    .await;
    outcome
}
