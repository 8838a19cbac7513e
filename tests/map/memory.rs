//! What a cache allocates, counted on the test's own thread.
#![expect(unsafe_code, reason = "an allocator that counts, and fails on demand")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use clockhand::{CacheMap, DefaultHashBuilder, Replacer, Weigher, policy::AnyPolicy};

use crate::policies;

thread_local! {
    static CALLS: Cell<usize> = const { Cell::new(0) };
    static FAILING: Cell<bool> = const { Cell::new(false) };
    static BYTES: Cell<isize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: it forwards to the system allocator, or fails.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if FAILING.get() {
            return std::ptr::null_mut();
        }
        CALLS.set(CALLS.get() + 1);
        BYTES.set(BYTES.get() + layout.size().cast_signed());
        // SAFETY: the caller's contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        BYTES.set(BYTES.get() - layout.size().cast_signed());
        // SAFETY: the caller's contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// Hot keys, returning keys and one-time keys.
fn churn(cache: &mut CacheMap<u64, u64, AnyPolicy>, rounds: std::ops::Range<u64>) {
    for round in rounds {
        let draw = clockhand::internal::mix(round);
        cache.get_or_insert_with([draw % 300, draw % 3000, draw][round as usize % 3], || round);
    }
}

fn assert_fits_100_entries(cache: &CacheMap<u64, u64, AnyPolicy>, before: isize) {
    let held = BYTES.get() - before;
    assert!(held < 100 * 250, "{} holds {held}", cache.policy());
}

#[test]
fn a_full_cache_does_not_allocate() {
    for policy in policies() {
        let mut cache = CacheMap::with_policy(1000, policy);
        churn(&mut cache, 0..20_000);
        let before = CALLS.get();
        churn(&mut cache, 20_000..200_000);
        assert_eq!(CALLS.get(), before, "{}", cache.policy());
    }
}

#[test]
fn a_cache_fills_its_reserved_room_without_allocating() {
    fn fill<W: Weigher<u64, u64>>(mut cache: CacheMap<u64, u64, AnyPolicy, DefaultHashBuilder, W>) {
        let before = CALLS.get();
        cache.extend((0..10_000).map(|key| (key, key)));
        assert_eq!((CALLS.get(), cache.len()), (before, 10_000), "{}", cache.policy());
        cache.extend((10_000..30_000).map(|key| (key, key)));
        assert_eq!((cache.len(), cache.check_invariants()), (30_000, Ok(())));
    }
    for policy in policies() {
        let builder = || CacheMap::builder(100_000).reserve(10_000).policy(policy.clone());
        fill(builder().build());
        fill(builder().weigher(|_, _| 2).build());
    }
}

#[test]
fn a_reservation_is_capped_by_the_capacity_and_by_the_memory() {
    for policy in policies() {
        let before = BYTES.get();
        let cache = CacheMap::builder(100).policy(policy.clone()).reserve(1 << 20).build();
        assert_fits_100_entries(&cache, before);

        let builder = CacheMap::builder(1000).policy(policy).reserve(1000);
        FAILING.set(true);
        let mut cache = builder.build();
        FAILING.set(false);
        churn(&mut cache, 0..5000);
        assert_eq!((cache.len(), cache.check_invariants()), (1000, Ok(())));
    }
}

#[test]
fn history_stays_bounded_while_millions_of_keys_pass() {
    for policy in policies() {
        let (before, mut cache) = (BYTES.get(), CacheMap::with_policy(100, policy));
        churn(&mut cache, 0..1000);
        cache.extend((1 << 32..(1 << 32) + 2_000_000).map(|key| (key, 0)));
        assert_fits_100_entries(&cache, before);
    }
}

#[test]
fn memory_follows_the_entries_and_not_the_capacity() {
    for policy in policies() {
        let (before, mut cache) = (BYTES.get(), CacheMap::with_policy(usize::MAX, policy));
        for key in 0..100_000 {
            cache.insert(key, 0);
            assert!(key < 10 || cache.evict().is_some());
        }
        assert!(BYTES.get() - before < 4000, "{} holds {}", cache.policy(), BYTES.get() - before);

        cache.resize(20_000);
        churn(&mut cache, 0..100_000);
        cache.resize(100);
        assert_eq!(cache.len(), 100);
        assert_fits_100_entries(&cache, before);
    }
}

#[test]
fn auto_keeps_at_most_32_bytes_an_entry() {
    let held = |name: &str| {
        let (before, mut cache) = (BYTES.get(), CacheMap::with_policy(2000, name.parse().unwrap()));
        churn(&mut cache, 0..100_000);
        BYTES.get() - before
    };
    // LRU's state is 8 bytes an entry, and the mark is one more.
    assert!(held("auto") - held("lru") <= (32 - 8 - 1) * 2000);
}

#[test]
fn history_that_found_no_memory_is_made_later() {
    for policy in policies() {
        let [spared, starved] = [false, true].map(|failing| {
            let (before, mut frames) = (BYTES.get(), Replacer::new(100, policy.clone()));
            for key in 0..2000 {
                FAILING.set(failing && (100..300).contains(&key));
                let inserted =
                    frames.try_reserve().is_ok() && frames.insert(key, 1, (), drop).is_ok();
                FAILING.set(false);
                assert!(inserted, "{policy}");
            }
            frames.check_invariants().unwrap();
            BYTES.get() - before
        });
        assert_eq!(starved, spared, "{policy}");
    }
}

#[cfg(feature = "std")]
mod shared {
    use std::time::Duration;

    use clockhand::{SyncCache, sync::Builder};

    use super::{BYTES, CALLS};

    const ENTRIES: u64 = 200_000;
    const HOUR: Duration = Duration::from_secs(3600);

    fn builder() -> Builder<u64, u64> {
        // The first use of a cache on a thread allocates.
        SyncCache::new(1).get_or_insert_with(1, || 1);
        SyncCache::builder(ENTRIES as usize).shards(8)
    }

    fn fill(cache: &SyncCache<u64, u64>) {
        (0..ENTRIES).for_each(|key| _ = cache.insert(key, key));
    }

    #[test]
    fn a_sync_cache_gives_memory_back() {
        let ways: [fn(&SyncCache<u64, u64>); 3] = [
            |cache| cache.clear(),
            |cache| cache.resize(100),
            |cache| {
                assert!(cache.pin(&0));
                cache.remove_keys(|&key| key >= 100);
                cache.shrink_to_fit();
            },
        ];
        for empty in ways {
            let cache = builder().time_to_idle(HOUR).build();
            let before = BYTES.get();
            fill(&cache);
            empty(&cache);
            assert!(BYTES.get() - before < 50_000, "{}", BYTES.get() - before);
        }
    }

    #[test]
    fn a_sync_cache_fills_its_reserved_room_without_growing() {
        let cache = builder().reserve(usize::MAX).build();
        let before = CALLS.get();
        fill(&cache);
        assert_eq!((CALLS.get(), cache.len()), (before, ENTRIES as usize));
    }

    #[test]
    fn lifetimes_take_eight_bytes_a_slot_for_each_time_and_eight_for_the_timer() {
        let held = |builder: Builder<u64, u64>| {
            let (before, cache) = (BYTES.get(), builder.shards(1).build());
            fill(&cache);
            BYTES.get() - before
        };
        let plain = held(builder());
        let extra = |builder| (held(builder) - plain) / ENTRIES as isize;
        assert_eq!(extra(builder().time_to_live(HOUR)), 16);
        assert_eq!(extra(builder().time_to_idle(HOUR)), 16);
        assert_eq!(extra(builder().time_to_live(2 * HOUR).time_to_idle(HOUR)), 24);
        assert_eq!(extra(builder().time_to_live(2 * HOUR).refresh_after(HOUR)), 24);
    }
}
