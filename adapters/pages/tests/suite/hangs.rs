//! Every wait ends: in progress where that is possible, and in a typed error where it is not.

use std::thread;
use std::time::{Duration, Instant};

use clockhand_pages::Error;
use clockhand_pages::device::{Model, ModelDevice};

use crate::support::*;

#[test]
fn when_every_frame_is_pinned_a_miss_sleeps_then_fails() {
    let limit = 10 * SHORT;
    let (cache, file, _probe) = setup(plain(3).wait_limit(limit), 4);
    let pins = [0, 1, 2].map(|page| file.read(page).unwrap());
    let start = Instant::now();
    assert!(matches!(file.read(3), Err(Error::NoFrames { .. })));
    assert!(start.elapsed() >= limit);
    assert!((1..5).contains(&cache.stats().frame_waits), "it spun");
    drop(pins);
    assert_eq!(get(&file, 3), 3);
}

#[test]
fn a_capped_file_with_every_frame_pinned_fails_however_busy_its_neighbour_is() {
    let (cache, capped, _probe) = setup(plain(8).wait_limit(30 * SHORT), 4);
    let (busy, _busy_probe) = attach(&cache, 64);
    capped.set_frame_limits(0, 1).unwrap();
    let _pin = capped.read(0).unwrap();
    thread::scope(|scope| {
        let miss = scope.spawn(|| capped.read(1).map(drop));
        let mut pages = (0..64).cycle();
        eventually(|| touch(&busy, pages.next()) == 1 && miss.is_finished());
        assert!(matches!(miss.join().unwrap(), Err(Error::NoFrames { .. })));
    });
}

#[test]
fn a_slow_read_never_runs_out_the_wait_limit() {
    let (cache, file, probe) = setup(plain(2).wait_limit(Duration::ZERO), 4);
    thread::scope(|scope| {
        let hold = probe.hold(Op::Read);
        let loader = scope.spawn(|| get(&file, 3));
        hold.await_call();
        let waiter = scope.spawn(|| get(&file, 3));
        eventually(|| cache.stats().latch_waits > 3 || waiter.is_finished());
        drop(hold);
        assert_eq!((loader.join().unwrap(), waiter.join().unwrap()), (3, 3));
    });
}

#[test]
fn the_callers_own_guard_is_an_error_and_not_a_deadlock() {
    let (_cache, file, _probe) = setup(plain(4).wait_limit(SHORT), 4);
    let guard = file.write(2).unwrap();
    let outcomes =
        [file.flush(), file.set_len(0), file.discard(..), file.close(), file.read(2).map(drop)];
    for outcome in outcomes {
        assert!(matches!(outcome, Err(Error::PageBusy { page: 2, .. })), "{outcome:?}");
    }
    file.flush_pages(..2).unwrap();
    drop(guard);
    assert_eq!((file.page_count(), get(&file, 3)), (4, 3));
    file.close().unwrap();
}

#[test]
fn a_thread_that_a_shrink_waits_for_can_take_more_pages_and_grow_the_file() {
    let (cache, file, _probe) = setup(plain(8).wait_limit(LONG / 30), 8);
    get(&file, 5);
    thread::scope(|scope| {
        let first = file.read(4).unwrap();
        let shrink = scope.spawn(|| file.set_len(PAGE as u64));
        eventually(|| file.try_read(5).unwrap().is_none());
        put(&file, 5, 100);
        put(&file, 6, 100);
        file.set_len(20 * PAGE as u64).unwrap();
        let last = file.read(7).unwrap();
        drop(first);
        thread::sleep(SHORT);
        assert!(!shrink.is_finished(), "the shrink passed a guard");
        drop(last);
        shrink.join().unwrap().unwrap();
    });
    assert_eq!((file.page_count(), cache.stats().dirty), (1, 0));
    cache.check_invariants().unwrap();
}

#[test]
fn a_flush_finishes_while_writers_hammer_one_page() {
    let (_cache, file, probe) = setup(plain(4), 1);
    thread::scope(|scope| {
        let until = Until::default();
        for _ in 0..3 {
            until.repeat(scope, |_| {
                let mut page = file.write(0).unwrap();
                let next = value(&page) + 1;
                fill(&mut page, next);
            });
        }
        eventually(|| get(&file, 0) > 0);
        for _ in 0..20 {
            let finished = get(&file, 0);
            file.flush().unwrap();
            assert!(probe.durable(0) >= finished);
        }
    });
}

#[test]
fn a_reader_with_a_guard_passes_a_waiting_writer_and_others_do_not() {
    let (cache, file, _probe) = setup(plain(4), 1);
    thread::scope(|scope| {
        let first = file.read(0).unwrap();
        scope.spawn(|| put(&file, 0, 100));
        eventually(|| scope.spawn(|| file.try_read(0).unwrap().is_none()).join().unwrap());
        assert_eq!((value(&first), get(&file, 0)), (0, 0));
    });
    assert_eq!(get(&file, 0), 100);
    assert!(cache.stats().latch_waits > 0);
}

