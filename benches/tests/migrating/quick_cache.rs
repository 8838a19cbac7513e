use clockhand::map::Fetched;
use clockhand::sync::{Cause, Change};
use clockhand::{AutoCache, CacheMap, SyncCache, WeightedCache};
use quick_cache::{DefaultHashBuilder, Lifecycle, OptionsBuilder, Weighter, sync, unsync};

use crate::{Log, Pair, block_on, ours_weighted};

/// Each value is its own weight.
#[derive(Clone)]
struct ByValue;

impl Weighter<u32, u32> for ByValue {
    fn weight(&self, _: &u32, &value: &u32) -> u64 {
        value.into()
    }
}

const PINNED: u32 = 99;

impl Lifecycle<u32, u32> for Log<(u32, u32)> {
    type RequestState = ();

    fn is_pinned(&self, &key: &u32, _: &u32) -> bool {
        key == PINNED
    }

    fn on_evict(&self, (): &mut (), key: u32, value: u32) {
        self.push((key, value));
    }
}

type Heard = Log<(u32, u32)>;
type Theirs = sync::Cache<u32, u32, ByValue, DefaultHashBuilder, Heard>;

fn theirs_weighted(capacity: u64, shards: usize) -> (Theirs, Heard) {
    let (mut options, log) = (OptionsBuilder::new(), Log::new());
    options.weight_capacity(capacity).estimated_items_capacity(1000).shards(shards);
    (Theirs::with_options(options.build().unwrap(), ByValue, Default::default(), log.clone()), log)
}

fn both_unsync(capacity: usize) -> (unsync::Cache<u32, u32, ByValue>, WeightedCache<u32, u32>) {
    let ours = CacheMap::builder(capacity).weigher_fn(|_, &value| value as usize).build();
    (unsync::Cache::with_weighter(capacity as u64, ByValue), ours)
}

#[test]
fn the_plain_calls_match_but_for_what_they_return() {
    macro_rules! compare {
        ($theirs:expr, $ours:expr) => {
            for key in 0..6 {
                let () = $theirs.insert(key, key);
                assert_eq!($ours.insert(key, key), None);
            }
            assert_eq!(($theirs.insert(1, 10), $ours.insert(1, 10)), ((), Some(1)));
            assert_eq!(($theirs.remove(&2), $ours.remove(&2)), (Some((2, 2)), Some(2)));
            $theirs.retain(|&key, _| key != 3);
            $ours.retain(|&key, _| key != 3);
            for key in 0..7 {
                assert_eq!($theirs.get(&key), $ours.get(&key));
                assert_eq!($theirs.peek(&key), $ours.peek(&key));
                assert_eq!($theirs.contains_key(&key), $ours.contains_key(&key));
            }
            assert_eq!(
                ($theirs.len(), $theirs.weight(), $ours.len(), $ours.weight()),
                (4, 4, 4, 4)
            );
            $theirs.clear();
            $ours.clear();
            assert!($theirs.is_empty() && $ours.is_empty());
        };
    }
    let (mut theirs, mut ours) = (unsync::Cache::new(1000), AutoCache::new(1000));
    compare!(theirs, ours);
    let (theirs, ours) = (sync::Cache::new(1000), SyncCache::new(1000));
    compare!(theirs, ours);
}

#[test]
fn resize_stands_for_set_capacity_and_the_builder_reserves() {
    let (mut theirs, mut ours) =
        (unsync::Cache::new(100), CacheMap::builder(100).reserve(50).build());
    theirs.reserve(50);
    (0..50).for_each(|key| _ = (theirs.insert(key, ()), ours.insert(key, ())));
    theirs.set_capacity(10);
    ours.resize(10);
    assert_eq!((theirs.len(), theirs.capacity(), ours.len(), ours.capacity()), (10, 10, 10, 10));
}

