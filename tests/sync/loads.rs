use std::future::{pending, ready};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::task::{Context, Poll, Wake, Waker};

use crate::{builders, on_threads};

#[derive(Default)]
struct Wakes(AtomicUsize);

impl Wake for Wakes {
    fn wake(self: Arc<Self>) {
        self.0.fetch_add(1, SeqCst);
    }
}

/// A future that is polled by hand, with a count of its wake-ups.
struct Task<'a, O>(Pin<Box<dyn Future<Output = O> + Send + 'a>>, Arc<Wakes>);

impl<'a, O> Task<'a, O> {
    fn waiting(future: impl Future<Output = O> + Send + 'a) -> Self {
        let mut task = Self(Box::pin(future), Arc::default());
        assert!(task.poll().is_pending());
        task
    }

    fn poll(&mut self) -> Poll<O> {
        self.0.as_mut().poll(&mut Context::from_waker(&Waker::from(self.1.clone())))
    }

    fn poll_woken(&mut self) -> Poll<O> {
        assert_eq!(self.1.0.swap(0, SeqCst), 1, "the task was not woken");
        self.poll()
    }
}

/// Gives `output` at its second poll.
async fn later<O>(output: impl FnOnce() -> O) -> O {
    let mut polled = false;
    std::future::poll_fn(|_| {
        if std::mem::replace(&mut polled, true) { Poll::Ready(()) } else { Poll::Pending }
    })
    .await;
    output()
}

#[test]
fn threads_that_miss_together_load_once() {
    for cache in builders(100).map(|builder| builder.build()) {
        let (loads, together) = (AtomicUsize::new(0), Barrier::new(4));
        on_threads(4, |_| {
            for key in 0..20 {
                together.wait();
                assert_eq!(
                    cache.get_or_insert_with(key, || (
                        std::thread::yield_now(),
                        loads.fetch_add(1, SeqCst)
                    )
                        .1),
                    key
                );
            }
        });
        assert_eq!(loads.into_inner(), 20);
    }
}

#[test]
fn waiters_get_the_value_even_if_it_does_not_fit() {
    for cache in builders(0).map(|builder| builder.build()) {
        let mut loader = Task::waiting(cache.get_or_insert_async(1, later(|| 'a')));
        let mut waiter = Task::waiting(cache.get_or_insert_async(1, pending()));
        assert_eq!((loader.poll(), waiter.poll_woken()), (Poll::Ready('a'), Poll::Ready('a')));
    }
}

#[test]
fn a_waiter_takes_over_from_an_error_a_panic_and_a_dropped_future() {
    for cache in builders(10).map(|builder| builder.build()) {
        let key = Arc::new(1);
        let load = |outcome: fn() -> Result<char, ()>| {
            Task::waiting(cache.try_get_or_insert_async(key.clone(), later(outcome)))
        };
        let mut fails = load(|| Err(()));
        let (mut panics, mut dropped, mut succeeds) =
            (load(|| resume_unwind(Box::new(()))), load(|| Ok('x')), load(|| Ok('a')));
        assert_eq!(fails.poll(), Poll::Ready(Err(())));
        assert!(
            [&mut panics, &mut dropped, &mut succeeds]
                .map(Task::poll_woken)
                .iter()
                .all(Poll::is_pending)
        );
        assert!(catch_unwind(AssertUnwindSafe(|| panics.poll())).is_err());
        assert!(dropped.poll_woken().is_pending() && succeeds.poll_woken().is_pending());
        drop(dropped);
        assert_eq!((succeeds.poll_woken(), succeeds.poll()), (Poll::Pending, Poll::Ready(Ok('a'))));
        assert_eq!((cache.remove(&key), Arc::strong_count(&key)), (Some('a'), 1));
    }
}

#[test]
fn a_blocked_thread_takes_over_from_a_cancelled_future() {
    for cache in builders(10).map(|builder| builder.build()) {
        let loader = Task::waiting(cache.get_or_insert_async(1, pending()));
        std::thread::scope(|scope| {
            let waiter = scope.spawn(|| cache.get_or_insert_with(1, || 'b'));
            while cache.stats().misses < 2 {
                std::thread::yield_now();
            }
            drop(loader);
            assert_eq!(waiter.join().unwrap(), 'b');
        });
    }
}

#[test]
fn a_write_during_a_load_wins() {
    for cache in builders(10).map(|builder| builder.build()) {
        let mut loader = Task::waiting(cache.get_or_insert_async(1, later(|| "loaded")));
        let mut waiter = Task::waiting(cache.get_or_insert_async(1, pending()));
        cache.insert(1, "written");
        assert_eq!(
            (waiter.poll_woken(), loader.poll(), cache.get(&1)),
            (Poll::Ready("written"), Poll::Ready("loaded"), Some("written"))
        );

        for invalidate in [&(|| _ = cache.remove(&2)) as &dyn Fn(), &|| cache.clear(), &|| {
            cache.retain(|_, _| false)
        }] {
            let mut loader = Task::waiting(cache.get_or_insert_async(2, later(|| "stale")));
            invalidate();
            let mut latecomer = Task::waiting(cache.get_or_insert_async(2, ready("fresh")));
            assert_eq!((loader.poll(), cache.get(&2)), (Poll::Ready("stale"), None));
            assert_eq!(
                (latecomer.poll_woken(), cache.remove(&2)),
                (Poll::Ready("fresh"), Some("fresh"))
            );
        }
    }
}

#[test]
fn a_loader_may_load_other_keys_and_is_told_if_it_loads_its_own() {
    for cache in builders(10).map(|builder| builder.shards(1).build()) {
        assert_eq!(cache.get_or_insert_with(1, || cache.get_or_insert_with(2, || 20) + 1), 21);
        let circle = catch_unwind(|| {
            cache.get_or_insert_with(3, || {
                cache.get_or_insert_with(4, || cache.get_or_insert_with(3, || 0))
            })
        });
        assert!(circle.unwrap_err().downcast_ref::<&str>().unwrap().contains("its own key"));
        let mut task = Task::waiting(cache.get_or_insert_async(3, async {
            cache.get_or_insert_async(later(|| 3).await, ready(0)).await
        }));
        assert!(catch_unwind(AssertUnwindSafe(|| task.poll())).is_err());
        assert_eq!(
            (cache.get_or_insert_with(3, || 30), cache.get_or_insert_with(4, || 40)),
            (30, 40)
        );
    }
}
