//! Work on many frames or many files costs what it touches, and keeps no memory behind.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::collections::BTreeSet;

use clockhand_pages::device::MemoryDevice;
use clockhand_pages::{Allocator, PageCache, PagedFile};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::support::*;

thread_local!(static ALLOCATED: Cell<isize> = const { Cell::new(0) });

struct Counting;

#[expect(unsafe_code, reason = "counts allocations")]
// SAFETY: it forwards to the system allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATED.set(ALLOCATED.get() + layout.size() as isize);
        // SAFETY: the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        ALLOCATED.set(ALLOCATED.get() - layout.size() as isize);
        // SAFETY: the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// A file that reads as zeros and stores nothing.
fn sparse_file(cache: &PageCache, pages: u64) -> PagedFile {
    let file = cache.attach(MemoryDevice::new()).unwrap();
    file.set_len(pages * PAGE as u64).unwrap();
    file
}

/// Work on many frames is done in slices, so the times that it takes the pool's lock measure it.
fn slices(cache: &PageCache, work: impl FnOnce()) -> u64 {
    let before = cache.pool_locks();
    work();
    cache.pool_locks() - before
}

#[test]
fn cutting_a_page_costs_the_same_however_many_stay() {
    let costs = [100, 50_000].map(|pages| {
        let cache = plain(60_000).build().unwrap();
        let file = sparse_file(&cache, 1 << 40);
        touch(&file, 0..pages);
        let near = slices(&cache, || file.set_len((pages - 1) * PAGE as u64).unwrap());
        // Only the first cut across a hole has to sort the pages.
        let far = [(); 2].map(|()| {
            file.set_len(1 << 50).unwrap();
            touch(&file, [1 << 40]);
            slices(&cache, || file.set_len((pages - 1) * PAGE as u64).unwrap())
        });
        assert_eq!(file.stats().unwrap().resident as u64, pages - 1);
        (near, far[1])
    });
    assert_eq!(costs[0], costs[1]);
}

#[test]
fn long_operations_let_go_of_the_lock_every_few_hundred_frames() {
    type Operation = fn(&PageCache, &PagedFile);
    let operations: [Operation; 7] = [
        |_, file| file.discard(..).unwrap(),
        |_, file| file.dont_need(..).unwrap(),
        |_, file| file.set_len(0).unwrap(),
        |_, file| file.close().unwrap(),
        |_, file| file.set_frame_limits(1, usize::MAX).unwrap(),
        |cache, _| cache.resize(2).unwrap(),
        |cache, _| cache.resize(40_000).unwrap(),
    ];
    for operation in operations {
        let cache = plain(20_000).build().unwrap();
        let file = sparse_file(&cache, 20_000);
        touch(&file, 0..20_000);
        assert!(slices(&cache, || operation(&cache, &file)) >= 20);
        cache.check_invariants().unwrap();
    }
}

#[test]
fn a_discard_drops_exactly_its_range_whether_it_is_wide_or_narrow() {
    let cache = plain(3000).build().unwrap();
    let file = sparse_file(&cache, 1 << 32);
    let (mut random, mut expected) = (Xoshiro256PlusPlus::seed_from_u64(1), BTreeSet::new());
    for _ in 0..200 {
        let scale = 1 << random.random_range(2..32);
        for _ in 0..random.random_range(0..=(3000 - expected.len()).min(1500)) {
            let page = random.random_range(0..scale);
            assert_eq!(touch(&file, [page]), u64::from(expected.insert(page)));
        }
        let start = random.random_range(0..scale);
        let range = start..start + (1 << random.random_range(0..34));
        file.discard(range.clone()).unwrap();
        expected.retain(|page| !range.contains(page));
        assert_eq!(file.stats().unwrap().resident, expected.len());
    }
    cache.check_invariants().unwrap();
}

#[test]
fn bookkeeping_follows_what_is_resident_when_files_are_busy_in_turn() {
    const FRAMES: u64 = 2000;
    // Priorities hand over every frame at once, as working sets do when the last file has been idle for a while.
    for allocator in [Allocator::WorkingSet, Allocator::Priority] {
        let cache = plain(FRAMES as usize)
            .policy("auto".parse().unwrap())
            .allocator(allocator)
            .build()
            .unwrap();
        let files: Vec<_> = (0..60).map(|_| sparse_file(&cache, FRAMES)).collect();
        let start = ALLOCATED.get();
        let take_turn = |file: &PagedFile| {
            file.set_priority(1_000_000).unwrap();
            (0..3 * FRAMES).for_each(|step| drop(file.read(step % FRAMES).unwrap()));
            file.set_priority(1).unwrap();
            ALLOCATED.get() - start
        };
        let after: Vec<_> = files.iter().map(take_turn).collect();
        assert!(
            after[59] < 3 * after[3],
            "{allocator:?}: {} bytes after 4 files, and {} after 60",
            after[3],
            after[59]
        );
    }
}

#[test]
fn shares_are_divided_between_thousands_of_files() {
    let cache = plain(10_000).allocator(Allocator::Equal).build().unwrap();
    let mut files: Vec<_> = (0..2000).map(|_| sparse_file(&cache, 1)).collect();
    let share = |file: &PagedFile| file.stats().unwrap().share.unwrap();
    assert!(files.iter().all(|file| share(file) == 5));
    files.truncate(10);
    assert!(files.iter().all(|file| share(file) == 1000));
}