#[test]
fn get_mut_weighs_again_there_and_only_update_does_here() {
    let (mut theirs, mut ours) = both_unsync(100);
    theirs.insert(1, 5);
    ours.insert(1, 5);
    *theirs.get_mut(&1).unwrap() = 7;
    *ours.get_mut(&1).unwrap() = 7;
    assert_eq!((theirs.weight(), ours.weight()), (7, 5));
    *theirs.peek_mut(&1).unwrap() = 8;
    *ours.peek_mut(&1).unwrap() = 8;
    assert_eq!((theirs.weight(), ours.weight()), (8, 5));
    ours.update(&1, |value| *value = 9);
    assert_eq!(ours.weight(), 9);
}

#[test]
fn a_weightless_entry_is_never_evicted_there_and_takes_its_turn_here() {
    let ((theirs, _), (ours, _)) = (theirs_weighted(10, 1), ours_weighted(10));
    theirs.insert(0, 0);
    ours.insert(0, 0);
    // Each newcomer is used, so that it displaces the old entries under any policy.
    for key in 1..1000 {
        theirs.insert(key, 1);
        ours.insert(key, 1);
        (0..3).for_each(|_| _ = (theirs.get(&key), ours.get(&key)));
    }
    assert_eq!((theirs.contains_key(&0), ours.contains_key(&0)), (true, false));
}

#[test]
fn on_evict_hears_of_an_oversized_insert_and_the_listener_does_not() {
    let ((theirs, their_log), (ours, our_log)) = (theirs_weighted(100, 1), ours_weighted(100));
    for value in [5, 101] {
        theirs.insert(1, value);
        ours.insert(1, value);
    }
    assert_eq!((theirs.get(&1), ours.get(&1)), (None, None));
    assert_eq!(their_log.take(), [(1, 5), (1, 101)]);
    assert_eq!(our_log.take(), [(1, 5, Cause::Replaced)]);
    assert_eq!(ours.try_insert(1, 101).unwrap_err().value, 101);
}

#[test]
fn try_insert_fails_for_a_busy_lock_there_and_for_want_of_room_here() {
    let ((theirs, _), (ours, _)) = (theirs_weighted(100, 1), ours_weighted(100));
    assert_eq!((theirs.try_insert(1, 101).is_ok(), ours.try_insert(1, 101).is_ok()), (true, false));
    theirs.insert(1, 1);
    theirs.retain(|_, _| theirs.try_insert(2, 2) == Err((2, 2)));
    assert_eq!(theirs.len(), 1);
}

#[test]
fn both_hear_of_victims_and_replaced_values_and_only_the_listener_of_removals() {
    let ((theirs, their_log), (ours, our_log)) = (theirs_weighted(100, 1), ours_weighted(100));
    for (key, value) in [(1, 50), (1, 60), (2, 70), (3, 1), (4, 1)] {
        theirs.insert(key, value);
        ours.insert(key, value);
    }
    assert_eq!(their_log.take(), [(1, 50), (1, 60)]);
    assert_eq!(our_log.take(), [(1, 50, Cause::Replaced), (1, 60, Cause::Evicted)]);

    _ = (theirs.remove(&2), ours.remove(&2));
    _ = (theirs.retain(|&key, _| key != 3), ours.retain(|&key, _| key != 3));
    _ = (theirs.clear(), ours.clear());
    assert_eq!(their_log.take(), []);
    assert_eq!(our_log.take(), [(2, 70), (3, 1), (4, 1)].map(|(k, v)| (k, v, Cause::Removed)));
}

#[test]
fn insert_evicting_hears_only_of_victims() {
    let ((_, mut ours), mut victims) = (both_unsync(100), Vec::new());
    for (key, value) in [(1, 50), (1, 60), (2, 70), (3, 101)] {
        _ = ours.insert_evicting(key, value, |key, value| victims.push((key, value)));
    }
    assert_eq!(victims, [(1, 60)]);
}

#[test]
fn pinned_entries_stay_and_only_there_let_the_cache_overflow() {
    let ((theirs, _), (ours, _)) = (theirs_weighted(100, 1), ours_weighted(100));
    _ = (theirs.insert(PINNED, 60), ours.insert(PINNED, 60));
    let guard = ours.pin_guard(&PINNED);
    _ = (theirs.insert(1, 50), ours.insert(1, 50));
    assert_eq!((theirs.peek(&PINNED), theirs.peek(&1), theirs.weight()), (Some(60), Some(50), 110));
    assert_eq!((ours.peek(&PINNED), ours.peek(&1), ours.weight()), (Some(60), None, 60));
    drop(guard);
    ours.insert(1, 50);
    assert_eq!((ours.peek(&PINNED), ours.peek(&1)), (None, Some(50)));
}

