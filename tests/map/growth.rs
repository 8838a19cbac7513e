//! A cache that is used in every way while its index grows.

use std::collections::HashMap;

use clockhand::internal::mix;
use clockhand::policy::Lru;
use clockhand::{CacheMap, LruCache};

use crate::policies;

#[test]
fn removals_evictions_and_clones_during_growth_lose_nothing() {
    for weighted in [false, true] {
        let weigh = |key: &u64, _: &u64| if weighted { *key as usize % 3 } else { 1 };
        let mut cache = CacheMap::builder(1).policy(Lru::default()).weigher(weigh).build();
        let mut model = HashMap::new();
        for (serial, draw) in (0..9000).map(|serial| (serial, mix(serial))) {
            let key = (draw >> 32) % (serial + 1);
            match draw % 8 {
                // The cache is nearly always full, so entries come and go in each phase of each growth.
                0 | 1 => cache.resize(cache.capacity() + 1),
                2 => assert_eq!(cache.remove(&key), model.remove(&key)),
                3 => cache = cache.clone(),
                _ => {
                    let old = cache.insert_evicting(key, serial, |key, value| {
                        assert_eq!(model.remove(&key), Some(value));
                    });
                    assert_eq!(old.unwrap_or_default(), model.remove(&key));
                    model.extend(cache.contains_key(&key).then_some((key, serial)));
                }
            }
            assert_eq!((cache.len(), cache.check_invariants()), (model.len(), Ok(())));
        }
        assert!(model.len() > 1000 && model.iter().all(|(key, to)| cache.peek(key) == Some(to)));
    }
}

#[test]
fn a_cache_can_be_emptied_or_compacted_at_any_size() {
    for len in 0..300 {
        let mut cache = LruCache::new(usize::MAX);
        cache.extend((0..len).map(|key| (key, ())));
        let mut compacted = cache.clone();
        compacted.retain(|key, ()| key % 2 == 1);
        compacted.shrink_to_fit();
        cache.clear();
        for (mut cache, left) in [(cache, 0), (compacted, len / 2)] {
            cache.extend((1000..1100).map(|key| (key, ())));
            assert_eq!((cache.len(), cache.check_invariants()), (left + 100, Ok(())));
        }
    }
}

/// Per-slot state is initialized a thousand slots at a time, so this takes a cache of many thousands.
#[test]
fn every_policy_evicts_while_most_of_its_slots_are_untouched() {
    for policy in policies() {
        let builder = CacheMap::builder(1500).policy(policy).reserve(20_000);
        let mut cache = builder.weigher(|key: &u64, ()| 1 + *key as usize % 2).build();
        for serial in 0..60_000 {
            cache.get_or_insert_with(mix(serial) % (serial / 2 + 1), || ());
            cache.resize(1500 + serial as usize / 8);
        }
        assert!(cache.weight() >= cache.capacity() - 8, "{}", cache.policy());
        cache.check_invariants().unwrap();
    }
}
