//! A miss in one step decides as its separate steps do.

use alloc::{vec, vec::Vec};

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

use crate::policy::{AnyPolicy, Hits, Policy};
use crate::slots::{Exchange, Slot, Slots};

#[derive(Clone, Debug, Default, PartialEq)]
struct Owner {
    hashes: Vec<u64>,
    marks: Vec<u8>,
}

impl Slots for &mut Owner {
    fn span(&self) -> usize {
        self.marks.len()
    }

    fn is_tracked(&self, slot: Slot) -> bool {
        (slot as usize) < self.hashes.len()
    }

    fn hash(&self, slot: Slot) -> u64 {
        self.hashes[slot as usize]
    }

    fn mark(&self, slot: Slot) -> u8 {
        self.marks[slot as usize]
    }

    fn set_mark(&mut self, slot: Slot, mark: u8) {
        self.marks[slot as usize] = mark;
    }
}

impl Exchange for &mut Owner {
    type Departed = ();

    fn renew(&mut self, slot: Slot, hash: u64) {
        (self.hashes[slot as usize], self.marks[slot as usize]) = (hash, 0);
    }
}

fn access(policy: &mut AnyPolicy, mut owner: &mut Owner, hash: u64, in_one_step: bool) {
    let held = owner.hashes.len();
    if let Some(at) = owner.hashes.iter().position(|&cached| cached == hash) {
        match policy.hits() {
            Hits::Marked(limit) => owner.marks[at] = limit.get().min(owner.marks[at] + 1),
            _ => policy.hit(at as Slot, &mut owner),
        }
    } else if held < owner.span() {
        policy.prepare(hash, 1);
        owner.hashes.push(hash);
        policy.insert(held as Slot, &mut owner);
    } else if in_one_step {
        policy.exchange(hash, owner).unwrap();
    } else {
        policy.prepare(hash, 1);
        let victim = policy.victim(&mut owner).unwrap();
        policy.evict(victim, &mut owner);
        owner.renew(victim, hash);
        policy.insert(victim, &mut owner);
    }
}

#[test]
fn every_policy_exchanges_as_it_steps() {
    for name in AnyPolicy::NAMES {
        let accesses = prop::collection::vec(any::<u8>(), 1..300);
        let config = Config {
            cases: 200,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..Config::default()
        };
        let outcome =
            TestRunner::new(config).run(&(1..24_usize, accesses), |(capacity, accesses)| {
                let mut quick: AnyPolicy = name.parse().unwrap();
                quick.set_capacity(capacity);
                let mut owner = Owner { marks: vec![0; capacity], ..Owner::default() };
                let (mut slow, mut expected) = (quick.clone(), owner.clone());
                for key in accesses {
                    let hash = u64::from(key) % (2 * capacity as u64);
                    access(&mut quick, &mut owner, hash, true);
                    access(&mut slow, &mut expected, hash, false);
                    prop_assert_eq!(&owner, &expected);
                }
                Ok(())
            });
        outcome.unwrap_or_else(|failure| panic!("{name}: {failure}"));
    }
}
