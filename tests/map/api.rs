use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};

use clockhand::map::Fetched;
use clockhand::policy::{Clock, Hits, Lru, Policy};
use clockhand::{AutoCache, Cache, CacheMap, ClockCache, LruCache};

use crate::{feed, policies};

#[test]
fn borrowed_keys_work_and_only_get_counts_as_a_hit() {
    let mut cache = LruCache::new(2);
    cache.extend([("a".to_owned(), 1), ("b".to_owned(), 2)]);
    *cache.peek_mut("a").unwrap() += 10;
    assert_eq!((cache.peek("a"), cache.contains_key("a")), (Some(&11), true));
    assert_eq!(cache.peek_lru(), Some((&"a".to_owned(), &11)));
    *cache.get_mut("a").unwrap() += 10;
    assert_eq!(cache.pop_lru(), Some(("b".to_owned(), 2)));
    assert_eq!(format!("{cache:?}"), r#"{"a": 21}"#);
    assert_eq!((cache.remove("a"), cache.pop_lru()), (Some(21), None));
}

#[test]
fn recency_order_includes_pinned_entries() {
    let mut cache = LruCache::new(3);
    feed(&mut cache, "abca");
    let order = |cache: &LruCache<char, ()>| {
        cache.iter_by_recency().map(|(key, ())| key).collect::<String>()
    };
    assert_eq!(order(&cache), "acb");
    cache.pin(&'b');
    assert_eq!(cache.peek_lru(), Some((&'c', &())));
    assert_eq!(feed(&mut cache, "d"), "c");
    assert_eq!(order(&cache), "dab");
    assert_eq!(cache.iter_by_recency().next_back(), Some((&'b', &())));
}

#[test]
fn recency_order_knows_its_length_from_either_end() {
    for keys in ["abc", "abca", "abcb", "abcc"] {
        let mut cache = LruCache::new(3);
        feed(&mut cache, keys);
        for from_front in 0..=3 {
            let mut order = cache.iter_by_recency();
            for taken in 0..=3 {
                assert_eq!(order.size_hint(), (3 - taken, Some(3 - taken)), "after {keys}");
                let entry = if taken < from_front { order.next() } else { order.next_back() };
                assert_eq!(entry.is_some(), taken < 3);
            }
        }
    }
}

#[test]
fn get_or_insert_hashes_once_and_hands_back_what_does_not_fit() {
    struct Counting(Cell<usize>, RandomState);
    impl BuildHasher for Counting {
        type Hasher = <RandomState as BuildHasher>::Hasher;
        fn build_hasher(&self) -> Self::Hasher {
            self.0.set(self.0.get() + 1);
            self.1.build_hasher()
        }
    }
    let mut cache = ClockCache::with_hasher(10, Counting(Cell::new(0), RandomState::new()));
    (0..100).for_each(|key| assert_eq!(*cache.get_or_insert_with(key / 2, || key), key / 2 * 2));
    assert_eq!(cache.hasher().0.get(), 100);
    assert_eq!(cache.try_get_or_insert_with(1000, || Err("no")), Err("no"));
    assert_eq!(cache.len(), 10);
    cache.resize(0);
    assert_eq!(cache.get_or_insert_with(1, || 5), Fetched::Uncached(5));
}

#[test]
fn a_refused_insert_evicts_nothing_and_leaves_no_stale_value() {
    let mut cache = CacheMap::builder(10).weigher(|_: &u8, value: &&str| value.len()).build();
    cache.extend([(1, "four"), (2, "five!")]);
    let refused = cache.try_insert(1, "eleven long").unwrap_err();
    assert_eq!((refused.key, refused.value, refused.replaced), (1, "eleven long", Some("four")));
    assert_eq!((cache.iter().collect::<Vec<_>>(), cache.weight()), (vec![(&2, &"five!")], 5));
}

#[test]
fn every_way_of_iterating_sees_every_entry() {
    let mut cache = AutoCache::new(10);
    cache.extend((0..10).map(|key| (key, key)));
    cache.retain(|key, _| key % 2 == 1);
    cache.iter_mut().for_each(|(_, value)| *value *= 10);
    assert_eq!(
        (cache.iter().len(), cache.keys().sum::<i32>(), cache.values().sum::<i32>()),
        (5, 25, 250)
    );
    assert_eq!(cache.clone().into_iter().map(|(key, value)| key + value).sum::<i32>(), 275);
    assert_eq!(cache.drain().take(2).len(), 2);
    assert!(cache.is_empty() && cache.check_invariants().is_ok());
}

#[test]
fn a_clone_evicts_like_its_original() {
    for policy in policies() {
        let mut cache = CacheMap::with_policy(4, policy);
        feed(&mut cache, "abcabdeafgab");
        assert_eq!(feed(&mut cache.clone(), "cdehijabc"), feed(&mut cache, "cdehijabc"));
    }
}

#[test]
fn the_trait_works_as_an_object() {
    for policy in policies() {
        let mut cache: Box<dyn Cache<u64, u64>> = Box::new(CacheMap::with_policy(2, policy));
        (0..2).for_each(|key| assert_eq!(cache.insert(key, key), None));
        assert!(cache.pin(&0));
        assert_eq!((cache.evict(), cache.evict()), (Some((1, 1)), None));
        cache.resize(0);
        assert_eq!(cache.iter().count(), 1);
        assert!(cache.unpin(&0) && cache.is_empty());
    }
}

#[test]
fn a_policy_says_whether_a_hit_needs_exclusive_access() {
    assert_eq!((Lru::HITS, Clock::HITS), (Hits::Exclusive, Hits::BIT));
    for policy in policies().filter(|policy| {
        ["auto", "clock", "nth-chance", "car", "sieve", "s3-fifo"].contains(&policy.name())
    }) {
        assert_ne!(policy.hits(), Hits::Exclusive, "{policy}");
    }
}
