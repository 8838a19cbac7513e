use std::num::NonZeroUsize;

use clockhand::internal::mix;
use clockhand::policy::Lru;
use clockhand::{CacheMap, LruCache};

type Theirs = lru::LruCache<u64, u64>;

/// Both caches, after `keys` were inserted with themselves as values.
fn both(capacity: usize, keys: &[u64]) -> (Theirs, LruCache<u64, u64>) {
    let (mut theirs, mut ours) =
        (Theirs::new(capacity.try_into().unwrap()), LruCache::new(capacity));
    keys.iter().for_each(|&key| assert_eq!(theirs.put(key, key), ours.insert(key, key)));
    (theirs, ours)
}

#[test]
fn the_matching_calls_give_the_same_results_and_the_same_order() {
    let (mut theirs, mut ours) = both(8, &[]);
    for (value, draw) in (0..100_000).map(|serial| (serial, mix(serial))) {
        let key = (draw >> 32) % 12;
        let set = |held: &mut u64| std::mem::replace(held, value);
        let load = || if value % 2 == 0 { Ok(value) } else { Err(value) };
        match draw % 28 {
            0 => assert_eq!(theirs.get(&key), ours.get(&key)),
            1 => assert_eq!(theirs.get_key_value(&key), ours.get_key_value(&key)),
            2 => assert_eq!(theirs.get_mut(&key).map(set), ours.get_mut(&key).map(set)),
            3 => assert_eq!(theirs.peek(&key), ours.peek(&key)),
            4 => assert_eq!(theirs.peek_mut(&key).map(set), ours.peek_mut(&key).map(set)),
            5 => assert_eq!(theirs.contains(&key), ours.contains_key(&key)),
            6 => assert_eq!(theirs.pop(&key), ours.remove(&key)),
            7 => assert_eq!(theirs.pop_entry(&key), ours.remove_entry(&key)),
            8 => assert_eq!(theirs.pop_lru(), ours.pop_lru()),
            9 => assert_eq!(theirs.pop_mru(), ours.pop_mru()),
            10 => assert_eq!(theirs.promote(&key), ours.promote(&key)),
            11 => assert_eq!(theirs.demote(&key), ours.demote(&key)),
            12 => assert_eq!(
                *theirs.get_or_insert(key, || value),
                *ours.get_or_insert_with(key, || value)
            ),
            13 => assert_eq!(
                set(theirs.get_or_insert_mut(key, || 0)),
                set(&mut ours.get_or_insert_with(key, || 0))
            ),
            14 => assert_eq!(
                theirs.try_get_or_insert(key, load).copied(),
                ours.try_get_or_insert_with(key, load).map(|fetched| *fetched)
            ),
            15 => {
                theirs.iter_mut().zip(value..).for_each(|((_, held), new)| *held = new);
                ours.iter_mut_by_recency().zip(value..).for_each(|((_, held), new)| *held = new);
            }
            16 => {
                theirs.retain(|&held, _| held != key);
                ours.retain(|&held, _| held != key);
            }
            17 => {
                theirs.resize(NonZeroUsize::MIN.saturating_add(key as usize));
                ours.resize(1 + key as usize);
            }
            18 if key == 0 => {
                theirs.clear();
                ours.clear();
            }
            _ => assert_eq!(theirs.put(key, value), ours.insert(key, value)),
        }
        assert!(theirs.iter().eq(ours.iter_by_recency()));
        assert_eq!((theirs.peek_lru(), theirs.peek_mru()), (ours.peek_lru(), ours.peek_mru()));
        assert_eq!((theirs.len(), theirs.cap().get()), (ours.len(), ours.capacity()));
    }
}

#[test]
fn capacities_run_from_nothing_to_unbounded() {
    let (mut theirs, mut ours) = (Theirs::unbounded(), LruCache::new(usize::MAX));
    (0..10_000).for_each(|key| assert_eq!(theirs.put(key, key), ours.insert(key, key)));
    assert_eq!((theirs.len(), ours.len(), theirs.cap().get()), (10_000, 10_000, ours.capacity()));
    ours.resize(0);
    assert_eq!((ours.insert(1, 1), ours.len()), (None, 0));
}

#[test]
fn sparse_and_reserved_caches_hold_the_same() {
    let mut theirs = Theirs::sparse(3.try_into().unwrap());
    let mut ours = CacheMap::builder(3).policy(Lru::default()).reserve(3).build();
    (0..5).for_each(|key| assert_eq!(theirs.put(key, key), ours.insert(key, key)));
    assert!(theirs.iter().eq(ours.iter_by_recency()));
}

#[test]
fn push_returns_victims_and_old_values_alike_and_insert_evicting_tells_them_apart() {
    let ((mut theirs, mut ours), mut victims) = (both(2, &[1, 2]), Vec::new());
    assert_eq!([theirs.push(2, 20), theirs.push(3, 30)], [Some((2, 2)), Some((1, 1))]);
    let mut push = |key, value| ours.insert_evicting(key, value, |k, v| victims.push((k, v)));
    assert_eq!([push(2, 20), push(3, 30)], [Ok(Some(2)), Ok(None)]);
    assert_eq!(victims, [(1, 1)]);
}

#[test]
fn plain_iteration_and_retain_do_not_follow_recency() {
    let (mut theirs, mut ours) = both(3, &[1, 2, 3, 2]);
    let mut visited = [Vec::new(), Vec::new()];
    theirs.retain(|&key, _| (visited[0].push(key), true).1);
    ours.retain(|&key, _| (visited[1].push(key), true).1);
    assert_eq!(visited, [[2, 3, 1], [1, 2, 3]]);

    assert!(theirs.iter().map(|(key, _)| key).eq(&[2, 3, 1]));
    assert!(theirs.iter_mut().map(|(key, _)| key).eq(&[2, 3, 1]));
    assert!(ours.iter().map(|(key, _)| key).eq(&[1, 2, 3]));
    assert!(ours.iter_mut().map(|(key, _)| key).eq(&[1, 2, 3]));

    assert!(ours.clone().into_iter().map(|(key, _)| key).eq([1, 2, 3]));
    assert!(theirs.into_iter().map(|(key, _)| key).eq([1, 3, 2]));
    assert!(std::iter::from_fn(|| ours.pop_lru()).map(|(key, _)| key).eq([1, 3, 2]));
}

#[test]
fn only_our_debug_output_shows_the_entries() {
    let (theirs, ours) = both(2, &[7]);
    assert_eq!(format!("{theirs:?} and {ours:?}"), "LruCache { len: 1, cap: 2 } and {7: 7}");
}
