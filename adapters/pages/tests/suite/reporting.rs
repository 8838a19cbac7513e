//! Statistics tell the truth, and the two stored formats stay as they are.

use std::io::{self, Write};

use clockhand_pages::device::MemoryDevice;
use clockhand_pages::{Error, FileOptions};

use crate::support::*;

const HOT_PAGES: &str = include_str!("../fixtures/hot-pages.txt");
const TRACE: &str = include_str!("../fixtures/trace.csv");

#[test]
fn the_counters_add_up() {
    let (cache, file, _probe) = setup(plain(4), 8);
    touch(&file, [0, 1, 0, 0]);
    (2..4).for_each(|page| put(&file, page, 100));
    touch(&file, 4..7);
    let stats = cache.stats();
    assert_eq!((stats.hits, stats.misses, stats.evictions), (2, 7, 3));
    assert_eq!((stats.device_reads, stats.pages_read), (7, 7));
    assert_eq!((stats.device_writes, stats.pages_written, stats.dirty), (1, 1, 1));
    assert_eq!((stats.frames, stats.frames_in_use, stats.free_pool), (4, 4, 0));
    file.flush().unwrap();
    let stats = cache.stats();
    assert_eq!((stats.pages_written, stats.pages_flushed, stats.syncs, stats.dirty), (2, 1, 1, 0));
}

#[test]
fn each_file_reports_its_frames_fault_rate_and_working_set() {
    let (cache, steady, _probe) = setup(plain(64).track_working_sets(true), 20);
    let (scanning, _scanning_probe) = attach(&cache, 1000);
    (0..3).for_each(|page| put(&steady, page, 100));
    for page in 0..1000 {
        drop((steady.read(page % 20).unwrap(), scanning.read(page).unwrap()));
    }
    let (steady, scanning) = (steady.stats().unwrap(), scanning.stats().unwrap());
    assert_eq!((steady.resident, steady.dirty, steady.misses), (20, 3, 20));
    assert_eq!((steady.miss_ratio, steady.working_set), (Some(0.0), Some(20)));
    assert_eq!((scanning.resident, scanning.dirty, scanning.misses), (44, 0, 1000));
    assert_eq!((scanning.miss_ratio, scanning.working_set), (Some(1.0), Some(128)));
}

#[test]
fn a_large_cache_estimates_working_sets_from_a_sample() {
    let (_cache, file, _probe) = setup(plain(16_384).track_working_sets(true), 10_000);
    touch(&file, 0..10_000);
    assert!((9000..11_000).contains(&file.stats().unwrap().working_set.unwrap()));
}

#[test]
fn the_miss_ratio_curve_finds_the_size_of_a_loop() {
    let (cache, file, _probe) = setup(plain(8).track_miss_ratio(true), 100);
    touch(&file, (0..100).cycle().take(1000));
    let curve = cache.miss_ratio_curve().unwrap();
    assert_eq!(
        [0, 99, 100, usize::MAX].map(|frames| curve.miss_ratio(frames)),
        [1.0, 1.0, 0.1, 0.1]
    );
    assert!(plain(8).build().unwrap().miss_ratio_curve().is_none());
}

#[test]
fn the_miss_ratio_curve_sees_hits() {
    let builder = plain(8).policy("clock".parse().unwrap()).track_miss_ratio(true);
    let (cache, file, _probe) = setup(builder, 4);
    assert_eq!(touch(&file, (0..4).cycle().take(40)), 4);
    assert_eq!(cache.miss_ratio_curve().unwrap().miss_ratio(4), 0.1);
}

#[test]
fn the_hot_pages_are_saved_in_the_stored_format() {
    let (_cache, file, _probe) = setup(plain(5), 32);
    touch(&file, [30, 3, 4, 5, 12]);
    file.will_need([20]).unwrap();
    let mut saved = Vec::new();
    file.save_hot_pages(&mut saved).unwrap();
    assert_eq!(String::from_utf8(saved).unwrap(), HOT_PAGES);
}

#[test]
fn hot_pages_are_newest_first_after_frames_are_reused() {
    let (_cache, file, _probe) = setup(plain(5), 32);
    touch(&file, [9, 8, 30, 3, 4, 20, 5, 12]);
    let mut saved = Vec::new();
    file.save_hot_pages(&mut saved).unwrap();
    let pages: Vec<_> = str::from_utf8(&saved).unwrap().lines().skip(1).collect();
    assert_eq!(pages, ["12", "5", "20", "4", "3"]);
}

/// Hits take different ways under a policy that marks, under one that does not, when watched, and once grown.
#[test]
fn every_kind_of_hit_is_counted_once_and_reaches_the_policy() {
    for (policy, watched, built_with) in
        [("clock", false, 8), ("lru", false, 8), ("clock", true, 8), ("clock", false, 2)]
    {
        let builder = plain(built_with).policy(policy.parse().unwrap()).track_miss_ratio(watched);
        let (cache, file, _probe) = setup(builder, 32);
        cache.resize(8).unwrap();
        // The miss on page 8 clears every mark, and leaves page 1 the next to go.
        assert_eq!(touch(&file, 0..9), 9);
        assert_eq!(touch(&file, [1, 1, 1, 9, 1]), 1);
        assert_eq!((cache.stats().hits, cache.stats().misses), (4, 10));
    }
}

