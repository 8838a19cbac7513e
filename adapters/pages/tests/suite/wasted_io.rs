//! The pools, writeback, read-ahead, hints and the daemon make the calls that they should, and no more.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use clockhand_pages::Advice;
use clockhand_pages::device::{Device, Model, ModelDevice};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::support::*;

#[test]
fn a_page_in_the_modified_pool_is_rescued_without_io() {
    let (cache, file, probe) = setup(plain(8).modified_pool(4), 16);
    put(&file, 0, 100);
    touch(&file, 1..9);
    assert_eq!(cache.stats().modified_pool, 1);
    assert_eq!((touch(&file, [0]), get(&file, 0)), (0, 100));
    let stats = cache.stats();
    assert_eq!((stats.rescues, stats.modified_pool, stats.dirty), (1, 0, 1));
    assert_eq!((probe.calls(Op::Read).len(), probe.calls(Op::Write).len()), (9, 0));
}

#[test]
fn victims_are_written_sorted_and_coalesced_then_rescued_from_the_free_pool() {
    let (cache, file, probe) = setup(plain(12).modified_pool(6), 32);
    [7, 2, 9, 3, 8, 1].into_iter().for_each(|page| put(&file, page, 100));
    touch(&file, 20..27);
    assert_eq!(probe.calls(Op::Write), [(1, 4), (7, 10)]);
    assert_eq!(cache.stats().free_pool, 5);
    assert_eq!((touch(&file, [2, 3, 7, 8, 9]), cache.stats().rescues), (0, 5));
}

#[test]
fn a_flush_writes_each_run_once_in_order_and_a_range_flush_only_its_range() {
    let (cache, file, probe) = setup(plain(256), 100);
    (0..100)
        .map(|at| at * 37 % 100)
        .filter(|&page| page != 50)
        .for_each(|page| put(&file, page, 7));
    file.flush_pages(90..=94).unwrap();
    assert_eq!([89, 90, 94, 95].map(|page| probe.durable(page)), [89, 7, 7, 95]);
    file.flush().and(file.flush()).unwrap();
    assert_eq!(probe.calls(Op::Write), [(90, 95), (0, 50), (51, 90), (95, 100)]);
    assert_eq!(cache.stats().pages_flushed, 99);
}

#[test]
fn new_and_wholly_replaced_pages_are_not_read() {
    let (_cache, file, probe) = setup(plain(2), 4);
    assert_eq!(value(&file.overwrite(3).unwrap()), 0);
    assert_eq!(value(&file.write(9).unwrap()), 0);
    file.write_all_at(&[1; 2 * PAGE], PAGE as u64).unwrap();
    assert_eq!(value(&file.overwrite(0).unwrap()), 0);
    assert_eq!(probe.calls(Op::Read), []);
}

#[test]
fn discarded_pages_are_not_written() {
    let (_cache, file, probe) = setup(plain(8), 4);
    (0..4).for_each(|page| put(&file, page, 100));
    file.discard(1..3).and(file.flush()).unwrap();
    assert_eq!([0, 1, 2, 3].map(|page| get(&file, page)), [100, 1, 2, 100]);
    assert_eq!(probe.calls(Op::Write), [(0, 1), (3, 4)]);
}

#[test]
fn sequential_reads_are_fetched_in_growing_windows_for_each_file() {
    let (cache, file, probe) = setup(plain(256).read_ahead(true), 100);
    let (other, other_probe) = attach(&cache, 100);
    (0..100).for_each(|page| assert_eq!((get(&file, page), get(&other, page)), (page, page)));
    let windows = [(0, 1), (1, 2), (2, 6), (6, 14), (14, 30), (30, 62), (62, 94), (94, 100)];
    assert_eq!(
        (probe.calls(Op::Read), other_probe.calls(Op::Read)),
        (windows.into(), windows.into())
    );
    assert_eq!(cache.stats().prefetch_hits, 2 * 92);
}

#[test]
fn nothing_is_read_ahead_of_scattered_reads_or_against_advice() {
    let (cache, file, _probe) = setup(plain(256).read_ahead(true), 200);
    touch(&file, (0..100).map(|at| at * 37 % 100));
    file.advise(Advice::Random).unwrap();
    touch(&file, 100..150);
    assert_eq!(cache.stats().pages_read, 150);
}

#[test]
fn a_scan_in_pieces_of_several_pages_is_read_ahead_too() {
    let (_cache, file, probe) = setup(plain(256).read_ahead(true), 96);
    for piece in 0..24 {
        file.read_exact_at(&mut [0; 4 * PAGE], piece * 4 * PAGE as u64).unwrap();
    }
    assert_eq!(probe.calls(Op::Read), [(0, 4), (4, 8), (8, 16), (16, 32), (32, 64), (64, 96)]);
}

