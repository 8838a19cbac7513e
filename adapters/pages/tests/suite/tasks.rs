//! Futures never block their thread, are woken when they can go on, and may be dropped at any point.

use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex};
use std::task::{Context, Wake};
use std::thread;

use clockhand_pages::device::Fault;
use clockhand_pages::{Builder, Error, FileOptions, PageCache, WriteAheadLog};

use crate::support::*;

fn queued(frames: usize) -> Builder {
    plain(frames).daemon(true).max_dirty_age(LONG)
}

#[test]
fn tasks_wait_for_the_device_without_blocking_and_share_a_read() {
    let (cache, file, probe) = setup(queued(64), 20);
    let hold = probe.hold(Op::Read);
    let tasks = [0, 2, 4, 4].map(|page| Task::waiting(file.read_async(page)));
    eventually(|| hold.calls() == 3);
    assert!(file.read_if_cached(4).is_none());
    drop(hold);
    assert_eq!(tasks.map(|task| value(&task.finish().unwrap())), [0, 2, 4, 4]);
    assert_eq!(value(&file.read_if_cached(4).unwrap()), 4);
    let stats = cache.stats();
    assert_eq!((stats.misses, stats.hits, stats.device_reads), (3, 2, 3));
}

#[test]
fn a_guard_held_across_an_await_freezes_nothing() {
    for daemon in [true, false] {
        let (_cache, file, _probe) = setup(queued(8).daemon(daemon), 1);
        let mut guard = Task::new(file.write_async(0)).finish().unwrap();
        let (reader, writer) =
            (Task::waiting(file.read_async(0)), Task::waiting(file.write_async(0)));
        fill(&mut guard, 100);
        drop(guard);
        assert_eq!(value(&writer.finish().unwrap()), 100);
        assert_eq!(value(&reader.finish().unwrap()), 100);
    }
}

#[test]
fn tasks_wait_for_frames_the_log_and_a_flush_without_blocking() {
    struct Log(Mutex<()>);
    impl WriteAheadLog for Log {
        fn sync_to(&self, _: u64) -> io::Result<()> {
            drop(self.0.lock());
            Ok(())
        }
    }
    let (cache, probe, log) =
        (queued(2).build().unwrap(), Probe::new(4), Arc::new(Log(Mutex::new(()))));
    let file = cache.attach_with(probe.clone(), FileOptions::new().log(log.clone())).unwrap();
    let busy_log = log.0.lock().unwrap();
    (0..2).for_each(|page| put_logged(&file, page, 100));
    file.prefetch([2, 3]).unwrap();
    let (miss, write, flush) = (
        Task::waiting(file.read_async(2)),
        Task::waiting(file.write_async(3)),
        Task::waiting(file.flush_async()),
    );
    drop(busy_log);
    flush.finish().unwrap();
    assert_eq!((probe.durable(0), probe.durable(1)), (100, 100));
    assert_eq!((value(&miss.finish().unwrap()), value(&write.finish().unwrap())), (2, 3));
}

#[test]
fn a_tasks_waits_have_the_same_limits_as_a_threads() {
    for daemon in [true, false] {
        let (_cache, file, _probe) = setup(queued(2).daemon(daemon).wait_limit(SHORT), 4);
        let _pins = [0, 1].map(|page| file.read(page).unwrap().into_owned());
        assert!(matches!(Task::new(file.read_async(2)).finish(), Err(Error::NoFrames { .. })));
        assert!(matches!(
            Task::new(file.write_async(0)).finish(),
            Err(Error::PageBusy { page: 0, .. })
        ));
        assert!(matches!(Task::new(file.read_async(9)).finish(), Err(Error::PastEnd { .. })));
    }
}

#[test]
fn a_cancelled_future_leaves_no_waker_no_claim_and_no_change() {
    let (cache, file, probe) = setup(queued(4), 8);
    let guard = file.read(0).unwrap().into_owned();
    for _ in 0..100 {
        assert_eq!(Task::waiting(file.write_async(0)).cancel(), 0);
    }
    assert!(file.read_if_cached(0).is_some(), "a writer that has gone holds readers back");
    let hold = probe.hold(Op::Read);
    assert_eq!(Task::waiting(file.write_async(1)).cancel(), 0);
    drop((hold, guard));
    assert_eq!((touch(&file, [1]), cache.stats().dirty), (0, 0));
    let pins = [4, 5, 6, 7].map(|page| file.read(page).unwrap());
    drop(pins);
    drop(file);
    assert_no_leak(&cache);
}

