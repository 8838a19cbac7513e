//! Races between readers, writers, eviction, writeback and truncation lose nothing.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use clockhand_pages::{Advice, Builder, Error};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::support::*;

#[test]
fn two_misses_on_one_page_share_one_read_and_one_frame() {
    let (cache, file, probe) = setup(plain(4), 4);
    thread::scope(|scope| {
        let hold = probe.hold(Op::Read);
        (0..2).for_each(|_| drop(scope.spawn(|| assert_eq!(get(&file, 3), 3))));
        hold.await_call();
        eventually(|| cache.stats().latch_waits > 0);
    });
    assert_eq!((probe.calls(Op::Read), file.stats().unwrap().resident), (vec![(3, 4)], 1));
}

#[test]
fn a_page_that_is_being_evicted_is_rescued_into_the_same_frame() {
    let (cache, file, probe) = setup(plain(2), 4);
    put(&file, 0, 100);
    get(&file, 1);
    thread::scope(|scope| {
        let hold = probe.hold(Op::Write);
        scope.spawn(|| assert_eq!(get(&file, 2), 2));
        hold.await_call();
        assert_eq!(get(&file, 0), 100);
        put(&file, 0, 101);
        cache.check_invariants().unwrap();
    });
    assert_eq!((get(&file, 0), cache.stats().rescues), (101, 1));
}

#[test]
fn a_page_that_changes_during_its_write_stays_dirty_and_is_written_after_it() {
    let (cache, file, probe) = setup(plain(4), 4);
    put(&file, 0, 100);
    thread::scope(|scope| {
        let hold = probe.hold(Op::Write);
        scope.spawn(|| file.flush().unwrap());
        hold.await_call();
        put(&file, 0, 101);
    });
    assert_eq!((probe.durable(0), cache.stats().dirty), (100, 1));
    thread::scope(|scope| {
        let hold = probe.hold(Op::Write);
        scope.spawn(|| file.flush().unwrap());
        hold.await_call();
        put(&file, 0, 102);
        scope.spawn(|| file.flush().unwrap());
        thread::sleep(SHORT);
        assert_eq!(probe.calls(Op::Write).len(), 2);
    });
    assert_eq!((probe.durable(0), cache.stats().dirty), (102, 0));
}

#[test]
fn a_loader_gets_its_page_however_hard_others_press() {
    let (cache, file, probe) = setup(plain(2), 4);
    let (other, _other_probe) = attach(&cache, 50);
    thread::scope(|scope| {
        let hold = probe.hold(Op::Read);
        scope.spawn(|| assert_eq!(get(&file, 3), 3));
        hold.await_call();
        touch(&other, 0..50);
    });
    assert_eq!(probe.calls(Op::Read), [(3, 4)]);
}

#[test]
fn when_every_frame_is_dirty_a_miss_writes_another_files_pages_and_goes_on() {
    let (cache, file, probe) = setup(plain(4), 4);
    let (other, _other_probe) = attach(&cache, 4);
    (0..4).for_each(|page| put(&file, page, 100));
    let pins = [0, 1, 2, 3].map(|page| other.read(page).unwrap());
    assert_eq!(pins.map(|page| value(&page)), [0, 1, 2, 3]);
    assert!((0..4).all(|page| probe.stored(page) == 100));
}

#[test]
fn a_shrink_outlasts_a_write_in_flight_and_regrowth_reads_as_zeros() {
    let (_cache, file, probe) = setup(plain(8), 4);
    put(&file, 3, u64::MAX);
    thread::scope(|scope| {
        let hold = probe.hold(Op::Write);
        scope.spawn(|| file.flush().unwrap());
        hold.await_call();
        (1..3).for_each(|page| put(&file, page, u64::MAX));
        scope.spawn(|| file.set_len(PAGE as u64 + 1).unwrap());
        eventually(|| file.try_read(3).unwrap().is_none());
    });
    file.flush().unwrap();
    assert_eq!(probe.disk.to_vec().len(), PAGE + 1);
    file.set_len(4 * PAGE as u64).unwrap();
    let (mut read, mut expected) = ([1; 4 * PAGE], [0; 4 * PAGE]);
    expected[PAGE] = u8::MAX;
    file.read_exact_at(&mut read, 0).unwrap();
    file.flush().unwrap();
    assert_eq!((read, probe.disk.to_vec()), (expected, expected.to_vec()));
}