#[test]
fn a_scan_keeps_its_windows_among_random_reads() {
    let (_cache, file, probe) = setup(plain(256).read_ahead(true), 20_000);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    touch(&file, 0..3);
    for page in 3..990 {
        touch(&file, [page, random.random_range(2000..20_000), random.random_range(2000..20_000)]);
    }
    let scan = probe.calls(Op::Read).into_iter().filter(|&(first, _)| first < 2000);
    // Five calls reach the full window of 32 pages, at page 30.
    assert_eq!(scan.count(), 5 + 960 / 32);
}

#[test]
fn random_reads_waste_little_however_long_they_go_on_and_after_a_scan() {
    for (scan, piece) in [(0, 1), (500, 1), (0, 3), (500, 3)] {
        let (cache, file, _probe) = setup(plain(256).read_ahead(true), 10_000);
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        touch(&file, 0..scan);
        for _ in 0..100_000 {
            let offset = random.random_range(0..9_990) * PAGE as u64;
            file.read_exact_at(&mut [0; 3 * PAGE][..piece * PAGE], offset).unwrap();
        }
        let stats = cache.stats();
        let wasted = stats.pages_read - stats.misses - stats.prefetch_hits;
        assert!(wasted < stats.misses / 100, "{wasted} pages after {scan}, in pieces of {piece}");
    }
}

#[test]
fn a_range_of_bytes_and_a_prefetched_list_are_read_in_runs() {
    let (cache, file, probe) = setup(plain(64), 40);
    file.read_exact_at(&mut [0; 3 * PAGE], 1).unwrap();
    file.will_need([21, 12, 3, 10, 20, 11, 11, 99]).unwrap();
    assert_eq!(probe.calls(Op::Read), [(0, 4), (10, 13), (20, 22)]);
    assert_eq!(touch(&file, [10, 11, 12, 20, 21]), 0);
    assert_eq!(cache.stats().prefetch_hits, 3 + 5);
}

#[test]
fn a_prefetched_page_counts_as_used_only_once_it_is_asked_for() {
    let (_cache, file, _probe) = setup(plain(16), 100);
    touch(&file, 0..14);
    file.will_need([50, 60]).unwrap();
    touch(&file, [50]);
    touch(&file, 20..32);
    // LRU alone would have kept 60, and lost 11 in its place.
    assert_eq!((touch(&file, [50, 11, 12, 13]), touch(&file, [60])), (0, 1));
}

#[test]
fn pages_that_are_not_needed_give_up_their_frames_and_keep_their_changes() {
    let (cache, file, _probe) = setup(plain(8).modified_pool(4), 8);
    touch(&file, 0..8);
    put(&file, 1, 100);
    let pin = file.read(2).unwrap();
    file.dont_need(..4).unwrap();
    let stats = cache.stats();
    assert_eq!((stats.free_pool, stats.modified_pool, stats.frames_in_use), (2, 1, 5));
    assert_eq!((get(&file, 1), value(&pin)), (100, 2));
}

#[test]
fn a_hinted_scan_leaves_the_hot_set_alone_under_every_policy() {
    for policy in policies() {
        let (cache, hot, _probe) = setup(plain(128).policy(policy.clone()), 100);
        let (table, probe) = attach(&cache, 2000);
        touch(&hot, 0..100);
        table.advise(Advice::Sequential).unwrap();
        assert!((0..2000).all(|page| get(&table, page) == page));
        assert_eq!((touch(&hot, 0..100), probe.calls(Op::Read).len()), (0, 2000 / 16), "{policy}");
    }
}

#[test]
fn the_daemon_refills_the_free_pool_to_its_high_watermark() {
    let (cache, file, _probe) = setup(plain(64).daemon(true).free_pool(8, 16), 100);
    touch(&file, 0..56);
    assert_eq!(cache.stats().evictions, 0);
    touch(&file, [56]);
    eventually(|| cache.stats().free_pool == 16);
    assert_eq!((touch(&file, 0..9), cache.stats().rescues), (0, 9));
}

#[test]
fn the_daemon_writes_the_modified_pool_in_one_batch_at_its_limit() {
    let builder = plain(64).daemon(true).modified_pool(8).max_dirty_age(Duration::MAX);
    let (cache, file, probe) = setup(builder, 100);
    (0..8).rev().for_each(|page| put(&file, page, 100));
    file.dont_need(..).unwrap();
    eventually(|| cache.stats().pages_written_by_daemon == 8);
    assert_eq!(probe.calls(Op::Write), [(0, 8)]);
}