#[test]
fn misses_get_frames_during_a_long_flush() {
    let (cache, file, probe) = setup(plain(8), 8);
    let (other, _other_probe) = attach(&cache, 50);
    (0..8).for_each(|page| put(&file, page, 100));
    (0..8).for_each(|page| assert_eq!(get(&file, page), 100));
    file.flush_pages(4..).unwrap();
    thread::scope(|scope| {
        let hold = probe.hold(Op::Write);
        scope.spawn(|| file.flush().unwrap());
        hold.await_call();
        assert_eq!(touch(&other, 0..50), 50);
        assert_eq!(get(&file, 7), 100);
    });
}

#[test]
fn misses_get_frames_during_a_long_sweep() {
    const OLD: u64 = 400;
    let cache = plain(500).daemon(true).max_dirty_age(20 * SHORT).build().unwrap();
    let (probe, slow) = (Probe::new(0), Model::new(Duration::ZERO, SHORT, u64::MAX));
    let file = cache.attach(ModelDevice::new(probe.clone(), slow).paced(1.0)).unwrap();
    let _old: Vec<_> = (0..OLD).map(|page| file.overwrite(2 * page).unwrap().downgrade()).collect();
    eventually(|| cache.stats().pages_written_by_daemon > 0);
    (1000..1200).for_each(|page| put(&file, page, 100));
    let swept = probe.calls(Op::Write).iter().filter(|call| call.0 < 1000).count();
    assert!(swept < OLD as usize, "the misses waited for the whole sweep");
}

#[test]
fn closing_a_file_fails_its_waiters_and_leaves_read_guards_valid() {
    let (cache, file, _probe) = setup(plain(2), 4);
    let pins = [0, 1].map(|page| file.read(page).unwrap());
    thread::scope(|scope| {
        let for_latch = scope.spawn(|| file.write(0).map(drop));
        let for_frame = scope.spawn(|| file.read(3).map(drop));
        eventually(|| cache.stats().latch_waits > 0 && cache.stats().frame_waits > 0);
        file.close().unwrap();
        eventually(|| for_latch.is_finished() && for_frame.is_finished());
        for waiter in [for_latch, for_frame] {
            assert!(matches!(waiter.join().unwrap(), Err(Error::Closed)));
        }
    });
    assert_eq!(pins.map(|page| value(&page)), [0, 1]);
    assert_no_leak(&cache);
}

#[test]
fn a_leaked_guard_costs_one_frame_and_drop_still_ends() {
    let (cache, file, probe) = setup(plain(3).wait_limit(SHORT), 4);
    put(&file, 1, 100);
    std::mem::forget(file.write(0).unwrap());
    drop(file);
    assert_eq!((probe.durable(1), cache.stats().free_pool), (100, 2));
    let (next, _probe) = attach(&cache, 8);
    assert!((0..8).all(|page| get(&next, page) == page));
    cache.check_invariants().unwrap();
}

#[test]
fn try_variants_never_wait_for_a_latch_or_a_frame() {
    let (_cache, file, _probe) = setup(plain(2), 4);
    let (read, written) = (file.try_read(0).unwrap().unwrap(), file.try_write(1).unwrap().unwrap());
    assert!(file.try_read(0).unwrap().is_some());
    assert!(file.try_write(0).unwrap().is_none());
    assert!(file.try_read(1).unwrap().is_none());
    assert!(file.try_read(2).unwrap().is_none());
    drop((read, written));
    assert_eq!(value(&file.try_write(2).unwrap().unwrap()), 2);
}

#[test]
fn writers_that_outrun_the_device_are_slowed_and_not_failed() {
    let (cache, file, probe) = setup(plain(16).daemon(true).wait_limit(SHORT), 100);
    thread::scope(|scope| {
        let hold = probe.hold(Op::Write);
        let writer = scope.spawn(|| (0..100).for_each(|page| put(&file, page, 1000 + page)));
        hold.await_call();
        eventually(|| cache.stats().writeback_waits > 0);
        thread::sleep(20 * SHORT);
        assert!(!writer.is_finished());
    });
    file.flush().unwrap();
    assert!((0..100).all(|page| probe.durable(page) == 1000 + page));
}

#[test]
fn a_waiting_shrink_keeps_misses_out_of_what_it_cuts() {
    let (_cache, file, _probe) = setup(plain(8), 4);
    thread::scope(|scope| {
        let _guard = file.read(2).unwrap();
        scope.spawn(|| file.set_len(PAGE as u64).unwrap());
        eventually(|| file.try_read(2).unwrap().is_none());
        assert!(file.try_read(3).unwrap().is_none());
        assert!(file.try_read(0).unwrap().is_some());
    });
    assert_eq!(file.page_count(), 1);
}
