use std::collections::HashSet;

use crate::{Key, Model, World, agrees, pull};

/// Keys with their counts, least recent first.
struct Frequency(Vec<(Key, i64)>, i64);

impl Model for Frequency {
    fn hit(&mut self, key: Key, _: &World) {
        let count = self.0.iter().find(|entry| entry.0 == key).unwrap().1;
        self.remove(key);
        self.0.push((key, count + 1));
    }

    fn miss(&mut self, key: Key, full: bool, _: &mut World) -> Option<Key> {
        let victim = full.then(|| self.0.iter().min_by_key(|entry| entry.1 * self.1).unwrap().0);
        victim.inspect(|&victim| _ = self.remove(victim));
        self.0.push((key, 1));
        victim
    }

    fn remove(&mut self, key: Key) -> bool {
        self.0.retain(|entry| entry.0 != key);
        true
    }
}

#[test]
fn lfu_and_mfu() {
    agrees("lfu", || Frequency(Vec::new(), 1));
    agrees("mfu", || Frequency(Vec::new(), -1));
}

#[derive(Default)]
struct Timer {
    period: Option<usize>,
    elapsed: usize,
}

impl Timer {
    fn ticks(&mut self, entries: usize) -> bool {
        self.elapsed =
            if self.elapsed + 1 >= self.period.unwrap_or(entries) { 0 } else { self.elapsed + 1 };
        self.elapsed == 0
    }
}

/// Keys with their counters and reference bits, oldest first.
struct Sampled {
    entries: Vec<(Key, u64, bool)>,
    at_tick: fn(u64, bool) -> u64,
    timer: Timer,
}

impl Model for Sampled {
    fn hit(&mut self, key: Key, _: &World) {
        self.entries.iter_mut().for_each(|entry| entry.2 |= entry.0 == key);
        if self.timer.ticks(self.entries.len()) {
            self.entries
                .iter_mut()
                .for_each(|entry| *entry = (entry.0, (self.at_tick)(entry.1, entry.2), false));
        }
    }

    fn miss(&mut self, key: Key, full: bool, world: &mut World) -> Option<Key> {
        let victim = full.then(|| {
            self.entries.iter().min_by_key(|entry| (self.at_tick)(entry.1, entry.2)).unwrap().0
        });
        victim.inspect(|&victim| _ = self.remove(victim));
        self.entries.push((key, 0, false));
        self.hit(key, world);
        victim
    }

    fn remove(&mut self, key: Key) -> bool {
        self.entries.retain(|entry| entry.0 != key);
        true
    }
}

#[test]
fn nfu_and_aging() {
    let model = |period, at_tick| {
        move || Sampled { entries: Vec::new(), at_tick, timer: Timer { period, elapsed: 0 } }
    };
    agrees("nfu", model(None, |counter, bit| counter + u64::from(bit)));
    agrees("nfu:tick=5", model(Some(5), |counter, bit| counter + u64::from(bit)));
    agrees("aging", model(None, |counter, bit| counter >> 1 | u64::from(bit) << 7));
    agrees(
        "aging:bits=3:tick=4",
        model(Some(4), |counter, bit| counter >> 1 | u64::from(bit) << 2),
    );
}

/// The classes by (referenced, found dirty), each in order of arrival.
#[derive(Default)]
struct Nru([Vec<Key>; 4], Timer);

impl Model for Nru {
    fn hit(&mut self, key: Key, _: &World) {
        if !self.0[2].contains(&key) {
            self.remove(key);
            self.0[2].push(key);
        }
        if self.1.ticks(self.0.concat().len()) {
            self.0 =
                [[0, 1, 3, 2].map(|class| self.0[class].clone()).concat(), vec![], vec![], vec![]];
        }
    }

    fn miss(&mut self, key: Key, full: bool, world: &mut World) -> Option<Key> {
        let victim = (0..4).filter(|_| full).find_map(|class| {
            while class % 2 == 0
                && self.0[class].first().is_some_and(|key| world.dirty.contains(key))
            {
                let dirty = self.0[class].remove(0);
                self.0[class + 1].push(dirty);
            }
            (!self.0[class].is_empty()).then(|| self.0[class].remove(0))
        });
        self.hit(key, world);
        victim
    }

    fn remove(&mut self, key: Key) -> bool {
        self.0.iter_mut().any(|class| pull(class, key))
    }
}

#[test]
fn nru() {
    agrees("nru", Nru::default);
    agrees("nru:tick=9", || Nru(Default::default(), Timer { period: Some(9), elapsed: 0 }));
}

/// Frames with their keys and times of last use.
#[derive(Default)]
struct Windowed {
    circles: bool,
    tau: Option<usize>,
    frames: Vec<(Key, usize)>,
    hand: usize,
}

impl Model for Windowed {
    fn hit(&mut self, key: Key, world: &World) {
        self.frames.iter_mut().find(|frame| frame.0 == key).unwrap().1 = world.now + 1;
    }

    fn miss(&mut self, key: Key, full: bool, world: &mut World) -> Option<Key> {
        if !full {
            self.frames.push((key, world.now + 1));
            return None;
        }
        let mut order: Vec<usize> = (self.hand..world.capacity).chain(0..self.hand).collect();
        if !self.circles {
            order.sort_by_key(|&at| self.frames[at].1);
        }
        let old =
            |at: &&usize| world.now - self.frames[**at].1 >= self.tau.unwrap_or(world.capacity / 2);
        let clean = |at: &&usize| !world.dirty.contains(&self.frames[**at].0);
        let passed: HashSet<Key> = order
            .iter()
            .filter(old)
            .take_while(|at| !clean(at))
            .map(|&at| self.frames[at].0)
            .collect();
        let any_clean = order.iter().filter(|_| self.circles).find(clean);
        let at = *order.iter().filter(old).find(clean).or(any_clean).unwrap_or(&order[0]);
        world.scheduled.extend(passed);
        self.hand = at + 1;
        Some(std::mem::replace(&mut self.frames[at], (key, world.now + 1)).0)
    }
}

#[test]
fn working_set_and_wsclock() {
    for (text, circles, tau) in [
        ("working-set", false, None),
        ("working-set:tau=20", false, Some(20)),
        ("wsclock", true, None),
        ("wsclock:tau=20", true, Some(20)),
    ] {
        agrees(text, || Windowed { circles, tau, ..Windowed::default() });
    }
}