#[test]
fn the_daemon_writes_pages_that_stay_dirty_each_time_it_has_gone_idle() {
    let (cache, file, probe) = setup(plain(64).daemon(true).max_dirty_age(SHORT), 4);
    for round in 100..103 {
        put(&file, 0, round);
        eventually(|| probe.stored(0) == round);
        thread::sleep(3 * SHORT);
    }
    assert_eq!((cache.stats().device_writes, cache.stats().syncs), (3, 0));
}

#[test]
fn the_daemon_writes_an_old_page_even_while_writers_outrun_the_device() {
    let (cache, hot, probe) = setup(plain(64).daemon(true).max_dirty_age(20 * SHORT), 1);
    let slow = Model::new(Duration::ZERO, Duration::from_millis(2), u64::MAX);
    let busy = cache.attach(ModelDevice::new(Probe::new(1000), slow).paced(1.0)).unwrap();
    hot.set_frame_limits(1, 1).unwrap();
    thread::scope(|scope| {
        let until = Until::default();
        for first in [0, 500] {
            let busy = &busy;
            until.repeat(scope, move |step| drop(busy.overwrite(first + 2 * step % 500).unwrap()));
        }
        eventually(|| cache.stats().writeback_waits > 0);
        put(&hot, 0, 100);
        eventually(|| probe.stored(0) == 100);
    });
}

#[test]
fn writes_that_a_policy_schedules_are_made_while_the_page_stays() {
    for daemon in [false, true] {
        let builder = plain(8).policy("nth-chance:n=1:dirty=5".parse().unwrap()).daemon(daemon);
        let (cache, file, probe) = setup(builder.max_dirty_age(Duration::MAX), 16);
        put(&file, 0, 100);
        touch(&file, 1..10);
        eventually(|| probe.stored(0) == 100);
        assert_eq!((touch(&file, [0]), cache.stats().rescues), (0, 0));
    }
}

#[test]
fn without_the_daemon_nothing_is_written_on_a_timer() {
    let (_cache, file, probe) = setup(plain(8).max_dirty_age(Duration::ZERO), 4);
    put(&file, 0, 100);
    thread::sleep(3 * SHORT);
    assert_eq!(probe.calls(Op::Write), []);
}

#[test]
#[cfg(target_os = "linux")]
fn the_daemon_sleeps_when_idle_and_stops_on_drop() {
    use clockhand_pages::{FileOptions, WriteAheadLog};

    /// Notes the thread that calls it.
    #[derive(Default)]
    struct Witness(std::sync::OnceLock<std::path::PathBuf>);
    impl WriteAheadLog for Witness {
        fn sync_to(&self, _: u64) -> std::io::Result<()> {
            self.0.get_or_init(|| std::fs::canonicalize("/proc/thread-self").unwrap());
            Ok(())
        }
    }
    let cache = plain(8).daemon(true).max_dirty_age(Duration::ZERO).build().unwrap();
    let witness = Arc::new(Witness::default());
    let file = cache.attach_with(Probe::new(1), FileOptions::new().log(witness.clone())).unwrap();
    put(&file, 0, 100);
    eventually(|| cache.stats().pages_written_by_daemon == 1);
    let daemon = witness.0.get().unwrap();
    let activity = || {
        let status = std::fs::read_to_string(daemon.join("status")).unwrap();
        let telling = |line: &&str| line.starts_with("State") || line.contains("ctxt_switches");
        status.lines().filter(telling).collect::<String>()
    };
    eventually(|| {
        let before = activity();
        thread::sleep(10 * SHORT);
        before.contains("sleeping") && before == activity()
    });
    drop((cache, file));
    eventually(|| !daemon.exists());
}

#[test]
fn the_device_model_charges_latency_transfer_and_seeks() {
    let millis = Duration::from_millis;
    let model = Model::new(millis(100), millis(10), 1000 * PAGE as u64);
    let device = Arc::new(ModelDevice::new(Probe::new(16), model));
    let file = plain(16).build().unwrap().attach(device.clone()).unwrap();
    touch(&file, [0, 1, 5, 5]);
    assert_eq!(device.elapsed(), millis(111 + 11 + 111));
    (6..9).for_each(|page| drop(file.overwrite(page).unwrap()));
    file.flush().unwrap();
    assert_eq!(device.elapsed(), millis(233 + 13 + 110));
    assert_eq!(device.len().unwrap(), 16 * PAGE as u64);
    let presets = [Model::NVME, Model::SATA_SSD, Model::DISK];
    assert!(presets.is_sorted_by(|fast, slow| fast.cost(4096, false) < slow.cost(4096, false)));
}
