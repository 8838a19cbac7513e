use std::collections::{HashMap, HashSet};

use crate::{Key, Model, World, agrees, pull};

/// The hand is at position 0.
#[derive(Default)]
struct NthChance {
    n: usize,
    dirty_n: usize,
    enters_referenced: bool,
    ring: Vec<Key>,
    referenced: HashSet<Key>,
    sweeps: HashMap<Key, usize>,
}

impl Model for NthChance {
    fn hit(&mut self, key: Key, _: &World) {
        self.referenced.insert(key);
    }

    fn miss(&mut self, key: Key, full: bool, world: &mut World) -> Option<Key> {
        let victim = full.then(|| {
            loop {
                let (key, dirty) = (self.ring[0], world.dirty.contains(&self.ring[0]));
                let sweeps = if self.referenced.remove(&key) { 0 } else { self.sweeps[&key] + 1 };
                self.sweeps.insert(key, sweeps);
                if sweeps >= if dirty { self.dirty_n } else { self.n } {
                    return self.ring.remove(0);
                }
                if dirty && sweeps == self.n {
                    world.scheduled.insert(key);
                }
                self.ring.rotate_left(1);
            }
        });
        self.ring.push(key);
        self.sweeps.insert(key, 0);
        self.referenced.extend(self.enters_referenced.then_some(key));
        victim
    }

    fn remove(&mut self, key: Key) -> bool {
        self.referenced.remove(&key);
        pull(&mut self.ring, key)
    }
}

#[test]
fn clocks() {
    for (text, n, dirty_n, enters_referenced) in [
        ("clock", 1, 1, false),
        ("second-chance", 1, 1, false),
        ("clock:referenced=true", 1, 1, true),
        ("enhanced-clock", 1, 2, false),
        ("nth-chance", 2, 3, false),
        ("nth-chance:n=3:dirty=7", 3, 7, false),
    ] {
        agrees(text, || NthChance { n, dirty_n, enters_referenced, ..NthChance::default() });
    }
}

/// The back hand is at position 0, and the front hand has cleared the first `cleared` entries.
#[derive(Default)]
struct TwoHanded {
    ring: Vec<(Key, bool)>,
    cleared: usize,
}

impl Model for TwoHanded {
    fn hit(&mut self, key: Key, _: &World) {
        self.ring.iter_mut().for_each(|entry| entry.1 |= entry.0 == key);
    }

    fn miss(&mut self, key: Key, full: bool, world: &mut World) -> Option<Key> {
        let victim = full.then(|| {
            loop {
                self.ring[self.cleared..=world.capacity / 2]
                    .iter_mut()
                    .for_each(|entry| entry.1 = false);
                self.cleared = world.capacity / 2;
                if !self.ring[0].1 {
                    return self.ring.remove(0).0;
                }
                self.ring.rotate_left(1);
            }
        });
        self.ring.push((key, false));
        victim
    }
}

#[test]
fn two_handed_clock() {
    agrees("two-handed-clock", TwoHanded::default);
}

#[derive(Default)]
struct Sieve {
    queue: Vec<(Key, bool)>,
    hand: usize,
}

impl Model for Sieve {
    fn hit(&mut self, key: Key, _: &World) {
        self.queue.iter_mut().for_each(|entry| entry.1 |= entry.0 == key);
    }

    fn miss(&mut self, key: Key, full: bool, _: &mut World) -> Option<Key> {
        while full && std::mem::take(&mut self.queue[self.hand].1) {
            self.hand = (self.hand + 1) % self.queue.len();
        }
        let victim =
            full.then(|| self.queue[self.hand].0).inspect(|&victim| _ = self.remove(victim));
        self.queue.push((key, false));
        victim
    }

    fn remove(&mut self, key: Key) -> bool {
        let at = self.queue.iter().position(|entry| entry.0 == key).unwrap();
        self.queue.remove(at);
        self.hand = (self.hand - usize::from(at < self.hand)) % self.queue.len().max(1);
        true
    }
}

#[test]
fn sieve() {
    agrees("sieve", Sieve::default);
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Hot,
    Cold,
    Ghost,
}

/// One list for the whole ring, oldest first, which every hand walks.
#[derive(Default)]
struct ClockPro {
    ring: Vec<(Key, Kind)>,
    referenced: HashSet<Key>,
    testing: HashSet<Key>,
    /// Cold entries whose test ran out, and whose eviction has yet to count that.
    expired: HashSet<Key>,
    extra_cold: usize,
}

impl ClockPro {
    fn first(&self, kind: Kind) -> Option<usize> {
        self.ring.iter().position(|entry| entry.1 == kind)
    }

    fn count(&self, kind: Kind) -> usize {
        self.ring.iter().filter(|entry| entry.1 == kind).count()
    }

    fn adapt(&mut self, passed: bool, c: usize) {
        self.extra_cold = if passed {
            (self.extra_cold + 1).min(c.saturating_sub(2))
        } else {
            self.extra_cold.saturating_sub(1)
        };
    }

    fn push(&mut self, key: Key, kind: Kind, tested: bool) {
        self.ring.push((key, kind));
        self.expired.remove(&key);
        _ = if tested { self.testing.insert(key) } else { self.testing.remove(&key) };
    }

    fn cool_one(&mut self, c: usize) {
        loop {
            let at = self.first(Kind::Hot).unwrap();
            self.expired.extend(
                self.ring[..at].iter().map(|entry| entry.0).filter(|key| self.testing.remove(key)),
            );
            let key = self.ring.remove(at).0;
            let referenced = self.referenced.remove(&key);
            self.push(key, if referenced { Kind::Hot } else { Kind::Cold }, false);
            if !referenced {
                return self.drop_ghosts(c);
            }
        }
    }

    fn drop_ghosts(&mut self, c: usize) {
        while let Some(at) = self
            .first(Kind::Ghost)
            .filter(|&at| !self.testing.contains(&self.ring[at].0) || self.count(Kind::Ghost) > c)
        {
            self.ring.remove(at);
            self.adapt(false, c);
        }
    }

    fn limit_hot(&mut self, c: usize) {
        while self.count(Kind::Hot) > c - 1 - self.extra_cold {
            self.cool_one(c);
        }
    }

    fn evict(&mut self, c: usize) -> Key {
        loop {
            let at = self.first(Kind::Cold).unwrap();
            let (key, _) = self.ring[at];
            let (referenced, testing) = (self.referenced.remove(&key), self.testing.contains(&key));
            if !referenced && testing {
                self.ring[at].1 = Kind::Ghost;
                self.drop_ghosts(c);
                return key;
            }
            self.ring.remove(at);
            if !referenced {
                if self.expired.remove(&key) {
                    self.adapt(false, c);
                }
                return key;
            }
            self.push(key, if testing { Kind::Hot } else { Kind::Cold }, !testing);
            if testing {
                self.adapt(true, c);
                self.limit_hot(c);
            }
        }
    }
}

impl Model for ClockPro {
    fn hit(&mut self, key: Key, _: &World) {
        self.referenced.insert(key);
    }

    fn miss(&mut self, key: Key, full: bool, world: &mut World) -> Option<Key> {
        let returning = self
            .ring
            .iter()
            .position(|entry| entry.0 == key)
            .map(|at| self.ring.remove(at))
            .is_some();
        if returning {
            self.adapt(true, world.capacity);
        }
        let victim = full.then(|| self.evict(world.capacity));
        self.push(key, if returning { Kind::Hot } else { Kind::Cold }, !returning);
        self.limit_hot(world.capacity);
        victim
    }
}

#[test]
fn clock_pro() {
    agrees("clock-pro", ClockPro::default);
}
