//! Both caches without `std`, with a spin lock of our own. This links only if nothing pulls in `std`, whose
//! panic handler would clash with the one here. `main.c` calls it.
#![no_std]

mod runtime;
mod spin;

use clockhand::{CacheMap, SyncCache, policy::AnyPolicy};

/// Returns how many policies kept exactly 8 of 100 keys, in both caches.
#[unsafe(no_mangle)]
pub extern "C" fn working_policies() -> usize {
    let works = |policy: &AnyPolicy| {
        let mut map = CacheMap::with_policy(8, policy.clone());
        let shared =
            SyncCache::builder(8).policy(policy.clone()).lock::<spin::SpinLock>().shards(2).build();
        for key in 0..100_u32 {
            map.insert(key, shared.get_or_insert_with(key, || key * key));
        }
        map.len() == 8 && shared.len() == 8 && map.get(&99) == Some(&9801)
    };
    AnyPolicy::NAMES.iter().filter_map(|name| name.parse().ok()).filter(works).count()
}

/// Returns how many policies there are.
#[unsafe(no_mangle)]
pub extern "C" fn all_policies() -> usize {
    AnyPolicy::NAMES.len()
}
