//! Files with different page sizes share one budget.

use std::sync::{Arc, Mutex};
use std::{io, thread};

use clockhand::CacheMap;
use clockhand_pages::device::Device;
use clockhand_pages::{Allocator, Codec, Error, FileOptions, PageCache, PagedFile};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::support::*;

/// A file whose pages weigh `weight` of the cache's, and each hold their own number.
fn attach_large(cache: &PageCache, weight: usize, pages: u64) -> (PagedFile, Arc<Probe>) {
    let (probe, size) = (Probe::new(pages * weight as u64), weight * PAGE);
    let mut bytes = vec![0; size];
    for page in 0..pages {
        fill(&mut bytes, page);
        probe.disk.write_all_at(&bytes, page * size as u64).unwrap();
    }
    (cache.attach_with(probe.clone(), FileOptions::new().page_size(size)).unwrap(), probe)
}

fn resident(file: &PagedFile) -> usize {
    file.stats().unwrap().resident
}

#[test]
fn memory_moves_to_the_size_that_is_in_demand() {
    for daemon in [false, true] {
        let cache = plain(4096).daemon(daemon).build().unwrap();
        let files = [1, 16, 1024]
            .map(|weight| (attach_large(&cache, weight, 8192 / weight as u64).0, weight));
        for (file, weight) in files.iter().cycle().take(7) {
            (0..file.page_count()).for_each(|page| put(file, page, page));
            let wanted = 0..3072 / *weight as u64;
            wanted.clone().for_each(|page| assert_eq!(get(file, page), page));
            assert_eq!(touch(file, wanted), 0, "weight {weight}, daemon: {daemon}");
            assert!(
                files.iter().map(|(file, weight)| resident(file) * weight).sum::<usize>() <= 4096
            );
            assert_eq!((cache.frames(), cache.stats().frames), (4096, 4096));
            cache.check_invariants().unwrap();
        }
        drop(files);
        assert_no_leak(&cache);
    }
}

#[test]
fn lru_evicts_exactly_as_in_a_map_that_weighs_pages_by_size() {
    let cache = plain(100).build().unwrap();
    let files = [1, 4, 32].map(|weight| attach_large(&cache, weight, 200 / weight as u64).0);
    let weigher = |_: &(usize, u64), weight: &usize| *weight;
    let mut map =
        CacheMap::builder(100).policy(clockhand::policy::Lru::default()).weigher(weigher).build();
    let mut random = SmallRng::seed_from_u64(1);
    for step in 0..5000 {
        let at = [0, 0, 0, 0, 0, 0, 1, 1, 1, 2][random.random_range(0..10)];
        let (file, hits) = (&files[at], cache.stats().hits);
        let page = random
            .random_range(0..file.page_count())
            .min(random.random_range(0..file.page_count()));
        assert_eq!(get(file, page), page);
        let is_hit = map.get(&(at, page)).is_some();
        assert_eq!(cache.stats().hits > hits, is_hit, "step {step}");
        if !is_hit {
            map.insert((at, page), file.page_size() / PAGE);
        }
    }
}

#[test]
fn the_policy_is_told_each_pages_weight() {
    use clockhand::policy::{Fifo, Policy, Slot, Slots};
    #[derive(Clone, Debug, Default)]
    struct Spy(Fifo, Arc<Mutex<Vec<usize>>>);
    impl Policy for Spy {
        fn prepare(&mut self, _: u64, weight: usize) {
            self.1.lock().unwrap().push(weight);
        }
        fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
            assert!(slots.is_weighted());
            self.1.lock().unwrap().push(slots.weight(slot));
            self.0.insert(slot, slots);
        }
        fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
            self.0.victim(slots)
        }
        fn remove(&mut self, slot: Slot, slots: &mut impl Slots) {
            self.0.remove(slot, slots);
        }
        fn clear(&mut self) {}
    }
    let spy = Spy::default();
    let (cache, small, _probe) = setup(plain(8).custom_policy(spy.clone()), 4);
    let (large, _) = attach_large(&cache, 8, 1);
    assert_eq!(touch(&small, [0]) + touch(&large, [0]), 2);
    assert_eq!(*spy.1.lock().unwrap(), [1, 1, 8, 8]);
}

