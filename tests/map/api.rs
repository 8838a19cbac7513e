use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};
use std::rc::Rc;

use clockhand::map::Fetched;
use clockhand::policy::{Clock, Hits, Lru, Policy};
use clockhand::{AutoCache, Cache, CacheMap, ClockCache, Equivalent, LruCache, WeightedCache};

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
fn get_key_value_gives_the_stored_key_and_counts_as_a_hit() {
    let (mut cache, stored) = (LruCache::new(2), Rc::<str>::from("a"));
    cache.extend([(stored.clone(), 1), ("b".into(), 2)]);
    let (key, value) = cache.get_key_value("a").unwrap();
    assert_eq!((Rc::ptr_eq(key, &stored), value), (true, &1));
    assert_eq!(cache.get_key_value("c"), None);
    assert_eq!(cache.pop_lru(), Some(("b".into(), 2)));
}

#[test]
fn equivalent_keys_find_their_entry_and_only_gets_count_as_hits() {
    let mut cache = LruCache::new(3);
    let key = |name: &str, number: u64| (name.to_owned(), number);
    cache.extend([(key("a", 1), 10), (key("a", 2), 20), (key("b", 1), 30)]);
    assert_eq!(cache.get_equivalent(&("a", 2)), Some(&20));
    *cache.get_mut_equivalent(&("a", 1)).unwrap() += 1;
    assert_eq!(cache.peek_equivalent(&("b", 1)), Some(&30));
    assert!(cache.iter_by_recency().map(|(_, &value)| value).eq([11, 20, 30]));

    assert_eq!(cache.get_equivalent(&("b", 2)), None);
    assert_eq!(cache.get_mut_equivalent(&("b", 2)), None);
    assert_eq!(cache.peek_equivalent(&("b", 2)), None);
    assert_eq!(cache.remove_equivalent(&("a", 2)), Some(20));
    assert_eq!((cache.remove_equivalent(&("a", 2)), cache.len()), (None, 2));
}

#[test]
fn every_field_of_an_equivalent_tuple_is_compared() {
    let key = ("a".to_owned(), 1_u8, vec![2_u8], true);
    let (two, three): (&[u8], &[u8]) = (&[2], &[3]);
    let stand_ins = [
        ("a", 1_u8, two, true),
        ("b", 1, two, true),
        ("a", 0, two, true),
        ("a", 1, three, true),
        ("a", 1, two, false),
    ];
    let matches = stand_ins.map(|stand_in| stand_in.equivalent(&key));
    assert_eq!(matches, [true, false, false, false, false]);
}

#[test]
fn a_weighted_cache_has_a_type_that_can_be_written() {
    let mut cache: WeightedCache<u8, &str, Lru> = CacheMap::builder(8)
        .weigher_fn(|_, value: &&str| value.len())
        .policy(Lru::default())
        .build();
    cache.extend([(1, "four"), (2, "two"), (3, "five!")]);
    assert_eq!((cache.weight(), cache.peek_lru()), (8, Some((&2, &"two"))));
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