#[test]
fn a_future_that_is_never_polled_again_keeps_nobody_out() {
    let (cache, file, probe) = setup(queued(2).wait_limit(10 * SHORT), 8);
    let guard = file.read(0).unwrap();
    std::mem::forget(Task::waiting(file.write_async(0)));
    drop(guard);
    assert_eq!(get(&file, 0), 0);
    let hold = probe.hold(Op::Read);
    std::mem::forget(Task::waiting(file.read_async(1)));
    drop(hold);
    put(&file, 1, 100);
    let pins = [2, 3].map(|page| file.read(page).unwrap());
    drop(pins);
    file.close().unwrap();
    assert_no_leak(&cache);
}

#[test]
fn a_task_gets_the_page_that_it_loaded_however_hard_others_press() {
    let (cache, file, probe) = setup(queued(4), 4);
    let (other, _other_probe) = attach(&cache, 50);
    let hold = probe.hold(Op::Read);
    let task = Task::waiting(file.read_async(3));
    drop(hold);
    eventually(|| cache.stats().pages_read == 1);
    touch(&other, 0..50);
    assert_eq!((value(&task.finish().unwrap()), probe.calls(Op::Read).len()), (3, 1));
}

#[test]
fn a_failed_read_is_the_tasks_error_and_the_next_tries_again() {
    let (cache, file, probe) = setup(queued(4), 4);
    probe.disk.inject(probe.disk.calls(), Fault::Fail(ErrorKind::TimedOut));
    assert_eq!(Task::new(file.read_async(1)).finish().unwrap_err().kind(), ErrorKind::TimedOut);
    assert_eq!(value(&Task::new(file.read_async(1)).finish().unwrap()), 1);
    assert_eq!(file.stats().unwrap().background_errors, 0);
    drop(file);
    assert_no_leak(&cache);
}

#[test]
fn a_waker_may_use_the_cache() {
    struct Nosy(PageCache, Mutex<bool>);
    impl Wake for Nosy {
        fn wake(self: Arc<Self>) {
            self.0.stats();
            *self.1.lock().unwrap() = true;
        }
    }
    let (cache, file, _probe) = setup(queued(2), 4);
    let [first, _second] = [0, 1].map(|page| file.read(page).unwrap());
    let (nosy, mut miss) = (Arc::new(Nosy(cache, false.into())), Box::pin(file.read_async(2)));
    assert!(miss.as_mut().poll(&mut Context::from_waker(&nosy.clone().into())).is_pending());
    drop(first);
    eventually(|| *nosy.1.lock().unwrap());
}

#[test]
fn read_if_cached_takes_back_an_evicted_page_and_never_reads() {
    let (cache, file, probe) = setup(plain(8).modified_pool(4), 16);
    put(&file, 0, 100);
    touch(&file, 1..9);
    assert_eq!((value(&file.read_if_cached(0).unwrap()), cache.stats().rescues), (100, 1));
    let _guard = file.write(8).unwrap();
    assert!([8, 12, u64::MAX].into_iter().all(|page| file.read_if_cached(page).is_none()));
    assert_eq!(probe.calls(Op::Read).len(), 9);
}

#[test]
fn many_tasks_on_two_runtimes_lose_no_update() {
    let (cache, file, probe) = setup(queued(16).read_ahead(true), 40);
    let serve = || {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        let spawn = |task: u64| {
            let file = file.clone();
            runtime.spawn(async move {
                for step in 0..40 {
                    let mut guard = file.write_async((task + step) % 40).await.unwrap();
                    let old = value(&guard);
                    tokio::task::yield_now().await;
                    fill(&mut guard, old + 1);
                }
                file.flush_async().await.unwrap();
            })
        };
        Vec::from_iter((0..30).map(spawn))
            .into_iter()
            .for_each(|task| runtime.block_on(task).unwrap());
    };
    thread::scope(|scope| [(); 2].map(|()| drop(scope.spawn(serve))));
    assert!((0..40).all(|page| probe.durable(page) == page + 60));
    drop(file);
    assert_no_leak(&cache);
}

#[test]
fn a_waker_may_drop_its_task_and_with_it_the_last_handle() {
    struct Dropper(Mutex<Option<std::pin::Pin<Box<dyn Future<Output = ()> + Send>>>>);
    impl Wake for Dropper {
        fn wake(self: Arc<Self>) {
            drop(self.0.lock().unwrap().take());
        }
    }
    let (cache, ..) = setup(queued(64).max_dirty_age(LONG), 0);
    let probe = Probe::new(10);
    let file = cache.attach_with(probe.clone(), FileOptions::new().queue_depth(1)).unwrap();
    put(&file, 0, 77);
    let hold = probe.hold(Op::Read);
    let task = Box::pin(async move { drop(file.read_async(5).await) });
    let dropper = Arc::new(Dropper(Mutex::new(Some(task))));
    let waker = dropper.clone().into();
    let mut task = dropper.0.lock().unwrap();
    assert!(task.as_mut().unwrap().as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    drop((task, hold));
    eventually(|| probe.durable(0) == 77);
}