#[test]
fn small_pages_leave_a_waiting_large_one_the_frames_that_come_free() {
    let (cache, small, small_probe) = setup(plain(16).daemon(true).free_pool(0, 0), 64);
    let ((large, _), (other, _)) = (attach_large(&cache, 8, 1), attach(&cache, 64));
    // Ten frames are pinned or wait for a device, so the large page can have only six for now.
    let pins = [0, 1, 2, 3].map(|page| other.read(page).unwrap());
    let hold = small_probe.hold(Op::Write);
    (0..6).for_each(|page| put(&small, page, 100));
    let mut waiting = Task::waiting(large.read_async(0));
    hold.await_call();
    // Another file's misses would pass, since they must not wait for this device.
    let mut latecomers = Vec::from_iter((10..16).map(|page| Task::new(small.read_async(page))));
    assert!(latecomers.iter_mut().all(|task| task.poll().is_none()));
    assert_eq!(resident(&small), 6, "small pages took what the large one had gathered");
    drop(hold);
    eventually(|| small.stats().unwrap().dirty == 0);
    let page = waiting.poll().unwrap_or_else(|| waiting.finish()).unwrap();
    assert_eq!(value(&page), 0);
    drop((page, pins));
    latecomers.into_iter().for_each(|task| drop(task.finish().unwrap()));
    cache.check_invariants().unwrap();
}

#[test]
fn large_pages_are_served_beside_streams_of_small_dirty_ones() {
    for daemon in [false, true] {
        let (cache, small, _probe) = setup(plain(4096).daemon(daemon), 20_000);
        let (large, _) = attach_large(&cache, 1024, 12);
        thread::scope(|scope| {
            let (until, small) = (Until::default(), &small);
            for stride in [1, 7, 13] {
                until.repeat(scope, move |step| put(small, step * stride % 20_000, step));
            }
            eventually(|| cache.stats().evictions > 0);
            (0..36).for_each(|step| assert_eq!(get(&large, step % 12), step % 12));
        });
        cache.check_invariants().unwrap();
    }
}

#[test]
fn a_large_page_that_pins_keep_out_fails_in_time_and_holds_nothing_back() {
    let (cache, small, _probe) = setup(plain(16).wait_limit(SHORT), 64);
    let (large, _) = attach_large(&cache, 16, 1);
    let pin = small.read(0).unwrap();
    thread::scope(|scope| {
        let until = Until::default();
        until.repeat(scope, |step| assert_eq!(get(&small, step % 64), step % 64));
        assert!(matches!(large.read(0), Err(Error::NoFrames { .. })));
    });
    touch(&small, 0..16);
    assert_eq!(touch(&small, 0..16), 0);
    drop(pin);
    assert_eq!(get(&large, 0), 0);
}

#[test]
fn limits_and_shares_count_a_files_own_pages() {
    let cache = plain(64).allocator(Allocator::Equal).build().unwrap();
    let ((small, _), (large, _)) = (attach(&cache, 200), attach_large(&cache, 8, 20));
    assert_eq!([&small, &large].map(|file| file.stats().unwrap().share), [Some(32), Some(4)]);
    (0..3).for_each(|_| _ = touch(&small, 0..200) + touch(&large, 0..20));
    assert_eq!([&small, &large].map(resident), [32, 4]);

    let (cache, small, _probe) = setup(plain(64), 200);
    let (large, _) = attach_large(&cache, 8, 20);
    assert!(matches!(large.set_frame_limits(9, 9), Err(Error::Limits(_))));
    large.set_frame_limits(3, 5).unwrap();
    (0..20).for_each(|page| put(&large, page, page));
    assert_eq!(resident(&large), 5);
    touch(&small, 0..200);
    assert_eq!([&small, &large].map(resident), [40, 3]);
    small.set_frame_limits(40, 40).unwrap();
    large.set_frame_limits(0, 5).unwrap();
    small.set_frame_limits(57, 64).unwrap();
    touch(&small, 0..200);
    assert!(matches!(large.read(0), Err(Error::NoFrames { reserved: 57, .. })));
}

