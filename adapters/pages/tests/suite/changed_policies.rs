//! The policy can change while the cache runs.

use std::thread;

use crate::support::*;

#[test]
fn every_policy_can_follow_every_other_and_no_page_leaves() {
    for first in policies() {
        for second in policies() {
            let (cache, file, probe) = setup(plain(16).policy(first.clone()), 64);
            let (limited, _) = attach(&cache, 8);
            limited.set_frame_limits(2, 4).unwrap();
            touch(&limited, 0..4);
            touch(&file, (0..11).cycle().take(50));
            put(&file, 11, 100);
            let pin = file.read(3).unwrap();
            cache.set_policy(second.clone()).unwrap();
            cache.check_invariants().unwrap();
            assert_eq!(touch(&file, 0..12) + touch(&limited, 0..4), 0, "{first} to {second}");
            assert!(probe.calls(Op::Write).is_empty());
            drop(pin);
            touch(&file, (0..300).map(|step| step * step % 64));
            assert_eq!(get(&file, 11), 100);
            cache.check_invariants().unwrap();
        }
    }
}

#[test]
fn the_new_policy_decides_from_then_on_for_files_with_and_without_limits() {
    for max in [usize::MAX, 8] {
        let (cache, file, _probe) = setup(plain(if max == 8 { 32 } else { 8 }), 16);
        file.set_frame_limits(0, max).unwrap();
        let round = || (0..5).map(|_| touch(&file, 0..9)).min().unwrap();
        assert_eq!(round(), 9);
        cache.set_policy("mru".parse().unwrap()).unwrap();
        assert!(round() <= 2 && format!("{cache:?}").contains("mru"));
    }
}

#[test]
fn the_new_policy_starts_from_the_old_ones_order_and_hears_of_hits() {
    let (cache, file, _probe) = setup(plain(4).policy("clock".parse().unwrap()), 16);
    touch(&file, [0, 1, 2, 3, 0]);
    cache.set_policy("lru".parse().unwrap()).unwrap();
    touch(&file, [1, 8, 9]);
    assert_eq!(touch(&file, [0, 1, 8, 9]), 0);
}

#[test]
fn changes_beside_readers_and_writers_lose_nothing() {
    let (cache, file, _probe) = setup(plain(2048).daemon(true), 4096);
    thread::scope(|scope| {
        let (until, file) = (Until::default(), &file);
        until.repeat(scope, |step| assert_eq!(get(file, step * 7 % 4096), step * 7 % 4096));
        until.repeat(scope, |step| put(file, step * 13 % 3000, step * 13 % 3000));
        eventually(|| cache.stats().evictions > 0);
        thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| policies().for_each(|policy| cache.set_policy(policy).unwrap()));
            }
        });
    });
    cache.check_invariants().unwrap();
    drop(file);
    assert_no_leak(&cache);
}
