//! Each workload has the shape that its name promises.

use std::collections::{HashMap, HashSet};

use clockhand_sim::internal::PATTERNS;
use clockhand_sim::{Access, Workload};

fn accesses(spec: &str) -> Vec<Access> {
    spec.parse::<Workload>().unwrap().with_requests(100_000).accesses().collect()
}

fn keys(spec: &str) -> Vec<u64> {
    accesses(spec).iter().map(|access| access.key).collect()
}

#[track_caller]
fn assert_share(spec: &str, expected: f64, test: impl Fn(&Access) -> bool) {
    let all = accesses(spec);
    let share = all.iter().filter(|access| test(access)).count() as f64 / all.len() as f64;
    assert!((share - expected).abs() < 0.006, "{spec}: {share}, not {expected}");
}

#[test]
fn every_pattern_works_with_its_defaults_and_repeats_exactly() {
    for pattern in PATTERNS {
        let all = accesses(pattern.name);
        assert!(all.len() == 100_000 && all == accesses(pattern.name), "{}", pattern.name);
    }
}

#[test]
fn every_pattern_works_at_its_smallest_and_largest() {
    for pattern in PATTERNS {
        for (option, ..) in pattern.options {
            for value in ["0", "1", "2", "10", "1099511627776"] {
                if let Ok(workload) =
                    format!("{}:{option}={value}", pattern.name).parse::<Workload>()
                {
                    assert_eq!(workload.with_requests(500).accesses().count(), 500);
                }
            }
        }
    }
}

#[test]
fn the_seed_changes_the_keys_and_the_share_of_writes_does_not() {
    let seeded = "zipf".parse::<Workload>().unwrap().with_requests(100_000).with_seed(1);
    assert!(seeded.accesses().eq(accesses("zipf:seed=1")));
    assert_ne!(keys("zipf:seed=1"), keys("zipf"));
    assert_eq!(keys("zipf:writes=30%"), keys("zipf"));
    assert_share("zipf:writes=30%", 0.3, |access| access.write);
}

#[test]
fn popularity_follows_each_law() {
    assert_share("uniform:keys=100", 0.25, |access| access.key >= 75);
    assert_share("hot-cold:keys=100", 0.8, |access| access.key < 20);
    assert_share("hot-cold:keys=100:hot=0.1:share=0.5", 0.5, |access| access.key < 10);
    for alpha in [0.0, 0.7, 1.0, 1.4] {
        let mass = |ranks: u32| (1..=ranks).map(|rank| f64::from(rank).powf(-alpha)).sum::<f64>();
        assert_share(&format!("zipf:keys=1000:alpha={alpha}"), mass(10) / mass(1000), |access| {
            access.key < 10
        });
    }
}

#[test]
fn loops_scans_and_shifts_move_as_told() {
    assert_eq!(keys("loop:keys=3")[..7], [0, 1, 2, 0, 1, 2, 0]);
    assert!(keys("scan").into_iter().eq(0..100_000));
    assert_eq!(keys("scan-mix:keys=1:every=2:length=3")[..10], [0, 0, 1, 2, 3, 0, 0, 4, 5, 6]);
    for (phase, keys) in (0..).zip(keys("shift:keys=10:every=1000:by=0.3").chunks(1000)) {
        assert_eq!(
            keys.iter().copied().collect::<HashSet<_>>(),
            (3 * phase..3 * phase + 10).collect()
        );
    }
}

#[test]
fn ycsb_workloads_have_their_operations() {
    for (name, writes) in
        [("a", 0.5), ("b", 0.05), ("c", 0.0), ("d", 0.05), ("e", 0.001), ("f", 1.0 / 3.0)]
    {
        assert_share(&format!("ycsb-{name}"), writes, |access| access.write);
    }
    let mut counts = HashMap::<_, u32>::new();
    keys("ycsb-c:keys=50").into_iter().for_each(|key| *counts.entry(key).or_default() += 1);
    assert!(
        counts.len() == 50 && counts.values().any(|&count| count > 20_000),
        "all keys are used, with skew"
    );

    let (mut newest, mut near) = (999, 0);
    for access in accesses("ycsb-d:keys=1000") {
        newest += u64::from(access.write);
        assert!(if access.write { access.key == newest } else { access.key <= newest });
        near += u32::from(newest - access.key < 100);
    }
    assert!(near > 60_000, "reads favour the latest inserts");

    let scanned = keys("ycsb-e:alpha=0:writes=0");
    let runs = scanned.chunk_by(|a, b| a + 1 == *b).count();
    assert!((48..53).contains(&(scanned.len() / runs)), "a scan has 50.5 records on average");

    let is_read_first =
        |pair: &[Access]| !pair[1].write || (!pair[0].write && pair[0].key == pair[1].key);
    assert!(accesses("ycsb-f").windows(2).all(is_read_first));
}

#[test]
fn a_btree_look_up_goes_from_the_root_to_a_leaf_and_writes_only_there() {
    for path in accesses("btree:keys=1000:fanout=10:writes=1").chunks_exact(3) {
        assert!(path[0].key == 0 && (11..111).contains(&path[2].key));
        assert_eq!(path[1].key, 1 + (path[2].key - 11) / 10);
        assert!(path.iter().map(|access| access.write).eq([false, false, true]));
    }
}

#[test]
fn mixes_follow_their_weights_and_share_keys_only_if_told() {
    assert_share("loop:keys=5:weight=3 + loop:keys=5", 0.75, |access| access.key < 5);
    let distinct = |spec| keys(spec).into_iter().collect::<HashSet<_>>().len();
    assert_eq!(distinct("loop:keys=5 + uniform:keys=5 THEN zipf:keys=5"), 15);
    assert_eq!(distinct("loop:keys=5 + uniform:keys=5:from=0 then zipf:keys=5:from=2"), 7);
    assert_eq!(accesses("scan + scan:requests=7 then scan").len(), 100_007);
}

#[test]
fn a_wrong_workload_is_answered_with_what_would_be_right() {
    for (spec, advice) in [
        ("zpif", "uniform, hot-cold, zipf"),
        ("zipf +", "unknown workload \"\""),
        ("zipf:s=1", "alpha"),
        ("zipf:keys=0", "at least 1"),
        ("zipf:keys=2000g", "at most"),
        ("zipf:alpha=nan", "from 0 to 10"),
        ("zipf:writes=30", "20%"),
        ("zipf:keys=1:keys=2", "twice"),
        ("zipf:requests=1 + scan:requests=2", "weight"),
    ] {
        let message = spec.parse::<Workload>().unwrap_err().to_string();
        assert!(message.contains(advice), "{spec}: {message}");
    }
}

#[test]
fn the_patterns_that_favour_recency_go_in_their_orders() {
    assert_eq!(keys("follower:lag=2:requests=8"), [2, 0, 3, 1, 4, 2, 5, 3]);
    assert_eq!(keys("follower:lag=5:followers=2:requests=6"), [10, 5, 0, 11, 6, 1]);
    assert_share("follower:followers=3:writes=1", 0.25, |access| access.write);
    assert_eq!(keys("passes:keys=2:passes=3:requests=9"), [0, 1, 0, 1, 0, 1, 2, 3, 2]);
    assert_eq!(keys("back-and-forth:keys=3:requests=8"), [0, 1, 2, 2, 1, 0, 0, 1]);
    let offsets = (0..).zip(keys("drift:keys=4:every=10")).map(|(at, key)| key - at / 10);
    assert_eq!(offsets.collect::<HashSet<u64>>(), HashSet::from([0, 1, 2, 3]));
}
