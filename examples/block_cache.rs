//! A storage engine's block cache: shared by threads, bounded in bytes, with one read for each missing block.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use clockhand::SyncCache;

fn main() {
    let cache =
        SyncCache::builder(4 << 20).weigher(|_: &u64, block: &Arc<[u8]>| block.len()).build();
    let reads = AtomicU64::new(0);
    let fetch = |number: u64| {
        cache.get_or_insert_with(number, || {
            reads.fetch_add(1, Relaxed);
            vec![0; 4096].into()
        })
    };

    // The index's root stays however hard the cache is pressed.
    fetch(0);
    let _root = cache.pin_guard(&0);

    std::thread::scope(|threads| {
        // Look-ups in 500 hot blocks, beside a scan of 20 times the cache.
        threads.spawn(|| (0..100_000).for_each(|at| drop(fetch(1 + at * 7919 % 500))));
        threads.spawn(|| (1000..21_000).for_each(|number| drop(fetch(number))));
    });
    println!(
        "{:?}, {} blocks read, {} bytes held",
        cache.stats(),
        reads.load(Relaxed),
        cache.weight()
    );
}
