//! The tree answers as a `BTreeMap` does, in a cache that is much too small for it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use clockhand_pages::device::MemoryDevice;
use clockhand_pages::{PageCache, PagedFile};
use rand::{RngExt, SeedableRng};

use super::{Change, Model, Random, height, scan, validate, value, version};
use crate::tree::Tree;

/// A leaf holds 4 records and an inner node 7 children, so the tree is deep and splits often.
const PAGE: usize = 128;
const VALUE_LEN: usize = 20;
const KEYS: u64 = 6000;

fn open(
    disks: &[MemoryDevice; 2],
    frames: usize,
    len: usize,
) -> clockhand_pages::Result<Tree<PagedFile>> {
    let cache = PageCache::builder().page_size(PAGE).frames(frames).build()?;
    Tree::open(&cache, disks[0].clone(), disks[1].clone(), len)
}

/// Changes this thread's keys, and checks them among whatever the other threads are doing to theirs.
fn work(tree: &Tree<PagedFile>, thread: u64, threads: u64) -> Model {
    let (mut random, mut model) = (Random::seed_from_u64(thread), Model::new());
    for _ in 0..24_000 / threads {
        let change @ Change(key, new) = Change::draw(&mut random, KEYS, thread, threads);
        let old = model.get(&key).copied();
        assert_eq!(tree.get(key).unwrap().map(|bytes| version(key, &bytes)), old);
        match new {
            Some(_) => change.make(tree, VALUE_LEN).unwrap(),
            None => assert_eq!(tree.remove(key).unwrap(), old.is_some()),
        }
        change.apply_to(&mut model);

        let (from, limit) = (random.random_range(0..KEYS), random.random_range(1..20));
        let mut found = scan(tree, from, limit);
        assert!(found.len() <= limit && found.is_sorted_by(|a, b| a.0 < b.0));
        let last = found.get(limit - 1).map_or(u64::MAX, |record| record.0);
        found.retain(|record| record.0 % threads == thread);
        assert_eq!(found, Vec::from_iter(model.range(from..=last).map(|(&key, &new)| (key, new))));
    }
    model
}

fn compare(threads: u64, frames: usize) {
    let (disks, done) = (Default::default(), AtomicBool::new(false));
    let tree = &open(&disks, frames, VALUE_LEN).unwrap();
    let models: Vec<_> = std::thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                tree.checkpoint(8, std::thread::yield_now).unwrap();
                std::thread::yield_now();
            }
        });
        let spawn = |thread| scope.spawn(move || work(tree, thread, threads));
        let workers = Vec::from_iter((0..threads).map(spawn));
        let models = workers.into_iter().map(|worker| worker.join()).collect();
        done.store(true, Relaxed);
        models
    });
    let model: Model = models.into_iter().flat_map(Result::unwrap).collect();
    assert_eq!(validate(tree), model);
    assert!(height(tree) >= 5, "inner nodes must have split");
    tree.pool.close().unwrap();
    assert_eq!(validate(&open(&disks, frames, VALUE_LEN).unwrap()), model);
}

#[test]
fn one_thread_sees_what_a_map_holds() {
    compare(1, 32);
}

#[test]
fn threads_see_what_their_maps_hold_while_pages_are_evicted() {
    compare(8, 96);
}

#[test]
fn threads_see_what_their_maps_hold_in_memory() {
    compare(8, 8192);
}

#[test]
fn the_least_and_greatest_keys_are_like_any_other() {
    let tree = open(&Default::default(), 32, VALUE_LEN).unwrap();
    let model: Model = (0..50).flat_map(|step| [(step, 1), (u64::MAX - step, 2)]).collect();
    model.iter().for_each(|(&key, &new)| Change(key, Some(new)).make(&tree, VALUE_LEN).unwrap());
    assert_eq!(validate(&tree), model);
    assert_eq!(scan(&tree, u64::MAX, 5), [(u64::MAX, 2)]);
    assert_eq!(scan(&tree, 0, 0), []);
}

#[test]
fn values_of_the_wrong_length_are_refused() {
    let disks = Default::default();
    assert!(open(&disks, 32, PAGE / 4).is_err());
    let tree = open(&disks, 32, VALUE_LEN).unwrap();
    assert!(tree.put(1, &value(1, 1, VALUE_LEN - 1)).is_err());
    assert_eq!(validate(&tree), Model::new());
    drop(tree);
    assert!(open(&disks, 32, VALUE_LEN - 1).is_err());
}
