//! Each policy agrees, victim by victim and write by write, with a slow model that is plainly right.

mod adaptive;
mod counting;
mod hands;
mod queues;
mod sizes;

use std::collections::{BTreeSet, HashMap};

use clockhand::{Replacer, policy::AnyPolicy};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

type Key = u8;

/// What a model may know besides its own state.
#[derive(Default)]
struct World {
    capacity: usize,
    /// Accesses before this one.
    now: usize,
    dirty: BTreeSet<Key>,
    scheduled: BTreeSet<Key>,
}

trait Model {
    fn hit(&mut self, key: Key, world: &World);

    /// Admits `key`, evicting first if the cache is `full`.
    fn miss(&mut self, key: Key, full: bool, world: &mut World) -> Option<Key>;

    /// False if the paper has no removal.
    fn remove(&mut self, _key: Key) -> bool {
        false
    }
}

/// Takes `key` out of `list`, and tells whether it was there.
fn pull(list: &mut Vec<Key>, key: Key) -> bool {
    list.iter().position(|&held| held == key).map(|at| list.remove(at)).is_some()
}

fn keep_newest<T>(list: &mut Vec<T>, count: usize) {
    list.drain(..list.len().saturating_sub(count));
}

fn runner() -> TestRunner {
    TestRunner::new(Config {
        cases: 200,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })
}

fn agrees<M: Model>(text: &str, make: impl Fn() -> M) {
    let policy: AnyPolicy = text.parse().unwrap();
    let accesses = prop::collection::vec((any::<u8>(), any::<u8>(), 0..20_u8), 1..600);
    let outcome =
        runner().run(&(1..24_usize, 2..4_usize, accesses), |(capacity, pressure, accesses)| {
            let (mut real, mut slots) = (Replacer::new(capacity, policy.clone()), HashMap::new());
            let (mut model, mut world) = (make(), World { capacity, ..World::default() });
            for (a, b, kind) in accesses {
                // The smaller of two draws favours low keys.
                let key = (a % (capacity * pressure) as u8).min(b % (capacity * pressure) as u8);
                if let Some(&slot) = slots.get(&key) {
                    if kind == 19 && model.remove(key) {
                        real.remove(slot);
                        slots.remove(&key);
                        world.dirty.remove(&key);
                        continue;
                    }
                    real.hit(slot);
                    model.hit(key, &world);
                } else {
                    let expected = model.miss(key, slots.len() == capacity, &mut world);
                    let mut victim = None;
                    slots.insert(
                        key,
                        real.insert(key.into(), 1, key, |evicted| victim = Some(evicted.item))
                            .unwrap(),
                    );
                    prop_assert_eq!(victim, expected);
                    victim.inspect(|victim| {
                        _ = (
                            slots.remove(victim),
                            world.dirty.remove(victim),
                            world.scheduled.remove(victim),
                        )
                    });
                }
                while let Some(slot) = real.next_write() {
                    let written = *real.get(slot).unwrap();
                    prop_assert!(world.scheduled.remove(&written) && world.dirty.remove(&written));
                    real.set_dirty(slot, false);
                }
                prop_assert!(world.scheduled.is_empty());
                if kind < 6 {
                    real.set_dirty(slots[&key], true);
                    world.dirty.insert(key);
                }
                world.now += 1;
            }
            Ok(())
        });
    outcome.unwrap_or_else(|failure| panic!("{text}: {failure}"));
}
