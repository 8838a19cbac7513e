use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use clockhand::SyncCache;
use clockhand::sync::{Cause, Change};
use moka::notification::RemovalCause;
use moka::ops::compute::Op;
use moka::policy::EvictionPolicy;
use moka::{future, sync::Cache};

use crate::{Departures, Log, Pair, block_on, ours_weighted, slowly, start};

/// The twin of [`ours_weighted`]. Its log has our names for the causes.
fn theirs_weighted(capacity: u64) -> (Cache<u32, u32>, Departures) {
    let log = Log::new();
    let heard = log.clone();
    let builder = Cache::builder().max_capacity(capacity).eviction_policy(EvictionPolicy::lru());
    let builder = builder.support_invalidation_closures().weigher(|_, &value| value);
    let listener = move |key: Arc<u32>, value, cause| {
        let cause = match cause {
            RemovalCause::Size => Cause::Evicted,
            RemovalCause::Replaced => Cause::Replaced,
            RemovalCause::Explicit => Cause::Removed,
            RemovalCause::Expired => unreachable!("nothing expires"),
        };
        heard.push((*key, value, cause));
    };
    (builder.eviction_listener(listener).build(), log)
}

#[test]
fn a_clone_shares_the_cache_there_as_an_arc_does_here() {
    let (theirs, ours) = (Cache::new(10), Arc::new(SyncCache::new(10)));
    let (their_clone, our_clone) = (theirs.clone(), ours.clone());
    std::thread::spawn(move || (their_clone.insert(1, 1), our_clone.insert(1, 1))).join().unwrap();
    assert_eq!((theirs.get(&1), ours.get(&1)), (Some(1), Some(1)));
    assert!(theirs.contains_key(&1) && ours.contains_key(&1));
    assert!(theirs.iter().map(|(key, value)| (*key, value)).eq(ours.iter()));
}

#[test]
fn a_cache_without_a_limit_grows_past_what_was_reserved() {
    let theirs = Cache::builder().initial_capacity(100).build();
    let ours = SyncCache::builder(usize::MAX).reserve(100).build();
    (0..5000).for_each(|key| _ = (theirs.insert(key, ()), ours.insert(key, ())));
    theirs.run_pending_tasks();
    assert_eq!((theirs.entry_count(), ours.len()), (5000, 5000));
}

#[test]
fn counts_and_evictions_lag_there_and_not_here() {
    let ((theirs, _), (ours, _)) = (theirs_weighted(10), ours_weighted(10));
    (0..8).for_each(|key| _ = (theirs.insert(key, 2), ours.insert(key, 2)));
    assert!(theirs.iter().count() > 5);
    assert_eq!((ours.len(), ours.weight(), ours.iter().count()), (5, 10, 5));
    theirs.run_pending_tasks();
    assert_eq!((theirs.entry_count(), theirs.weighted_size()), (5, 10));
}

#[test]
fn a_full_cache_may_turn_a_new_key_away_only_there() {
    let (theirs, ours) = (Cache::new(10), SyncCache::new(10));
    for key in 0..11 {
        _ = (theirs.insert(key, ()), ours.insert(key, ()));
        theirs.run_pending_tasks();
    }
    assert_eq!((theirs.contains_key(&10), ours.contains_key(&10)), (false, true));
}

#[test]
fn the_listeners_hear_of_the_same_departures() {
    let ((theirs, their_log), (ours, our_log)) = (theirs_weighted(100), ours_weighted(100));
    let heard = |expected: &[(u32, u32, Cause)]| {
        theirs.run_pending_tasks();
        assert_eq!([their_log.take(), our_log.take()], [expected, expected]);
    };
    for (key, value) in [(1, 50), (1, 60), (2, 70), (3, 1), (4, 1), (5, 1), (6, 2)] {
        _ = (theirs.insert(key, value), ours.insert(key, value));
        theirs.run_pending_tasks();
    }
    heard(&[(1, 50, Cause::Replaced), (1, 60, Cause::Evicted)]);
    _ = (theirs.invalidate(&2), ours.remove(&2));
    assert_eq!((theirs.remove(&3), ours.remove(&3)), (Some(1), Some(1)));
    heard(&[(2, 70, Cause::Removed), (3, 1, Cause::Removed)]);

    theirs.invalidate_entries_if(|_, &value| value == 2).unwrap();
    ours.retain(|_, &value| value != 2);
    heard(&[(6, 2, Cause::Removed)]);
    theirs.invalidate_entries_if(|&key, _| key == 4).unwrap();
    ours.remove_keys(|&key| key == 4);
    heard(&[(4, 1, Cause::Removed)]);
    _ = (theirs.invalidate_all(), ours.clear());
    heard(&[(5, 1, Cause::Removed)]);
}

#[test]
fn an_oversized_insert_is_stored_and_then_evicted_there_and_refused_here() {
    let ((theirs, their_log), (ours, our_log)) = (theirs_weighted(100), ours_weighted(100));
    _ = (theirs.insert(1, 101), ours.insert(1, 101));
    assert_eq!((theirs.contains_key(&1), ours.contains_key(&1)), (true, false));
    theirs.run_pending_tasks();
    assert_eq!((their_log.take(), our_log.take()), (vec![(1, 101, Cause::Evicted)], vec![]));
}

