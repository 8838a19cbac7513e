//! Threads take frames and report pages in batches, and nobody can tell.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::thread;

use clockhand_pages::{Builder, Error};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::support::*;

/// The smallest cache whose batches have 32 frames.
const FRAMES: u64 = 2048;

fn batched() -> Builder {
    plain(FRAMES as usize).policy("auto".parse().unwrap()).daemon(true)
}

#[test]
fn the_pools_lock_is_taken_at_most_once_in_16_misses() {
    let (cache, file, _probe) = setup(batched(), 10 * FRAMES);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let misses = touch(&file, (0..50_000).map(|_| random.random_range(0..10 * FRAMES)));
    assert!(cache.pool_locks() * 16 <= misses, "{} locks for {misses}", cache.pool_locks());
}

#[test]
fn frames_in_the_batches_of_idle_threads_can_all_be_had() {
    let (cache, file, _probe) = setup(batched().wait_limit(SHORT), 3 * FRAMES);
    touch(&file, FRAMES..2 * FRAMES);
    let all_missed = std::sync::Barrier::new(8);
    thread::scope(|scope| {
        for page in 0..8 {
            let (file, all_missed) = (&file, &all_missed);
            scope.spawn(move || (get(file, 2 * FRAMES + page), all_missed.wait()));
        }
    });
    let pins: Vec<_> = (0..FRAMES).map(|page| file.read(page).unwrap()).collect();
    assert!(matches!(file.read(FRAMES), Err(Error::NoFrames { .. })));
    drop((pins, cache));
}

#[test]
fn a_file_that_just_fits_is_read_once_whichever_threads_read_it() {
    let (cache, file, _probe) = setup(batched(), FRAMES);
    let turn = AtomicU64::new(0);
    thread::scope(|scope| {
        for me in 0..3 {
            let (file, turn) = (&file, &turn);
            scope.spawn(move || {
                // The first two stop with frames in hand.
                for pages in [0..5, 5..9, 9..FRAMES].into_iter().skip(me).take(1) {
                    eventually(|| turn.load(SeqCst) == me as u64);
                    pages.for_each(|page| _ = get(file, page));
                    turn.fetch_add(1, SeqCst);
                }
                eventually(|| turn.load(SeqCst) == 3);
            });
        }
    });
    touch(&file, 0..FRAMES);
    assert_eq!(cache.stats().misses, FRAMES);
}

#[test]
fn each_request_is_counted_once() {
    const REQUESTS: u64 = 20_000;
    for (frames, pages) in [(4, 6), (FRAMES, FRAMES + 200)] {
        let (cache, file, _probe) =
            setup(batched().frames(frames as usize).read_ahead(true), pages);
        let work = |seed| {
            let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
            for step in 0..REQUESTS {
                let page = if seed < 2 { step % pages } else { random.random_range(0..pages) };
                if random.random_bool(0.3) {
                    put(&file, page, page)
                } else {
                    assert_eq!(get(&file, page), page)
                }
            }
        };
        thread::scope(|scope| (0..6).for_each(|seed| drop(scope.spawn(move || work(seed)))));
        let stats = cache.stats();
        assert_eq!(stats.hits + stats.rescues + stats.misses, 6 * REQUESTS);
        assert_eq!(file.stats().unwrap().misses, stats.misses);
    }
}

#[test]
fn a_maximum_holds_from_the_moment_it_is_set_while_others_miss() {
    let (cache, file, _probe) = setup(batched(), 4 * FRAMES);
    thread::scope(|scope| {
        let until = Until::default();
        for first in [0, 2 * FRAMES] {
            let file = &file;
            until.repeat(scope, move |step| _ = get(file, first + step % (2 * FRAMES)));
        }
        for _ in 0..10 {
            eventually(|| file.stats().unwrap().resident > 500);
            file.set_frame_limits(0, 100).unwrap();
            (0..20).for_each(|_| assert!(file.stats().unwrap().resident <= 100));
            cache.check_invariants().unwrap();
            file.set_frame_limits(0, usize::MAX).unwrap();
        }
    });
}
