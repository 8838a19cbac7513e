//! Changing a value in place, so that it is weighed again.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use clockhand::internal::mix;
use clockhand::policy::{Lru, Policy};
use clockhand::{CacheMap, WeightedCache};

use crate::policies;

/// The weigher panics at this value.
const UNWEIGHABLE: usize = 999;

/// A cache of capacity 10 in which each value is its own weight.
fn cache<P: Policy>(policy: P) -> WeightedCache<char, usize, P> {
    let weigh = |_: &char, &value: &usize| {
        assert_ne!(value, UNWEIGHABLE);
        value
    };
    let mut cache = CacheMap::builder(10).policy(policy).weigher_fn(weigh).build();
    cache.extend([('a', 2), ('b', 3), ('c', 4)]);
    cache
}

fn set<P: Policy>(
    cache: &mut WeightedCache<char, usize, P>,
    key: char,
    to: usize,
) -> Option<usize> {
    cache.update(&key, |value| std::mem::replace(value, to))
}

fn state(cache: &WeightedCache<char, usize, Lru>) -> (String, usize) {
    cache.check_invariants().unwrap();
    (cache.iter_by_recency().map(|(key, value)| format!("{key}{value}")).collect(), cache.weight())
}

#[test]
fn an_update_is_a_hit_and_evicts_only_what_the_new_weight_needs() {
    let mut cache = cache(Lru::default());
    assert_eq!((set(&mut cache, 'a', 3), state(&cache)), (Some(2), ("a3c4b3".into(), 10)));
    assert_eq!((set(&mut cache, 'b', 4), state(&cache)), (Some(3), ("b4a3".into(), 7)));
    assert_eq!((set(&mut cache, 'a', 0), state(&cache)), (Some(3), ("a0b4".into(), 4)));
    assert_eq!(cache.update(&'c', |_| unreachable!("the key is absent")), None::<()>);
}

#[test]
fn an_entry_that_no_longer_fits_leaves_alone() {
    let mut cache = cache(Lru::default());
    assert_eq!((set(&mut cache, 'a', 11), state(&cache)), (Some(2), ("c4b3".into(), 7)));
    assert!(cache.pin(&'b') && cache.pin(&'c'));
    assert_eq!((set(&mut cache, 'b', 7), state(&cache)), (Some(3), ("c4".into(), 4)));
}

#[test]
fn a_panic_in_the_closure_or_the_weigher_leaves_the_old_weight() {
    for policy in policies() {
        let mut cache = cache(policy);
        let in_closure = catch_unwind(AssertUnwindSafe(|| {
            cache.update(&'a', |value| {
                *value = 8;
                panic!("half done")
            })
        }));
        let in_weigher = catch_unwind(AssertUnwindSafe(|| set(&mut cache, 'b', UNWEIGHABLE)));
        assert!(in_closure.is_err() && in_weigher.is_err());
        assert_eq!((cache.len(), cache.weight(), cache.check_invariants()), (3, 9, Ok(())));
        assert_eq!(
            (set(&mut cache, 'a', 1), set(&mut cache, 'b', 1)),
            (Some(8), Some(UNWEIGHABLE))
        );
        assert_eq!(cache.weight(), 6);
    }
}

#[test]
fn an_update_decides_as_an_insert_over_the_key_does() {
    for policy in policies() {
        let mut updated = cache(policy);
        let mut replaced = updated.clone();
        for draw in (0..5000).map(mix) {
            let (key, weight) = ((b'a' + draw as u8 % 8) as char, (draw >> 8) as usize % 5);
            let weight = if (draw >> 16) % 8 == 0 { 3 * weight } else { weight };
            match (draw >> 32) % 16 {
                0 => assert_eq!(updated.pin(&key), replaced.pin(&key)),
                1..4 => assert_eq!(updated.unpin(&key), replaced.unpin(&key)),
                4 => [&mut updated, &mut replaced].into_iter().for_each(|it| it.resize(4 * weight)),
                _ if updated.contains_key(&key) => {
                    assert_eq!(set(&mut updated, key, weight), replaced.insert(key, weight));
                }
                _ => assert_eq!(updated.insert(key, weight), replaced.insert(key, weight)),
            }
            updated.check_invariants().unwrap();
            assert_eq!(BTreeMap::from_iter(&updated), BTreeMap::from_iter(&replaced));
            assert_eq!(updated.weight(), updated.values().sum());
        }
    }
}
