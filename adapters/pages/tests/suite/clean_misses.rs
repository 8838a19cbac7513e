//! While no page is dirty, each miss in a full cache evicts for itself.

use std::collections::VecDeque;
use std::thread;
use std::time::Duration;

use clockhand::LruCache;
use clockhand_pages::{Advice, Builder};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::support::*;

/// That needs the daemon, and the default free pool of a 32nd of the frames.
fn with_daemon(frames: usize) -> Builder {
    plain(frames).daemon(true)
}

#[test]
fn the_default_free_pool_stays_at_its_low_watermark() {
    let (cache, file, _probe) = setup(with_daemon(256), 1000);
    for page in 0..1000 {
        get(&file, page);
        let (stats, loaded) = (cache.stats(), page as usize + 1);
        assert_eq!(stats.free_pool, 256_usize.saturating_sub(loaded).max(8));
        assert_eq!(stats.evictions, loaded.saturating_sub(248) as u64);
    }
}

#[test]
fn lru_with_its_free_pool_misses_as_an_lru_map_of_all_the_frames() {
    let (_cache, file, _probe) = setup(with_daemon(128), 400);
    let (mut map, mut random) = (LruCache::new(128), Xoshiro256PlusPlus::seed_from_u64(1));
    for _ in 0..5000 {
        let page = random.random_range(0..400);
        let is_miss = map.get(&page).is_none();
        map.insert(page, ());
        assert_eq!(touch(&file, [page]), u64::from(is_miss));
    }
}

/// Reads two files with skew, runs and hints, and holds some guards for long enough that they become victims.
fn read_around(builder: Builder, threads: u64, rounds: usize) {
    const PAGES: u64 = 200;
    let cache = builder.read_ahead(true).build().unwrap();
    let files = [(); 2].map(|()| attach(&cache, PAGES).0);
    let work = |seed| {
        let (mut random, mut held) = (Xoshiro256PlusPlus::seed_from_u64(seed), VecDeque::new());
        for _ in 0..rounds {
            let file = &files[random.random_range(0..files.len())];
            let among = [PAGES - 8, 30][random.random_range(0..2)];
            let page = random.random_range(0..among);
            match random.random_range(0..200) {
                0..4 => held.push_back((page, file.read(page).unwrap())),
                4 => (page..page + 8).for_each(|page| assert_eq!(get(file, page), page)),
                5 => file.will_need(page..page + 2).unwrap(),
                6 => {
                    file.advise(Advice::Sequential).unwrap();
                    assert_eq!(get(file, page), page);
                    file.advise(Advice::Normal).unwrap();
                }
                7..27 => cache.check_invariants().unwrap(),
                _ => assert_eq!(get(file, page), page),
            }
            assert!(held.iter().all(|(page, guard)| value(guard) == *page));
            held.drain(..held.len().saturating_sub(4));
        }
    };
    thread::scope(|scope| (0..threads).for_each(|seed| drop(scope.spawn(move || work(seed)))));
    drop(files);
    assert_no_leak(&cache);
}

#[test]
fn every_policy_passes_over_pinned_victims_and_keeps_each_files_count() {
    for policy in policies() {
        for threads in [1, 4] {
            read_around(with_daemon(96).policy(policy.clone()), threads, 2000);
        }
    }
}

/// The daemon stops watching for dirty pages while it sweeps, so misses meet the page that it is writing.
#[test]
fn a_victim_whose_write_is_in_flight_keeps_its_frame() {
    for policy in policies() {
        let builder = with_daemon(64).policy(policy).max_dirty_age(Duration::ZERO);
        let (cache, file, probe) = setup(builder, 500);
        let hold = probe.hold(Op::Write);
        put(&file, 0, 1000);
        hold.await_call();
        touch(&file, 1..500);
        cache.check_invariants().unwrap();
        assert_eq!(get(&file, 0), 1000);
    }
}
