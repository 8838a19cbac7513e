//! Each miss in a full cache evicts for itself, and leaves the writing to the daemon.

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
fn dirty_victims_wait_unwritten_until_they_would_fill_the_free_pool() {
    let (cache, file, probe) = setup(with_daemon(256).max_dirty_age(LONG), 1000);
    // A clean page follows each, so that no miss needs the daemon's help.
    for page in 0..7 {
        put(&file, 3 * page, 100);
        get(&file, 3 * page + 1);
    }
    for page in 100..600 {
        get(&file, page);
        assert!(cache.stats().evictions == 0 || cache.stats().free_pool == 8, "at page {page}");
    }
    assert_eq!((cache.stats().modified_pool, probe.calls(Op::Write).len()), (7, 0));

    (7..9).for_each(|page| put(&file, 3 * page, 100));
    touch(&file, 600..1000);
    eventually(|| cache.stats().pages_written_by_daemon == 9);
}

#[test]
fn misses_do_not_drain_the_cache_into_the_modified_pool_of_a_stalled_device() {
    let (cache, file, probe) = setup(with_daemon(256).max_dirty_age(LONG), 1000);
    let _hold = probe.hold(Op::Write);
    // Seven eighths of the frames may be dirty. After those, only the free pool's can be had.
    (0..224).for_each(|page| put(&file, page, 100));
    touch(&file, 224..256);
    assert_eq!(cache.stats().evictions, 16);
}

#[test]
fn a_policy_that_ignores_dirt_loses_the_same_victim_clean_or_dirty() {
    const SPARING: [&str; 6] =
        ["auto", "nth-chance", "enhanced-clock", "nru", "working-set", "wsclock"];
    for policy in policies().filter(|policy| !SPARING.contains(&policy.name())) {
        let victims = |pages: u64, dirty: Option<u64>| {
            let (_cache, file, _probe) = setup(with_daemon(256).policy(policy.clone()), pages);
            for page in 0..pages {
                if Some(page) == dirty { put(&file, page, 100) } else { _ = get(&file, page) }
            }
            let mut hot = Vec::new();
            file.save_hot_pages(&mut hot).unwrap();
            let hot = String::from_utf8(hot).unwrap();
            let is_gone = |page: &u64| !hot.lines().any(|line| line == page.to_string());
            Vec::from_iter((0..pages).filter(is_gone))
        };
        // The first miss that finds no empty frame.
        let earlier = victims(256, None);
        let next = victims(257, None).into_iter().find(|page| !earlier.contains(page)).unwrap();
        assert!(victims(257, Some(next)).contains(&next), "{policy}");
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

#[test]
fn every_policy_keeps_the_changes_in_dirty_victims() {
    const THREADS: usize = 4;
    const PAGES: usize = 400;
    for (policy, write_share) in
        policies().flat_map(|policy| [(policy.clone(), 0.05), (policy, 0.9)])
    {
        let (cache, file, probe) = setup(with_daemon(128).policy(policy), PAGES as u64);
        // Each thread has its own pages, among the others'.
        let work = |first: usize| {
            let mut pages = Vec::from_iter(
                (first as u64..PAGES as u64).step_by(THREADS).map(|page| (page, page)),
            );
            let mut random = Xoshiro256PlusPlus::seed_from_u64(first as u64);
            for _ in 0..1000 {
                let (page, held) = &mut pages[random.random_range(0..PAGES / THREADS)];
                assert_eq!(get(&file, *page), *held);
                if random.random_bool(write_share) {
                    *held += PAGES as u64;
                    put(&file, *page, *held);
                }
            }
            cache.check_invariants().unwrap();
            file.flush().unwrap();
            assert!(pages.iter().all(|&(page, held)| probe.stored(page) == held));
        };
        thread::scope(|scope| {
            (0..THREADS).for_each(|first| drop(scope.spawn(move || work(first))))
        });
        drop(file);
        assert_no_leak(&cache);
    }
}

/// Misses meet the page that the daemon's sweep is writing.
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