#[test]
fn shrinks_beside_threads_that_hold_two_guards_leave_the_rest_of_the_file_alone() {
    let (cache, file, _probe) = setup(plain(8).daemon(true), 4);
    thread::scope(|scope| {
        let until = Until::default();
        for _ in 0..3 {
            until.repeat(scope, |round| {
                let low = file.write(4 + round % 3).unwrap();
                put(&file, 7 + round % 5, round);
                drop(low);
                assert_eq!(get(&file, round % 4), round % 4);
            });
        }
        for _ in 0..20 {
            eventually(|| file.page_count() > 5);
            file.set_len(4 * PAGE as u64).unwrap();
            cache.check_invariants().unwrap();
        }
    });
    drop(file);
    assert_no_leak(&cache);
}

/// Eight threads add to counters in three files, among every operation that leaves them as they are.
fn stress(builder: Builder, rounds: usize, pages: u64, sizes: [usize; 3]) {
    let cache = builder.read_ahead(true).max_dirty_age(Duration::ZERO).build().unwrap();
    let files = [(); 3].map(|()| {
        let counts: Vec<_> = (0..pages).map(AtomicU64::new).collect();
        (attach(&cache, pages), counts)
    });
    let work = |seed| {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        for _ in 0..rounds {
            let ((file, probe), counts) = &files[random.random_range(0..files.len())];
            let page = random.random_range(0..pages);
            let count = &counts[page as usize];
            match random.random_range(0..100) {
                0..45 => {
                    let mut guard = file.write(page)?;
                    let old = count.fetch_add(1, SeqCst);
                    assert_eq!(value(&guard), old, "an update was lost");
                    fill(&mut guard, old + 1);
                    if old % 4 == 0 {
                        assert_eq!(value(&guard.downgrade()), count.load(SeqCst).min(old + 1));
                    }
                }
                45..85 => {
                    let guard = file.read(page)?;
                    assert_eq!(value(&guard), count.load(SeqCst), "a read was stale");
                }
                85..88 => {
                    let finished = value(&file.read(page)?);
                    file.flush()?;
                    assert!(probe.durable(page) >= finished, "a flush left a write out");
                }
                88..91 => file.will_need(page..page + 4)?,
                91..94 => file.dont_need(page..page + 4)?,
                94 => file.advise([Advice::Normal, Advice::Sequential][page as usize % 2])?,
                95 => {
                    file.set_frame_limits(page as usize % 2, [2, 5, usize::MAX][seed as usize % 3])?
                }
                96 => cache.resize(sizes[page as usize % 3])?,
                97 => file.set_len((pages + page % 3) * PAGE as u64)?,
                98 => file.write_all_at(&[1; PAGE], (pages + 1) * PAGE as u64)?,
                _ => cache.check_invariants().unwrap(),
            }
        }
        Ok::<(), Error>(())
    };
    thread::scope(|scope| (0..8).for_each(|seed| drop(scope.spawn(move || work(seed).unwrap()))));
    for ((file, probe), counts) in files {
        file.close().unwrap();
        assert!((0..pages).all(|page| probe.durable(page) == counts[page as usize].load(SeqCst)));
    }
    assert_no_leak(&cache);
}

#[test]
fn eight_threads_on_few_frames_lose_no_update() {
    for policy in policies() {
        for daemon in [false, true] {
            stress(plain(6).policy(policy.clone()).daemon(daemon), 1000, 24, [4, 6, 20]);
        }
    }
}

#[test]
fn eight_threads_with_batches_lose_no_update() {
    for policy in ["auto", "lru", "nth-chance"] {
        stress(
            plain(600).policy(policy.parse().unwrap()).daemon(true),
            10_000,
            1000,
            [100, 520, 1100],
        );
    }
}