#[test]
fn a_stored_list_warms_a_new_cache_even_after_an_editor_saved_it() {
    let edited = format!("\u{feff}{}\r\n", HOT_PAGES.replace('\n', " \r\n"));
    for list in [HOT_PAGES, HOT_PAGES.trim_end(), &edited] {
        let (_cache, file, probe) = setup(plain(64), 32);
        file.load_hot_pages(list.as_bytes()).unwrap();
        assert_eq!(touch(&file, [3, 4, 5, 12]), 0);
        assert_eq!(probe.calls(Op::Read), [(3, 6), (12, 13)]);
    }
}

#[test]
fn a_stored_list_suits_other_sizes_of_page_cache_and_file() {
    for (page_size, frames, pages, expected) in [
        (2 * PAGE, 64, 32, vec![1, 2, 6]),
        (PAGE / 2, 64, 5, vec![6, 7, 8, 9]),
        (PAGE, 2, 32, vec![5, 12]),
    ] {
        let cache = plain(frames).page_size(page_size).build().unwrap();
        let file = cache.attach(MemoryDevice::from(vec![0; pages * PAGE])).unwrap();
        file.load_hot_pages(HOT_PAGES.as_bytes()).unwrap();
        assert_eq!(file.stats().unwrap().resident, expected.len());
        assert_eq!(touch(&file, expected), 0);
    }
}

#[test]
fn a_damaged_list_loads_nothing_and_names_the_line() {
    let (_cache, file, probe) = setup(plain(64), 32);
    for (list, complaint) in [
        (String::new(), "empty"),
        (HOT_PAGES.replace("pages 1", "pages 2"), "line 1"),
        (HOT_PAGES.replace("size 64", "size 0"), "line 1"),
        (HOT_PAGES.replace("\n4\n", "\n-4\n"), "line 4"),
        (format!("{HOT_PAGES}{}", "0".repeat(1000)), "line 6"),
    ] {
        let error = file.load_hot_pages(list.as_bytes()).unwrap_err();
        assert!(
            matches!(&error, Error::Invalid { reason: text, .. } if text.contains(complaint)),
            "{error}"
        );
    }
    assert_eq!(probe.calls(Op::Read), []);
}

#[test]
fn a_trace_is_recorded_in_the_stored_format() {
    let (cache, first, _probe) = setup(plain(8), 8);
    let (second, _second_probe) = attach(&cache, 8);
    let recording = tempfile::NamedTempFile::new().unwrap();
    get(&first, 7);
    cache.start_trace(recording.reopen().unwrap()).unwrap();
    assert!(cache.start_trace(io::sink()).is_err());
    get(&first, 3);
    put(&first, 4, 100);
    first.will_need([6]).unwrap();
    get(&first, 3);
    get(&second, 1);
    second.write_all_at(b"ab", PAGE as u64 - 1).unwrap();
    cache.stop_trace().unwrap();
    get(&first, 7);
    assert_eq!(std::fs::read_to_string(&recording).unwrap(), TRACE);
}

#[test]
fn a_trace_writer_that_fails_or_panics_harms_no_request() {
    struct Broken(fn() -> io::Error);
    impl Write for Broken {
        fn write(&mut self, _: &[u8]) -> io::Result<usize> {
            Err(self.0())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let (cache, file, _probe) = setup(plain(2), 1);
    for writer in [Broken(|| io::ErrorKind::StorageFull.into()), Broken(|| panic!("injected"))] {
        cache.start_trace(writer).unwrap();
        touch(&file, std::iter::repeat_n(0, 20_000));
        assert!(cache.stop_trace().is_err());
        put(&file, 0, 100);
    }
}

#[test]
fn a_trace_of_several_page_sizes_is_recorded_in_the_stored_formats() {
    let fixtures = [
        include_str!("../fixtures/trace-sizes.csv"),
        include_str!("../fixtures/trace-sizes-later.csv"),
    ];
    for (is_late, expected) in [false, true].into_iter().zip(fixtures) {
        let cache = plain(16).page_size(4096).build().unwrap();
        let attach = |size| {
            cache
                .attach_with(
                    MemoryDevice::from(vec![0; 8 * size]),
                    FileOptions::new().page_size(size),
                )
                .unwrap()
        };
        let (small, recording) = (attach(4096), tempfile::NamedTempFile::new().unwrap());
        cache.start_trace(recording.reopen().unwrap()).unwrap();
        let early = (!is_late).then(|| attach(16384));
        get(&small, 3);
        put(&small, 4, 1);
        get(&small, 3);
        let large = early.unwrap_or_else(|| attach(16384));
        get(&large, 1);
        put(&large, 0, 1);
        get(&small, 3);
        put(&large, 1, 1);
        get(&small, 4);
        cache.stop_trace().unwrap();
        assert_eq!(std::fs::read_to_string(&recording).unwrap(), expected);
    }
}

#[test]
fn the_miss_ratio_curve_weighs_pages_by_size() {
    let cache = plain(8).track_miss_ratio(true).build().unwrap();
    let file = cache.attach_with(Probe::new(40), FileOptions::new().page_size(4 * PAGE)).unwrap();
    touch(&file, (0..10).cycle().take(100));
    assert_eq!(
        [39, 40].map(|frames| cache.miss_ratio_curve().unwrap().miss_ratio(frames)),
        [1.0, 0.1]
    );
}
