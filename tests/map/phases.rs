//! `auto` adapts again when the workload changes.

use clockhand::internal::mix;
use clockhand::policy::{Auto, Lru, Policy};
use clockhand::{CacheMap, Replacer};

const CAPACITY: u64 = 1000;

fn uniform(at: u64) -> f64 {
    (mix(at) >> 11) as f64 / (1_u64 << 53) as f64
}

/// Close to Zipf with a skew of 1.
fn zipf(at: u64, keys: u64) -> u64 {
    (keys as f64).powf(uniform(at)) as u64
}

/// A name, and the key of each request.
type Phase = (&'static str, fn(u64) -> u64);

const PHASES: [Phase; 5] = [
    ("loop", |at| at % (CAPACITY * 3 / 2)),
    ("Zipf", |at| zipf(at, 100 * CAPACITY)),
    ("jumping working set", |at| at / (8 * CAPACITY) * CAPACITY + mix(at) % (CAPACITY * 8 / 10)),
    ("sliding working set", |at| at / 10 + mix(at) % CAPACITY),
    ("scans", |at| if at / CAPACITY % 6 < 4 { zipf(at, 2 * CAPACITY) } else { 2 * CAPACITY + at }),
];

fn misses(cache: &mut CacheMap<u64, (), impl Policy>, key: u64) -> u64 {
    u64::from(cache.get(&key).is_none() && cache.insert(key, ()).is_none())
}

#[test]
fn in_no_phase_is_auto_a_twentieth_worse_than_lru_once_it_has_adjusted() {
    for order in [[0, 1, 2, 3, 4], [4, 3, 2, 1, 0]] {
        let (mut auto, mut lru) = (
            CacheMap::with_policy(CAPACITY as usize, Auto::default()),
            CacheMap::with_policy(CAPACITY as usize, Lru::default()),
        );
        for phase in order {
            let (name, key) = PHASES[phase];
            let (mut adjusting, mut ours, mut theirs) = (0, 0, 0);
            for key in (0..400 * CAPACITY).map(|at| (phase as u64) << 40 | key(at)) {
                let missed = (misses(&mut auto, key), misses(&mut lru, key));
                if adjusting < 10 * CAPACITY {
                    adjusting += missed.0;
                } else {
                    (ours, theirs) = (ours + missed.0, theirs + missed.1);
                }
            }
            assert!(
                theirs > 0 && ours * 100 <= theirs * 105,
                "{name}: {ours} misses against LRU's {theirs}"
            );
            assert!(
                name != "loop" || ours * 2 < theirs,
                "a loop should keep a stable part: {ours} against {theirs}"
            );
        }
    }
}

#[test]
fn an_idle_dirty_entry_outlasts_the_clean_ones_by_one_turn() {
    let mut frames = Replacer::new(100, Auto::default());
    (0..100).for_each(|page| _ = frames.insert(page, 1, page, drop).unwrap());
    frames.set_dirty(0, true);
    let order: Vec<u64> = std::iter::from_fn(|| frames.evict())
        .map(|victim| victim.item)
        .filter(|&page| page < 90)
        .collect();
    assert_eq!(order, (1..90).chain([0]).collect::<Vec<_>>());
}

/// Whether a key that comes back just after its eviction outlasts a scan, if `meanwhile` precedes the next miss.
fn outlasts_a_scan(meanwhile: impl FnOnce(&mut CacheMap<u64, (), Auto>, u64)) -> bool {
    let mut cache = CacheMap::with_policy(CAPACITY as usize, Auto::default());
    cache.extend((0..3 * CAPACITY).map(|key| (key, ())));
    let key = (0..3 * CAPACITY).rfind(|key| !cache.contains_key(key)).unwrap();
    cache.insert(key, ());
    meanwhile(&mut cache, key);
    cache.check_invariants().unwrap();
    cache.extend((3 * CAPACITY..5 * CAPACITY).map(|key| (key, ())));
    cache.check_invariants().unwrap();
    cache.contains_key(&key)
}

#[test]
fn auto_admits_a_returning_key_whatever_precedes_the_next_miss() {
    assert!(outlasts_a_scan(|_, _| {}));
    assert!(outlasts_a_scan(|cache, _| cache.remove(&0).unwrap()));
    assert!(outlasts_a_scan(|cache, _| cache.resize(CAPACITY as usize / 2)));
    assert!(!outlasts_a_scan(|cache, key| cache.remove(&key).unwrap()));
}
