use std::collections::HashMap;

use crate::{Key, Model, World, agrees, keep_newest, pull};

/// Oldest first.
struct Line {
    keys: Vec<Key>,
    refresh: bool,
    newest_leaves: bool,
}

impl Model for Line {
    fn hit(&mut self, key: Key, _: &World) {
        if self.refresh && pull(&mut self.keys, key) {
            self.keys.push(key);
        }
    }

    fn miss(&mut self, key: Key, full: bool, _: &mut World) -> Option<Key> {
        let victim = full
            .then(|| self.keys.remove(if self.newest_leaves { self.keys.len() - 1 } else { 0 }));
        self.keys.push(key);
        victim
    }

    fn remove(&mut self, key: Key) -> bool {
        pull(&mut self.keys, key)
    }
}

#[test]
fn lru_fifo_and_mru() {
    for (text, refresh, newest_leaves) in
        [("lru", true, false), ("fifo", false, false), ("mru", true, true)]
    {
        agrees(text, || Line { keys: Vec::new(), refresh, newest_leaves });
    }
}

/// SplitMix64 picks a position in an array whose holes are filled from its end.
struct Random(Vec<Key>, u64);

impl Model for Random {
    fn hit(&mut self, _: Key, _: &World) {}

    fn miss(&mut self, key: Key, full: bool, _: &mut World) -> Option<Key> {
        let victim = full.then(|| {
            self.1 = self.1.wrapping_add(0x9e37_79b9_7f4a_7c15);
            let draw = u128::from(clockhand::internal::mix(self.1)) * self.0.len() as u128;
            self.0.swap_remove((draw >> 64) as usize)
        });
        self.0.push(key);
        victim
    }
}

#[test]
fn random() {
    agrees("random:seed=7", || Random(Vec::new(), 7));
}

#[derive(Default)]
struct Slru {
    probation: Vec<Key>,
    protected: Vec<Key>,
}

impl Model for Slru {
    fn hit(&mut self, key: Key, world: &World) {
        self.remove(key);
        self.protected.push(key);
        if self.protected.len() > world.capacity * 8 / 10 {
            self.probation.push(self.protected.remove(0));
        }
    }

    fn miss(&mut self, key: Key, full: bool, _: &mut World) -> Option<Key> {
        let victim = full.then(|| self.probation.remove(0));
        self.probation.push(key);
        victim
    }

    fn remove(&mut self, key: Key) -> bool {
        pull(&mut self.probation, key) || pull(&mut self.protected, key)
    }
}

#[test]
fn slru() {
    agrees("slru", Slru::default);
}

#[derive(Default)]
struct TwoQ {
    a1in: Vec<Key>,
    a1out: Vec<Key>,
    am: Vec<Key>,
}

impl Model for TwoQ {
    fn hit(&mut self, key: Key, _: &World) {
        if pull(&mut self.am, key) {
            self.am.push(key);
        }
    }

    fn miss(&mut self, key: Key, full: bool, world: &mut World) -> Option<Key> {
        let returning = pull(&mut self.a1out, key);
        let victim = full.then(|| {
            if self.a1in.len() <= world.capacity / 4 {
                return self.am.remove(0);
            }
            self.a1out.push(self.a1in[0]);
            keep_newest(&mut self.a1out, world.capacity / 2);
            self.a1in.remove(0)
        });
        if returning { &mut self.am } else { &mut self.a1in }.push(key);
        victim
    }

    fn remove(&mut self, key: Key) -> bool {
        pull(&mut self.a1in, key) || pull(&mut self.am, key)
    }
}

#[test]
fn two_q() {
    agrees("2q", TwoQ::default);
}

#[derive(Default)]
struct S3Fifo {
    small: Vec<Key>,
    main: Vec<Key>,
    ghosts: Vec<Key>,
    counts: HashMap<Key, u8>,
    has_evicted: bool,
}

impl S3Fifo {
    fn evict(&mut self, c: usize) -> Key {
        self.has_evicted = true;
        let from_small = self.main.len() <= c - c / 10;
        while from_small && !self.small.is_empty() {
            let key = self.small.remove(0);
            if self.counts.insert(key, 0) < Some(2) {
                self.ghosts.push(key);
                keep_newest(&mut self.ghosts, c * 9 / 10);
                return key;
            }
            self.main.push(key);
        }
        while self.counts[&self.main[0]] > 0 {
            self.counts.entry(self.main[0]).and_modify(|count| *count -= 1);
            self.main.rotate_left(1);
        }
        self.main.remove(0)
    }
}

impl Model for S3Fifo {
    fn hit(&mut self, key: Key, _: &World) {
        self.counts.entry(key).and_modify(|count| *count = (*count + 1).min(3));
    }

    fn miss(&mut self, key: Key, full: bool, world: &mut World) -> Option<Key> {
        let returning = pull(&mut self.ghosts, key);
        let victim = full.then(|| self.evict(world.capacity));
        let to_main = returning || (!self.has_evicted && self.small.len() >= world.capacity / 10);
        if to_main { &mut self.main } else { &mut self.small }.push(key);
        self.counts.insert(key, 0);
        victim
    }

    fn remove(&mut self, key: Key) -> bool {
        pull(&mut self.small, key) || pull(&mut self.main, key)
    }
}

#[test]
fn s3_fifo() {
    agrees("s3-fifo", S3Fifo::default);
}