#[test]
fn a_listener_that_panics_is_switched_off_there_and_unwinds_here() {
    let (their_log, our_log) = (Log::new(), Log::new());
    let failing = |log: &Log<u32>| {
        let log = log.clone();
        move |value| {
            log.push(value);
            panic!("the listener fails");
        }
    };
    let (their_listener, our_listener) = (failing(&their_log), failing(&our_log));
    let theirs =
        Cache::builder().eviction_listener(move |_, value, _| their_listener(value)).build();
    let ours = SyncCache::builder(10).listener(move |_, &value, _| our_listener(value)).build();
    for value in 0..3 {
        theirs.insert(1, value);
        assert_eq!(catch_unwind(AssertUnwindSafe(|| ours.insert(1, value))).is_err(), value > 0);
    }
    assert_eq!((their_log.take(), our_log.take()), (vec![0], vec![0, 1]));
}

#[test]
fn compute_returns_the_new_value_there_and_the_old_one_here() {
    let (theirs, ours) = (Cache::new(10), SyncCache::new(10));
    let their = |op: Op<u32>| {
        theirs.entry(1).and_compute_with(|_| op).into_entry().map(|entry| entry.into_value())
    };
    assert_eq!((their(Op::Put(10)), ours.compute(1, |_| Change::Insert(10))), (Some(10), None));
    assert_eq!((their(Op::Put(20)), ours.compute(1, |_| Change::Insert(20))), (Some(20), Some(10)));
    assert_eq!((their(Op::Nop), ours.compute(1, |_| Change::Keep)), (Some(20), None));
    assert_eq!((their(Op::Remove), ours.compute(1, |_| Change::Remove)), (Some(20), Some(20)));
}

#[test]
fn loads_cache_values_and_not_errors() {
    let (theirs, ours) = (Cache::new(10), SyncCache::new(10));
    for (load, expected) in [(Err("down"), Err("down")), (Ok(1), Ok(1)), (Ok(2), Ok(1))] {
        assert_eq!(theirs.try_get_with(1, || load), expected.map_err(Arc::new));
        assert_eq!(ours.try_get_or_insert_shared(1, || load), expected.map_err(Arc::new));
    }
    for (load, expected) in [(None, None), (Some(1), Some(1)), (Some(2), Some(1))] {
        assert_eq!(theirs.optionally_get_with(2, || load), expected);
        assert_eq!(ours.try_get_or_insert_shared(2, || load.ok_or(())).ok(), expected);
    }
    for load in [1, 2] {
        assert_eq!((theirs.get_with(3, || load), ours.get_or_insert_with(3, || load)), (1, 1));
    }
}

#[test]
fn waiters_get_the_value_of_the_one_load() {
    let (theirs, ours) = (future::Cache::new(10), SyncCache::new(10));
    let [first, second] = [1, 2].map(|value| start(theirs.get_with(0, slowly(value))));
    assert_eq!((block_on(first), block_on(second)), (1, 1));
    let [first, second] = [1, 2].map(|value| start(ours.get_or_insert_async(0, slowly(value))));
    assert_eq!((block_on(first), block_on(second)), (1, 1));
}

#[test]
fn a_failed_load_answers_its_waiters_there_and_only_in_the_shared_calls_here() {
    let (theirs, ours) = (future::Cache::new(10), SyncCache::new(10));
    let loads = [Err("down"), Ok(2)];
    let calls = loads.map(|load| start(theirs.try_get_with(0, slowly(load))));
    assert_eq!(calls.map(block_on), [Err(Arc::new("down")), Err(Arc::new("down"))]);
    let calls = loads.map(|load| start(ours.try_get_or_insert_shared_async(0, slowly(load))));
    assert_eq!(calls.map(block_on), [Err(Arc::new("down")), Err(Arc::new("down"))]);
    let calls = loads.map(|load| start(ours.try_get_or_insert_async(0, slowly(load))));
    assert_eq!(calls.map(block_on), loads);
}

#[test]
fn a_write_during_a_load_loses_there_and_wins_here() {
    let (theirs, ours) = (Cache::new(10), SyncCache::new(10));
    assert_eq!(theirs.get_with(1, || (theirs.insert(1, "written"), "loaded").1), "loaded");
    assert_eq!(ours.get_or_insert_with(1, || (ours.insert(1, "written"), "loaded").1), "loaded");
    assert_eq!((theirs.get(&1), ours.get(&1)), (Some("loaded"), Some("written")));

    theirs.get_with(2, || (theirs.invalidate(&2), "loaded").1);
    ours.get_or_insert_with(2, || (ours.remove(&2), "loaded").1);
    assert_eq!((theirs.get(&2), ours.get(&2)), (Some("loaded"), None));
}

#[test]
fn equivalent_keys_find_the_same_entries() {
    let (theirs, ours, key) = (Cache::new(10), SyncCache::new(10), || ("a".to_owned(), 1_u64));
    _ = (theirs.insert(key(), 7), ours.insert(key(), 7));
    assert_eq!((theirs.get(&Pair("a", 1)), ours.get_equivalent(&("a", 1))), (Some(7), Some(7)));
    assert_eq!((theirs.get(&Pair("a", 2)), ours.peek_equivalent(&("a", 2))), (None, None));
    assert_eq!(
        (theirs.remove(&Pair("a", 1)), ours.remove_equivalent(&("a", 1))),
        (Some(7), Some(7))
    );
}