#[test]
fn a_resize_serves_every_size_and_stops_at_the_largest_page() {
    let (cache, small, _probe) = setup(plain(16), 200);
    let (large, probe) = attach_large(&cache, 8, 20);
    cache.resize(128).unwrap();
    (0..16).for_each(|page| put(&large, page, 100 + page));
    assert_eq!((resident(&large), cache.stats().dirty), (16, 128));
    let refusal = cache.resize(7).unwrap_err().to_string();
    assert_eq!(refusal, "a cache of 448 bytes cannot hold a file's page of 512 bytes");
    cache.resize(11).unwrap();
    touch(&small, 0..3);
    assert_eq!((resident(&large), resident(&small), probe.stored(8)), (1, 3, 101));
    cache.check_invariants().unwrap();
    large.close().unwrap();
    cache.resize(2).unwrap();
    drop(small);
    assert_no_leak(&cache);
}

#[test]
fn a_page_size_that_the_cache_cannot_hold_is_refused() {
    let cache = plain(16).build().unwrap();
    for size in [0, PAGE / 2, 3 * PAGE, 32 * PAGE, usize::MAX] {
        let outcome = cache.attach_with(Probe::new(1), FileOptions::new().page_size(size));
        assert!(matches!(outcome, Err(Error::Invalid { .. })), "{size}");
    }
    assert_eq!(attach(&cache, 1).0.number(), 0);
}

#[test]
fn codecs_and_hot_page_lists_see_the_files_own_pages() {
    struct Invert;
    impl Codec for Invert {
        fn seal(&self, _: u64, bytes: &mut [u8]) -> io::Result<()> {
            assert_eq!(bytes.len(), 4 * PAGE);
            bytes.iter_mut().for_each(|byte| *byte = !*byte);
            Ok(())
        }
        fn verify(
            &self,
            page: u64,
            bytes: &mut [u8],
        ) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
            Ok(self.seal(page, bytes)?)
        }
    }
    let (cache, probe, mut list) = (plain(16).build().unwrap(), Probe::new(0), Vec::new());
    let open = || {
        cache
            .attach_with(probe.clone(), FileOptions::new().page_size(4 * PAGE).codec(Invert))
            .unwrap()
    };
    let file = open();
    (0..6).for_each(|page| put(&file, page, page));
    file.save_hot_pages(&mut list).unwrap();
    file.close().unwrap();
    assert_eq!(
        (&list[..], probe.stored(4)),
        (&b"clockhand hot pages 1, page size 256\n5\n4\n3\n2\n"[..], !1)
    );
    let file = open();
    file.load_hot_pages(&list[..]).unwrap();
    assert_eq!((touch(&file, 2..6), get(&file, 5)), (0, 5));
}

#[test]
fn a_large_page_that_waits_for_a_hung_device_holds_up_no_other_file() {
    let (cache, healthy, _probe) = setup(plain(256).daemon(true).wait_limit(LONG), 500);
    let ((sick, sick_probe), (large, _)) = (attach(&cache, 0), attach_large(&cache, 256, 1));
    thread::scope(|scope| {
        let _hold = sick_probe.hold(Op::Write);
        (0..100).for_each(|page| put(&sick, page, 7));
        scope.spawn(|| assert_eq!(get(&large, 0), 0));
        eventually(|| cache.stats().writeback_waits > 0);
        let reader = scope.spawn(|| (0..500).all(|page| get(&healthy, page) == page));
        eventually(|| reader.is_finished());
    });
}

#[test]
fn a_file_gives_up_no_reserved_frames_for_a_large_page_that_waits() {
    let (cache, reserved, _probe) = setup(plain(64).wait_limit(LONG), 200);
    let ((other, _), (large, _)) = (attach(&cache, 24), attach_large(&cache, 32, 1));
    reserved.set_frame_limits(32, usize::MAX).unwrap();
    touch(&reserved, 0..32);
    thread::scope(|scope| {
        let _pins: Vec<_> = (0..24).map(|page| other.read(page).unwrap()).collect();
        scope.spawn(|| assert_eq!(get(&large, 0), 0));
        eventually(|| cache.stats().frame_waits > 0);
        touch(&reserved, [100]);
        assert!(resident(&reserved) >= 32, "{}", resident(&reserved));
    });
}
