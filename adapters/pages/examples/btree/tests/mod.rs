//! The tree against a `BTreeMap`, and after power cuts.

mod model;
mod power_cuts;

use std::collections::BTreeMap;

use clockhand_pages::{PagedFile, Result};
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus as Random;

use crate::node::Node;
use crate::tree::{ROOT, Tree};

/// Keys and their versions.
type Model = BTreeMap<u64, u64>;

/// Every byte depends on the key and the version, so that a torn or misplaced value shows.
fn value(key: u64, version: u64, len: usize) -> Vec<u8> {
    let filler = (0..).map(|at| ((key ^ version) % 251 + at) as u8);
    version.to_le_bytes().into_iter().chain(filler).take(len).collect()
}

fn version(key: u64, bytes: &[u8]) -> u64 {
    let version = crate::node::word(bytes, 0);
    assert_eq!(bytes, value(key, version, bytes.len()), "the value of {key} is damaged");
    version
}

/// Sets a key to a version, or removes it.
#[derive(Clone, Copy)]
struct Change(u64, Option<u64>);

impl Change {
    /// One of `threads` threads changes only the keys that leave its number as their remainder.
    fn draw(random: &mut Random, keys: u64, thread: u64, threads: u64) -> Self {
        let key = random.random_range(0..keys / threads) * threads + thread;
        Self(key, random.random_bool(0.8).then(|| random.random()))
    }

    fn apply_to(self, model: &mut Model) {
        match self.1 {
            Some(version) => model.insert(self.0, version),
            None => model.remove(&self.0),
        };
    }

    fn make(self, tree: &Tree<PagedFile>, len: usize) -> Result<()> {
        match self.1 {
            Some(version) => tree.put(self.0, &value(self.0, version, len)),
            None => tree.remove(self.0).map(drop),
        }
    }
}

fn scan(tree: &Tree<PagedFile>, from: u64, limit: usize) -> Vec<(u64, u64)> {
    let mut found = Vec::new();
    tree.scan(from, limit, |key, bytes| found.push((key, version(key, bytes)))).unwrap();
    found
}

fn height(tree: &Tree<PagedFile>) -> usize {
    Node(tree.pool.read(ROOT).unwrap()).level() + 1
}

/// Checks every node's level, order and bounds, and that a scan finds what the leaves hold, which it returns.
fn validate(tree: &Tree<PagedFile>) -> Model {
    fn walk(file: &PagedFile, page: u64, level: usize, low: u64, end: u128, all: &mut Model) {
        let node = Node(file.read(page).unwrap().to_vec());
        let keys: Vec<u64> = (0..node.count()).map(|at| node.key(at)).collect();
        assert_eq!(node.level(), level, "page {page}");
        assert!(keys.is_sorted_by(|a, b| a < b), "page {page} is out of order");
        assert!(keys.iter().all(|&key| low <= key && u128::from(key) < end), "page {page} strays");
        assert!(level == 0 || keys.first() == Some(&low), "page {page} leaves a gap");
        for (at, &key) in keys.iter().enumerate() {
            if level == 0 {
                all.insert(key, version(key, &node.0[node.value(at)]));
            } else {
                let end = keys.get(at + 1).map_or(end, |&next| next.into());
                walk(file, node.child(at), level - 1, key, end, all);
            }
        }
    }
    let mut all = Model::new();
    walk(&tree.pool, ROOT, height(tree) - 1, 0, u128::MAX, &mut all);
    assert_eq!(scan(tree, 0, usize::MAX), Vec::from_iter(all.clone()));
    all
}
