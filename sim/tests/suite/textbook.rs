//! The worked examples of operating-systems textbooks.

use std::collections::HashSet;

use clockhand::policy::AnyPolicy;
use clockhand_sim::{Capacity::Entries, Trace, TraceOptions, internal::steps};
use proptest::prelude::*;

use crate::support::{clockhand, generate, number, outcome, rows, stdout};

const BELADY: &str = "A B C D A B E A B C D E";
const THREE_EASY_PIECES: &str = "0 1 2 0 1 3 0 3 1 2 1";

fn refs(text: &str) -> Trace {
    Trace::from_refs(text, &TraceOptions::default()).unwrap()
}

#[test]
fn opt_fifo_and_lru_miss_as_the_books_say() {
    for (text, frames, expected) in [
        (BELADY, 3, [7, 9, 10]),
        (BELADY, 4, [6, 10, 8]),
        (THREE_EASY_PIECES, 3, [5, 7, 5]),
        ("A B C A B D A D B C", 3, [5, 7, 5]),
    ] {
        let misses = ["opt", "fifo", "lru"]
            .map(|policy| outcome(&refs(text), policy, Entries(frames)).misses);
        assert_eq!(misses, expected, "{text} in {frames} frames");
    }
}

#[test]
fn beladys_anomaly_is_pointed_out_for_fifo_alone() {
    let arguments = format!("sim --refs '{BELADY}' --policy fifo,lru,opt --capacity 4,3");
    let table = stdout(&mut clockhand(&arguments));
    assert!(
        table.contains("Belady's anomaly: fifo has 10 misses at capacity 4, but 9 at 3"),
        "{table}"
    );
    let marked =
        rows(&mut clockhand(&arguments)).into_iter().map(|row| row["belady_anomaly"] == "true");
    assert_eq!(marked.collect::<Vec<_>>(), [true, false, false, false, false, false]);
}

#[test]
fn lru_evicts_2_and_then_0() {
    let steps = steps(&refs(THREE_EASY_PIECES), &"lru".parse().unwrap(), Entries(3)).unwrap();
    assert_eq!(steps.into_iter().filter_map(|step| step.evicted).collect::<Vec<_>>(), ["2", "0"]);
}

#[test]
fn the_steps_table_shows_each_frame_after_each_request() {
    let printed = stdout(&mut clockhand(&format!("sim --refs '{BELADY}' -p fifo -c 3 --steps")));
    let expected = "\
fifo at capacity 3: 9 of 12 requests miss

request  A  B  C  D  A  B  E  A  B  C  D  E
frame 1  A  A  A  D  D  D  E  E  E  E  E  E
frame 2     B  B  B  A  A  A  A  A  C  C  C
frame 3        C  C  C  B  B  B  B  B  D  D
miss     x  x  x  x  x  x  x        x  x
evicted           A  B  C  D        A  B
";
    assert!(printed.starts_with(expected), "{printed}");
}

#[test]
fn opt_hits_54_5_percent_or_85_7_without_first_time_misses() {
    let row = &rows(&mut clockhand(&format!("sim --refs '{THREE_EASY_PIECES}' -p opt -c 3")))[0];
    let percent = |column| format!("{:.1}", 100.0 * number(row, column));
    assert_eq!([percent("hit_ratio"), percent("repeat_hit_ratio")], ["54.5", "85.7"]);
    assert_eq!([&row["first_time_misses"], &row["capacity_misses"]], ["4", "1"]);
}

#[test]
fn random_does_as_well_as_opt_for_a_little_over_40_percent_of_seeds() {
    let trace = refs(THREE_EASY_PIECES);
    let is_lucky =
        |seed: &u32| outcome(&trace, &format!("random:seed={seed}"), Entries(3)).misses == 5;
    let lucky = (0..10_000).filter(is_lucky).count();
    assert!((4000..4700).contains(&lucky), "{lucky} of 10,000");
}

#[test]
fn a_loop_one_key_too_long_defeats_lru_and_fifo_but_not_random_or_mru() {
    let trace = generate("loop:keys=50:requests=10k", &TraceOptions::default());
    let hit_ratio = |policy| outcome(&trace, policy, Entries(49)).hit_ratio();
    assert_eq!([hit_ratio("lru"), hit_ratio("fifo")], [0.0, 0.0]);
    assert!(hit_ratio("random") > 0.9 && hit_ratio("mru") > 0.9);
}

#[test]
fn on_uniform_requests_every_online_policy_hits_its_share_of_the_keys() {
    let trace = generate("uniform:keys=100:requests=50k", &TraceOptions::default());
    for policy in AnyPolicy::NAMES {
        for capacity in [1, 10, 50, 90] {
            let percent = 100.0 * outcome(&trace, policy, Entries(capacity)).hit_ratio();
            assert!((percent - capacity as f64).abs() < 1.0, "{policy} at {capacity}: {percent}");
        }
    }
}

#[test]
fn one_miss_in_ten_costs_a_millisecond_and_one_in_a_thousand_ten_microseconds() {
    for (requests, nanoseconds, shown) in
        [(10, 1_000_100.0, "1.0001 ms"), (1000, 10_100.0, "10.1 µs")]
    {
        let arguments = format!(
            "sim -w loop:keys=1 --requests {requests} -p lru -c 1 --hit-cost 100ns --miss-cost 10ms"
        );
        assert_eq!(number(&rows(&mut clockhand(&arguments))[0], "access_time_ns"), nanoseconds);
        assert!(stdout(&mut clockhand(&arguments)).contains(shown));
    }
}

proptest! {
    #[test]
    fn under_lru_and_opt_a_larger_cache_holds_all_that_a_smaller_one_does(
        keys in prop::collection::vec(0..10_u64, 1..80),
        frames in 1..9_u64,
    ) {
        let trace = Trace::collect("keys", keys, &TraceOptions::default()).unwrap();
        for policy in ["lru", "opt"] {
            let run = |frames| steps(&trace, &policy.parse().unwrap(), Entries(frames)).unwrap();
            for (small, large) in run(frames).into_iter().zip(run(frames + 1)) {
                let large: HashSet<_> = large.frames.into_iter().collect();
                prop_assert!(small.frames.iter().all(|key| large.contains(key)), "{policy}");
            }
        }
    }
}
