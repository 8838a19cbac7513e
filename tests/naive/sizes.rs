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

#[derive(Default)]
struct Model {
    /// Least recent first.
    entries: Vec<Entry>,
    inflation: f64,
}

impl Model {
    fn push(&mut self, key: Key, weight: usize, accesses: u32) {
        let priority = self.inflation + f64::from(accesses) / weight as f64;
        self.entries.push(Entry { key, weight, accesses, priority });
    }

    fn find(&self, key: Key) -> Option<usize> {
        self.entries.iter().position(|entry| entry.key == key)
    }

    fn take_lowest(&mut self) -> Entry {
        let by_priority = |a: &&Entry, b: &&Entry| a.priority.total_cmp(&b.priority);
        let key = self.entries.iter().min_by(by_priority).unwrap().key;
        self.entries.remove(self.find(key).unwrap())
    }

    /// Returns the victims.
    fn insert(&mut self, key: Key, weight: usize, capacity: usize) -> Vec<Key> {
        if let Some(old) = self.find(key).map(|at| self.entries.remove(at)) {
            self.push(key, old.weight, old.accesses + 1);
        }
        let mut victims = Vec::new();
        let others = |entries: &[Entry]| -> usize {
            entries.iter().filter(|entry| entry.key != key).map(|entry| entry.weight).sum()
        };
        while others(&self.entries) + weight > capacity {
            let lowest = self.take_lowest();
            // An entry that grows is never its own victim. Like a pinned one whose turn has come, it starts afresh.
            let (victim, spared) =
                if lowest.key == key { (self.take_lowest(), Some(lowest)) } else { (lowest, None) };
            self.inflation = victim.priority;
            victims.push(victim.key);
            spared.inspect(|spared| self.push(key, spared.weight, 1));
        }
        let old = self.find(key).map(|at| self.entries.remove(at));
        self.push(key, weight, old.map_or(1, |old| old.accesses));
        victims
    }
}

#[test]
fn gdsf() {
    // A weight of 0 stands for a hit that does not change the weight.
    let accesses =
        prop::collection::vec((0..40_u8, prop_oneof![Just(0), Just(0), 1..20_usize]), 1..600);
    let outcome = runner().run(&(20..150_usize, accesses), |(capacity, accesses)| {
        let builder = CacheMap::builder(capacity).policy(Gdsf::default());
        let mut cache = builder.weigher(|_: &Key, weight: &usize| *weight).build();
        let mut model = Model::default();
        for (key, weight) in accesses {
            let weight = if weight == 0 { *cache.peek(&key).unwrap_or(&1) } else { weight };
            let mut victims = Vec::new();
            cache.insert_evicting(key, weight, |victim, _| victims.push(victim)).unwrap();
            prop_assert_eq!(victims, model.insert(key, weight, capacity));
        }
        Ok(())
    });
    outcome.unwrap();
}
