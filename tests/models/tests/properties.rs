//! The models on seeded random input, under every policy.

use clockhand::policy::AnyPolicy;
use clockhand_models::file::Backend;
use clockhand_models::{Dice, expiry, faults, file, map, policies, tasks};
use clockhand_pages::device::{DirectDevice, Fault};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

fn for_every_policy(cases: u32, bytes: usize, check: impl Fn(AnyPolicy, &[u8])) {
    for (seed, policy) in (0..).zip(policies()) {
        let config = Config {
            cases,
            rng_seed: RngSeed::Fixed(seed),
            failure_persistence: None,
            max_shrink_iters: 300,
            ..Config::default()
        };
        let outcome = TestRunner::new(config).run(
            &prop::collection::vec(any::<u8>(), bytes / 2..bytes),
            |bytes| {
                check(policy.clone(), &bytes);
                Ok(())
            },
        );
        outcome.unwrap_or_else(|failure| panic!("under {policy}: {failure}"));
    }
}

#[test]
fn the_map_keeps_its_rules() {
    for_every_policy(60, 3000, |policy, bytes| map::check_map(policy, Dice::new(bytes)));
}

#[test]
fn the_concurrent_map_keeps_its_rules() {
    for_every_policy(40, 3000, |policy, bytes| map::check_sync(policy, Dice::new(bytes)));
}

#[test]
fn entries_expire_by_the_rules() {
    for_every_policy(40, 3000, |policy, bytes| expiry::check(policy, Dice::new(bytes)));
}

#[test]
fn files_in_memory_equal_byte_vectors() {
    for_every_policy(30, 3000, |policy, bytes| {
        file::check(policy, Backend::Memory, Dice::new(bytes))
    });
}

#[test]
fn files_on_disk_equal_byte_vectors() {
    let mut backends = vec![Backend::File, Backend::Mmap, Backend::ModelledMmap];
    match DirectDevice::open_or_create(tempfile::tempdir().unwrap().path().join("probe")) {
        Ok(_) => backends.push(Backend::Direct),
        Err(error) if error.kind() == std::io::ErrorKind::Unsupported => {
            eprintln!("skipped direct I/O: {error}")
        }
        Err(error) => panic!("{error}"),
    }
    for backend in backends {
        for_every_policy(2, 1000, |policy, bytes| file::check(policy, backend, Dice::new(bytes)));
    }
}

#[test]
fn a_fault_at_any_call_loses_nothing_that_was_flushed() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic.payload_as_str().is_some_and(|text| text.starts_with("injected")) {
            report(panic);
        }
    }));
    for_every_policy(1, 400, |policy, bytes| {
        // Threads make it slow, and the queue does not depend on the policy.
        let is_queued = ["auto", "lru", "nth-chance", "wsclock"].contains(&&*policy.to_string());
        for is_queued in [false].into_iter().chain(is_queued.then_some(true)) {
            let calls = faults::check(policy.clone(), is_queued, &[], Dice::new(bytes));
            assert!(calls > 10, "the workload must reach the device");
            for call in 0..calls {
                for &fault in faults::QUIET_FAULTS.iter().chain(&[Fault::Panic]) {
                    faults::check(policy.clone(), is_queued, &[(call, fault)], Dice::new(bytes));
                }
            }
        }
    });
}

#[test]
fn futures_can_be_cancelled_at_any_point() {
    for_every_policy(5, 1000, |policy, bytes| tasks::check(policy, Dice::new(bytes)));
}
