//! Loom models of the shipped `SyncCache`. `scripts/loom` runs them; without `--cfg loom` this is empty.
#![cfg(all(loom, test))]

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use clockhand::sync::{Builder, Cause};
use clockhand::{SyncCache, policy::AnyPolicy, time::ManualTime};
use loom::thread;

type Cache = SyncCache<u8, u8, AnyPolicy, Identity>;

/// Loom replays executions, so hashing must be the same in each.
#[derive(Clone, Copy, Default)]
struct Identity(u64);

impl std::hash::BuildHasher for Identity {
    type Hasher = Self;

    fn build_hasher(&self) -> Self {
        *self
    }
}

impl std::hash::Hasher for Identity {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes[0].into();
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// Runs `check` under a policy that marks hits and one that buffers them.
fn model(
    capacity: usize,
    check: impl Fn(Builder<u8, u8, AnyPolicy, Identity>) + Copy + Send + Sync + 'static,
) {
    for name in ["clock", "lru"] {
        let mut model = loom::model::Builder::new();
        model.preemption_bound.get_or_insert(2);
        model.check(move || {
            check(
                SyncCache::builder(capacity)
                    .policy(name.parse::<AnyPolicy>().unwrap())
                    .hasher(Identity(0)),
            )
        });
    }
}

fn race<A: 'static, B>(
    cache: &Arc<Cache>,
    first: impl FnOnce(&Cache) -> A + 'static,
    second: impl FnOnce(&Cache) -> B,
) -> (A, B) {
    let theirs = cache.clone();
    let other = thread::spawn(move || first(&theirs));
    let ours = second(cache);
    let outcome = (other.join().unwrap(), ours);
    cache.check_invariants().unwrap();
    outcome
}

/// The first read biases the shard, so the later ones may go without the lock.
fn read_twice_against(
    builder: Builder<u8, u8, AnyPolicy, Identity>,
    write: fn(&Cache),
    after: Option<u8>,
) {
    let cache = Arc::new(builder.build());
    cache.insert(1, 10);
    cache.get(&1);
    let (seen, ()) = race(&cache, |cache| [cache.get(&1), cache.get(&1)], write);
    assert!([[Some(10); 2], [Some(10), after], [after; 2]].contains(&seen), "{seen:?}");
    assert_eq!(cache.get(&1), after);
}

#[test]
fn get_against_insert() {
    model(1, |builder| {
        read_twice_against(builder, |cache| assert_eq!(cache.insert(1, 11), Some(10)), Some(11))
    });
}

#[test]
fn get_against_remove() {
    model(1, |builder| {
        read_twice_against(builder, |cache| assert_eq!(cache.remove(&1), Some(10)), None)
    });
}

#[test]
fn get_against_evict() {
    model(1, |builder| {
        read_twice_against(builder, |cache| assert_eq!(cache.insert(2, 20), None), None)
    });
}

/// The writer's own read biases the shard again, and must pass the write on to a reader that takes no lock.
#[test]
fn get_against_a_returning_bias() {
    model(1, |builder| {
        let write_and_read = |cache: &Cache| {
            cache.insert(1, 11);
            assert_eq!(cache.get(&1), Some(11));
        };
        read_twice_against(builder, write_and_read, Some(11))
    });
}

#[test]
fn two_loaders() {
    model(1, |builder| {
        let (cache, loads) = (Arc::new(builder.build()), Arc::new(AtomicUsize::new(0)));
        let load = |value| {
            let loads = loads.clone();
            move |cache: &Cache| {
                cache.get_or_insert_with(1, || (loads.fetch_add(1, Relaxed), value).1)
            }
        };
        let (first, second) = race(&cache, load(10), load(11));
        assert_eq!((loads.load(Relaxed), first, Some(first)), (1, second, cache.get(&1)));
    });
}

#[test]
fn a_load_against_a_write() {
    model(1, |builder| {
        let cache = Arc::new(builder.build());
        race(&cache, |cache| cache.get_or_insert_with(1, || 10), |cache| cache.insert(1, 11));
        assert_eq!(cache.get(&1), Some(11));
    });
}

#[test]
fn a_load_against_an_invalidation() {
    model(1, |builder| {
        let (cache, source) = (Arc::new(builder.build()), Arc::new(loom::sync::Mutex::new(10)));
        let theirs = source.clone();
        race(
            &cache,
            move |cache| cache.get_or_insert_with(1, || *theirs.lock().unwrap()),
            |cache| {
                *source.lock().unwrap() = 11;
                cache.remove(&1)
            },
        );
        assert_ne!(cache.get(&1), Some(10));
    });
}

