//! Writers get in past readers, readers past writers, and programs that depend on passing still end.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use clockhand_pages::PagedFile;

use crate::support::*;

/// Returns once a writer waits for the page, which someone is reading.
fn await_writer(file: &PagedFile, page: u64) {
    let is_refused = || file.try_read(page).unwrap().is_none();
    eventually(|| thread::scope(|scope| scope.spawn(is_refused).join().unwrap()));
}

#[test]
fn a_guard_on_another_page_gives_no_right_to_pass_a_writer() {
    let (cache, file, _probe) = setup(plain(64), 40);
    let (other, _other_probe) = attach(&cache, 1);
    let _owned = [other.read(0), file.read(1)].map(|guard| guard.unwrap().into_owned());
    // More guards than a thread's quick record holds.
    let _borrowed: Vec<_> = (3..40).map(|page| file.read(page).unwrap()).collect();
    thread::scope(|scope| {
        let holder = scope.spawn(|| file.read(2).unwrap().into_owned()).join().unwrap();
        scope.spawn(|| put(&file, 2, 100));
        await_writer(&file, 2);
        assert!(file.try_read(2).unwrap().is_none());
        drop(holder);
    });
    assert_eq!(get(&file, 2), 100);
}

#[test]
fn a_guard_on_that_very_page_does_however_many_others_the_thread_holds() {
    let (_cache, file, _probe) = setup(plain(64), 40);
    for others in [0, 1, 39] {
        let _others: Vec<_> = (1..=others).map(|page| file.read(page).unwrap()).collect();
        thread::scope(|scope| {
            let first = file.read(0).unwrap();
            scope.spawn(|| put(&file, 0, 100));
            await_writer(&file, 0);
            let second = file.try_read(0).unwrap().expect("it would wait for itself");
            drop(first);
            assert!(file.try_read(0).unwrap().is_some());
            drop(second);
        });
    }
}

#[test]
fn a_writer_gets_in_between_readers_that_descend_a_tree() {
    let (_cache, file, _probe) = setup(plain(16).wait_limit(LONG / 30), 9);
    let descents = AtomicU64::new(0);
    thread::scope(|scope| {
        let until = Until::default();
        for leaf in 3..9 {
            let (file, descents) = (&file, &descents);
            until.repeat(scope, move |_| {
                let mut _held = file.read(0).unwrap();
                for page in [1, 2, leaf] {
                    _held = file.read(page).unwrap();
                    thread::sleep(Duration::from_micros(if page == 2 {
                        1000 + 331 * leaf
                    } else {
                        0
                    }));
                }
                descents.fetch_add(1, SeqCst);
            });
        }
        let passed = (0..21).map(|_| {
            let earlier = descents.load(SeqCst);
            eventually(|| descents.load(SeqCst) > earlier + 12);
            let before = descents.load(SeqCst);
            let _guard = file.write(2).unwrap();
            descents.load(SeqCst) - before
        });
        // Those that had the page when the writer came finish, and few others.
        assert_median_at_most(passed.collect(), 18);
    });
}

#[test]
fn the_holder_of_an_owned_guard_can_go_on_reading_its_page() {
    let (_cache, file, _probe) = setup(plain(4).wait_limit(LONG / 30), 1);
    thread::scope(|scope| {
        let _owned = file.read(0).unwrap().into_owned();
        scope.spawn(|| put(&file, 0, 100));
        await_writer(&file, 0);
        (0..1000).for_each(|_| assert_eq!(get(&file, 0), 0));
    });
    assert_eq!(get(&file, 0), 100);
}

#[test]
fn a_cycle_through_another_page_ends_with_the_reader_passing() {
    for is_owned in [false, true] {
        let (cache, file, _probe) = setup(plain(4).wait_limit(LONG / 30), 2);
        thread::scope(|scope| {
            let guard = file.write(1).unwrap();
            let (_borrowed, _owned) =
                if is_owned { (None, Some(guard.into_owned())) } else { (Some(guard), None) };
            scope.spawn(|| drop((file.read(0).unwrap(), file.read(1).unwrap())));
            eventually(|| cache.stats().latch_waits > 0);
            scope.spawn(|| put(&file, 0, 100));
            await_writer(&file, 0);
            assert_eq!(get(&file, 0), 0);
        });
    }
}

#[test]
fn threads_that_hammer_a_page_starve_neither_a_reader_nor_another_writer() {
    let (_cache, file, _probe) = setup(plain(4).wait_limit(LONG / 30), 1);
    let turns = AtomicU64::new(0);
    thread::scope(|scope| {
        let until = Until::default();
        for _ in 0..2 {
            until.repeat(scope, |_| {
                let _guard = file.write(0).unwrap();
                turns.fetch_add(1, SeqCst);
                thread::sleep(Duration::from_millis(1));
            });
        }
        eventually(|| turns.load(SeqCst) > 0);
        for writes in [false, true] {
            let waited = (0..21).map(|_| {
                let earlier = turns.load(SeqCst);
                eventually(|| turns.load(SeqCst) > earlier + 2);
                let before = turns.load(SeqCst);
                let _guard =
                    if writes { Ok(file.write(0).unwrap()) } else { Err(file.read(0).unwrap()) };
                turns.load(SeqCst) - before
            });
            assert_median_at_most(waited.collect(), 6);
        }
    });
}

/// A thread may lose its processor now and then, so single rounds prove nothing.
#[track_caller]
fn assert_median_at_most(mut counts: Vec<u64>, limit: u64) {
    counts.sort_unstable();
    assert!(counts[counts.len() / 2] <= limit, "it was overtaken so often: {counts:?}");
}

#[test]
fn an_upgradable_read_stands_back_for_a_waiting_writer() {
    let (cache, file, _probe) = setup(plain(8).wait_limit(LONG), 1);
    thread::scope(|scope| {
        let holder = file.read(0).unwrap();
        scope.spawn(|| put(&file, 0, 100));
        await_writer(&file, 0);
        let waits = cache.stats().latch_waits;
        let late = scope.spawn(|| value(&file.upgradable_read(0).unwrap().downgrade()));
        eventually(|| late.is_finished() || cache.stats().latch_waits > waits);
        thread::sleep(SHORT / 2);
        drop(holder);
        assert_eq!(late.join().unwrap(), 100);
    });
}
