//! The policy that looks at weights, against a list that is searched for each victim.

use clockhand::{CacheMap, policy::Gdsf};
use proptest::prelude::*;

use crate::{Key, runner};

struct Entry {
    key: Key,
    weight: usize,
    accesses: u32,
    priority: f64,
}

#[test]
fn gdsf() {
    // A weight of 0 stands for a hit that does not change the weight.
    let accesses =
        prop::collection::vec((0..40_u8, prop_oneof![Just(0), Just(0), 1..20_usize]), 1..600);
    let outcome = runner().run(&(20..150_usize, accesses), |(capacity, accesses)| {
        let builder = CacheMap::builder(capacity).policy(Gdsf::default());
        let mut cache = builder.weigher(|_: &Key, weight: &usize| *weight).build();
        // Least recent first.
        let (mut entries, mut inflation) = (Vec::<Entry>::new(), 0.0);
        for (key, weight) in accesses {
            let old =
                entries.iter().position(|entry| entry.key == key).map(|at| entries.remove(at));
            let old_weight = old.as_ref().map(|old| old.weight);
            let weight = if weight == 0 { old_weight.unwrap_or(1) } else { weight };
            let mut expected = Vec::new();
            while entries.iter().map(|entry| entry.weight).sum::<usize>() + weight > capacity {
                let lowest = (0..entries.len())
                    .min_by(|&a, &b| entries[a].priority.total_cmp(&entries[b].priority));
                let victim = entries.remove(lowest.unwrap());
                inflation = victim.priority;
                expected.push(victim.key);
            }
            let accesses = old.map_or(1, |old| old.accesses + 1);
            let priority = inflation + f64::from(accesses) / weight as f64;
            entries.push(Entry { key, weight, accesses, priority });

            let mut victims = Vec::new();
            cache.insert_evicting(key, weight, |victim, _| victims.push(victim)).unwrap();
            prop_assert_eq!(victims, expected);
        }
        Ok(())
    });
    outcome.unwrap();
}