#[test]
fn an_abandoned_load() {
    model(1, |builder| {
        let cache = Arc::new(builder.build());
        let (failing, loaded) = race(
            &cache,
            |cache| cache.try_get_or_insert_with(1, || Err(())),
            |cache| cache.get_or_insert_with(1, || 10),
        );
        assert!(matches!(failing, Err(()) | Ok(10)));
        assert_eq!((loaded, cache.get(&1)), (10, Some(10)));
    });
}

#[test]
fn the_budget_across_shards() {
    model(1, |builder| {
        let departures = Arc::new(AtomicUsize::new(0));
        let count = departures.clone();
        let cache = Arc::new(
            builder.shards(2).listener(move |_, _, _| _ = count.fetch_add(1, Relaxed)).build(),
        );
        // Keys 0 and 1 live in one shard, and 2 and 4 in the other.
        let insert = |keys: [u8; 2]| {
            move |cache: &Cache| {
                keys.map(|key| assert!(cache.try_insert(key, key).is_ok() && cache.len() <= 1))
            }
        };
        race(&cache, insert([0, 4]), insert([2, 1]));
        assert_eq!((cache.iter().count(), departures.load(Relaxed)), (1, 3));
    });
}

#[test]
fn draining_hit_buffers() {
    model(2, |builder| {
        let cache = Arc::new(builder.build());
        (1..=2).for_each(|key| _ = cache.insert(key, key));
        // A buffer holds two hits here. One that outlived its entry would break the policy's list.
        race(
            &cache,
            |cache| [2, 1, 2].map(|key| cache.get(&key)),
            |cache| (cache.get(&1), cache.remove(&2)),
        );
        assert_eq!(cache.iter().collect::<Vec<_>>(), [(1, 1)]);
    });
}

const SECOND: Duration = Duration::from_secs(1);

/// A cache with the entry (1, 10), its clock, and a count of the times that the listener heard of that entry.
fn timed(
    builder: Builder<u8, u8, AnyPolicy, Identity>,
) -> (Arc<Cache>, ManualTime, Arc<AtomicUsize>) {
    let (time, heard) = (ManualTime::new(), Arc::new(AtomicUsize::new(0)));
    let count = heard.clone();
    let listener = move |_: &u8, &value: &u8, cause| {
        assert!(value == 10 && matches!(cause, Cause::Expired | Cause::Replaced));
        count.fetch_add(1, Relaxed);
    };
    let cache = builder.time_source(time.clone()).listener(listener).build();
    cache.insert(1, 10);
    (Arc::new(cache), time, heard)
}

/// The hit may read the clock before the deadline, and renew the entry after another thread has reached it.
#[test]
fn expiry_against_a_hit() {
    for sweeps in [false, true] {
        model(1, move |builder| {
            let (cache, time, heard) = timed(builder.time_to_idle(2 * SECOND));
            time.advance(SECOND);
            let expire = |cache: &Cache| {
                time.advance(SECOND);
                sweeps.then(|| cache.remove_expired());
                cache.peek(&1)
            };
            let (hit, seen) = race(&cache, |cache| cache.get(&1), expire);
            assert_eq!((seen, cache.peek(&1)), (hit, hit));
            cache.remove_expired();
            assert_eq!(heard.load(Relaxed), usize::from(hit.is_none()));
        });
    }
}

/// The load is a refresh, or a miss with the old entry swept or not.
#[test]
fn expiry_against_a_load() {
    model(1, |builder| {
        let (cache, time, heard) =
            timed(builder.refresh_after(2 * SECOND).time_to_live(3 * SECOND));
        time.advance(2 * SECOND);
        let expire_and_load = |cache: &Cache| {
            time.advance(SECOND);
            cache.remove_expired();
            cache.get_or_insert_with(1, || 12)
        };
        let (first, second) =
            race(&cache, |cache| cache.get_or_insert_with(1, || 11), expire_and_load);
        assert!(first == second && first != 10);
        assert_eq!((cache.get(&1), heard.load(Relaxed)), (Some(first), 1));
    });
}

/// The resize leaves too few entries for two shards, and moves key 2 to the first.
#[test]
fn a_look_up_against_a_change_in_the_number_of_shards() {
    model(2048, |builder| {
        let cache = Arc::new(builder.build());
        cache.insert(2, 20);
        cache.get(&2);
        let read_and_write = |cache: &Cache| (cache.get(&2), cache.insert(2, 21));
        assert_eq!(race(&cache, read_and_write, |cache| cache.resize(1)).0, (Some(20), Some(20)));
    });
}