#[test]
fn an_entry_must_fit_in_a_shard_there_and_in_the_cache_here() {
    let ((theirs, _), ours) = (theirs_weighted(1000, 4), SyncCache::builder(1000).shards(4));
    let ours = ours.weigher(|_, &value: &u32| value as usize).build();
    _ = (theirs.insert(1, 251), ours.insert(1, 1000));
    assert_eq!((theirs.get(&1), ours.get(&1)), (None, Some(1000)));
}

#[test]
fn loads_cache_values_and_not_errors() {
    let (theirs, ours) = (sync::Cache::new(100), SyncCache::new(100));
    for (load, expected) in [(Err("down"), Err("down")), (Ok(1), Ok(1)), (Ok(2), Ok(1))] {
        assert_eq!(theirs.get_or_insert_with(&1, || load), expected);
        assert_eq!(ours.try_get_or_insert_with(1, || load), expected);
        assert_eq!(block_on(theirs.get_or_insert_async(&2, async { load })), expected);
        assert_eq!(block_on(ours.try_get_or_insert_async(2, async { load })), expected);
    }
}

#[test]
fn an_oversized_load_on_one_thread_is_lost_there_and_returned_here() {
    let ((mut theirs, mut ours), load) = (both_unsync(100), || Ok::<_, ()>(101));
    assert_eq!(theirs.get_or_insert_with(&1, load), Ok(None));
    assert_eq!(ours.try_get_or_insert_with(1, load), Ok(Fetched::Uncached(101)));
}

#[test]
fn compute_stands_for_replace_and_remove_if() {
    let (theirs, ours) = (sync::Cache::new(100), SyncCache::new(100));
    _ = (theirs.insert(1, 1), ours.insert(1, 1));
    for (key, present) in [(1, true), (2, false)] {
        let old = ours.compute(key, |old| old.map_or(Change::Keep, |_| Change::Insert(5)));
        assert_eq!((theirs.replace(key, 5, false).is_ok(), old.is_some()), (present, present));
    }
    for (wanted, removed) in [(4, None), (5, Some(5))] {
        let decide =
            |old: Option<&_>| if old == Some(&wanted) { Change::Remove } else { Change::Keep };
        assert_eq!(theirs.remove_if(&1, |&old| old == wanted).map(|(_, old)| old), removed);
        assert_eq!(ours.compute(1, decide), removed);
    }
    assert!(theirs.is_empty() && ours.is_empty());
}

#[test]
fn an_equivalent_key_needs_a_type_of_its_own_only_there() {
    let key = || ("a".to_owned(), 1_u64);
    let (mut theirs, mut ours) = (unsync::Cache::new(10), AutoCache::new(10));
    _ = (theirs.insert(key(), 7), ours.insert(key(), 7));
    assert_eq!((theirs.get(&Pair("a", 1)), ours.get_equivalent(&("a", 1))), (Some(&7), Some(&7)));
    assert_eq!((theirs.peek(&Pair("a", 2)), ours.peek_equivalent(&("a", 2))), (None, None));
    assert_eq!(theirs.remove(&Pair("a", 1)), Some((key(), 7)));
    assert_eq!(ours.remove_equivalent(&("a", 1)), Some(7));
}

#[test]
fn entry_and_update_change_a_value_in_place_and_weigh_it_again() {
    let ((theirs, _), (ours, _)) = (theirs_weighted(100, 1), ours_weighted(100));
    _ = (theirs.insert(1, 5), ours.insert(1, 5));
    drop(theirs.entry(&1, None, |_, value| sync::EntryAction::Retain(std::mem::replace(value, 7))));
    assert_eq!(ours.update(&1, |value| std::mem::replace(value, 7)), Some(5));
    assert_eq!((theirs.get(&1), theirs.weight()), (Some(7), 7));
    assert_eq!((ours.get(&1), ours.weight()), (Some(7), 7));
}
