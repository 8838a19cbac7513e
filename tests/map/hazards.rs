//! The smallest cases of faults that other caches have had.

use std::cell::Cell;

use clockhand::policy::{AnyPolicy, Hits, LruK, Policy, Slot, Slots};
use clockhand::{CacheMap, ClockCache};

use crate::{feed, policies};

#[cfg(feature = "arc")]
mod arc {
    use clockhand::ArcCache;

    use crate::feed;

    #[test]
    fn a_key_may_return_after_t1_filled_the_cache() {
        assert_eq!(feed(&mut ArcCache::new(2), "abcda"), "abc");
        assert_eq!(feed(&mut ArcCache::new(1), "aba"), "ab");
    }

    #[test]
    fn a_victim_of_t2_leaves_a_ghost_while_the_target_is_zero() {
        // As a ghost `a` returns to T2, so `d` displaces `b`. As a newcomer, `a` would go itself.
        assert_eq!(feed(&mut ArcCache::new(2), "aabbcad"), "acb");
    }

    #[test]
    fn a_ghost_hit_raises_the_target_before_the_victim_is_picked() {
        assert_eq!(feed(&mut ArcCache::new(2), "aabcb"), "ba");
    }
}

#[test]
#[cfg(feature = "car")]
fn replacing_a_value_sets_the_reference_bit() {
    assert_eq!(feed(&mut clockhand::CarCache::new(2), "abac"), "b");
}

#[test]
fn lru_3_orders_by_the_third_latest_access() {
    let mut cache = CacheMap::with_policy(2, LruK::default().k(3));
    feed(&mut cache, "112221");
    assert_eq!(cache.evict(), Some(('1', ())));
}

#[test]
fn a_newcomer_stays_when_every_entry_is_referenced() {
    assert_eq!(feed(&mut ClockCache::new(2), "ababc"), "a");
}

#[test]
fn tiny_capacities_stay_full() {
    for (policy, capacity) in
        policies().flat_map(|policy| (1..12).map(move |capacity| (policy.clone(), capacity)))
    {
        let mut cache = CacheMap::with_policy(capacity, policy);
        feed(&mut cache, &"aabbabcdefghijklmnaaabcdnmlkjihgfedcba".repeat(5));
        assert_eq!(cache.len(), capacity);
    }
}

#[test]
fn millions_of_hits_and_replacements_overflow_no_counter() {
    for policy in policies() {
        let mut cache = CacheMap::with_policy(2, policy);
        for round in 0..1_100_000 {
            cache.insert(0, round);
            assert_eq!(cache.get(&0), Some(&round));
        }
        cache.extend([(1, 1), (2, 2)]);
        cache.check_invariants().unwrap();
    }
}

#[test]
fn any_number_of_pins_is_counted() {
    let mut cache = ClockCache::new(1);
    feed(&mut cache, "a");
    assert!((0..100_000).all(|_| cache.pin(&'a')) && (1..100_000).all(|_| cache.unpin(&'a')));
    assert_eq!(cache.clone().evict(), None);
    assert!(cache.unpin(&'a') && cache.clone().evict().is_some());
    // The slot's next entry inherits none of them.
    assert!((0..1000).all(|_| cache.pin(&'a')) && cache.remove(&'a').is_some());
    feed(&mut cache, "b");
    assert!((0..300).all(|_| cache.pin(&'b')) && (0..300).all(|_| cache.unpin(&'b')));
    assert_eq!(cache.evict(), Some(('b', ())));
}

#[test]
fn a_pinned_entry_is_offered_as_a_victim_once() {
    struct Counting<'a>(AnyPolicy, &'a Cell<usize>);
    impl Policy for Counting<'_> {
        fn hits(&self) -> Hits {
            self.0.hits()
        }
        fn set_capacity(&mut self, capacity: usize) {
            self.0.set_capacity(capacity);
        }
        fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
            self.0.insert(slot, slots);
        }
        fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
            self.1.set(self.1.get() + 1);
            self.0.victim(slots)
        }
        fn remove(&mut self, slot: Slot, slots: &mut impl Slots) {
            self.0.remove(slot, slots);
        }
        fn clear(&mut self) {
            self.0.clear();
        }
    }
    for policy in policies() {
        let searches = Cell::new(0);
        let mut cache = CacheMap::with_policy(1000, Counting(policy, &searches));
        for key in 0..11_000 {
            cache.insert(key, ());
            assert!(key >= 999 || cache.pin(&key));
        }
        assert!((0..999).all(|key| cache.contains_key(&key)));
        assert!((10_000..=10_999).contains(&searches.get()), "{}", searches.get());
    }
}
