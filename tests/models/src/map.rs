//! The rules that every cache keeps under every policy, with pins, weights, resizes and panics.

use std::collections::BTreeMap;
use std::time::Duration;

use clockhand::{CacheMap, SyncCache, policy::AnyPolicy};

use crate::Dice;
use crate::tripwire::{self, Masked, Tracked};

const CAPACITIES: &[usize] = &[5, 0, 1, 2, 3, 8, 20, 60, usize::MAX / 2, usize::MAX];
const WEIGHTS: &[usize] = &[1, 1, 1, 0, 2, 3, 5, 21, usize::MAX / 2, usize::MAX];

/// A serial number and a weight.
type Content = (usize, usize);
type Key = Tracked<u8>;
type Value = Tracked<Content>;

#[derive(Clone, Copy, Debug)]
enum Op {
    Insert(u8, Content),
    Load(u8, Content),
    Get(u8),
    Remove(u8),
    Pin(u8),
    Unpin(u8),
    Resize(usize),
    /// Keeps the keys that are not multiples of this.
    Retain(u8),
    Clear,
    /// Something that must change no entry.
    Tidy,
}

#[derive(Debug, PartialEq)]
enum Reply {
    Value(Option<Content>),
    Present(bool),
    Done,
}

trait Subject {
    fn apply(&mut self, op: Op) -> Reply;
    /// Checks the invariants, and returns the entries.
    fn audit(&self) -> BTreeMap<u8, Content>;
    /// Length, weight and capacity.
    fn sizes(&self) -> (usize, usize, usize);
}

fn weigh(_: &Key, value: &Value) -> usize {
    tripwire::step();
    value.content.1
}

macro_rules! subject {
    ($cache:ident, $tidy:expr) => {
        impl Subject for $cache<Key, Value, AnyPolicy, Masked, fn(&Key, &Value) -> usize> {
            fn apply(&mut self, op: Op) -> Reply {
                match op {
                    Op::Insert(key, new) => {
                        return Reply::Value(
                            self.insert(Key::new(key), Value::new(new)).map(|old| old.content),
                        );
                    }
                    Op::Load(key, new) => {
                        return Reply::Value(Some(
                            self.get_or_insert_with(Key::new(key), || Value::new(new)).content,
                        ));
                    }
                    Op::Get(key) => {
                        return Reply::Value(self.get(&Key::new(key)).map(|value| value.content));
                    }
                    Op::Remove(key) => {
                        return Reply::Value(
                            self.remove(&Key::new(key)).map(|value| value.content),
                        );
                    }
                    Op::Pin(key) => return Reply::Present(self.pin(&Key::new(key))),
                    Op::Unpin(key) => return Reply::Present(self.unpin(&Key::new(key))),
                    Op::Resize(capacity) => self.resize(capacity),
                    Op::Retain(divisor) => {
                        self.retain(|key, _| (tripwire::step(), key.content % divisor != 0).1)
                    }
                    Op::Clear => self.clear(),
                    Op::Tidy => $tidy(self),
                }
                Reply::Done
            }

            fn audit(&self) -> BTreeMap<u8, Content> {
                self.check_invariants().expect("the cache is valid");
                self.iter().map(|(key, value)| (key.content, value.content)).collect()
            }

            fn sizes(&self) -> (usize, usize, usize) {
                (self.len(), self.weight(), self.capacity())
            }
        }
    };
}

subject!(CacheMap, |cache: &mut Self| {
    *cache = cache.clone();
    cache.shrink_to_fit();
});
subject!(SyncCache, |cache: &mut Self| {
    cache.iter().for_each(drop);
    cache.shrink_to_fit();
});

/// Checks a `CacheMap`.
pub fn check_map(policy: AnyPolicy, mut dice: Dice<'_>) {
    let builder = CacheMap::builder(dice.pick(CAPACITIES)).policy(policy).hasher(hasher(&mut dice));
    run(builder.weigher(weigh as fn(&Key, &Value) -> usize).build(), dice);
}

/// Checks a `SyncCache` from one thread.
pub fn check_sync(policy: AnyPolicy, mut dice: Dice<'_>) {
    let builder =
        SyncCache::builder(dice.pick(CAPACITIES)).policy(policy).hasher(hasher(&mut dice));
    let mut builder =
        builder.shards(dice.pick(&[4, 1, 2, 16])).listener(|_, _, _| tripwire::step());
    if dice.flip() {
        // Nothing expires, since the clock stands still, but it and the lifetimes can panic.
        builder = builder
            .time_source(|| (tripwire::step(), Duration::from_secs(1)).1)
            .expire_after(|_, _| (tripwire::step(), Some(Duration::from_secs(1))).1);
    }
    run(builder.weigher(weigh as fn(&Key, &Value) -> usize).build(), dice);
}

fn hasher(dice: &mut Dice<'_>) -> Masked {
    Masked(dice.pick(&[255, 255, 3, 0]))
}

fn run(mut cache: impl Subject, mut dice: Dice<'_>) {
    let live_before = tripwire::live();
    let (keys, weighted) = (dice.pick(&[12, 4, 40, 120]), dice.flip());
    let mut model = Model { capacity: cache.sizes().2, ..Model::default() };
    for serial in 0.. {
        if dice.is_spent() {
            break;
        }
        let (key, new) =
            (dice.below(keys) as u8, (serial, if weighted { dice.pick(WEIGHTS) } else { 1 }));
        let op = match dice.below(100) {
            0..35 => Op::Insert(key, new),
            35..50 => Op::Load(key, new),
            50..72 => Op::Get(key),
            72..78 => Op::Remove(key),
            78..86 => Op::Pin(key),
            86..95 => Op::Unpin(key),
            95 | 96 => Op::Resize(dice.pick(CAPACITIES)),
            97 => Op::Retain(key + 2),
            98 if key == 0 => Op::Clear,
            _ => Op::Tidy,
        };
        // After a panic, nobody could tell whether a pin had been counted.
        let fuse = (dice.below(16) == 1 && !matches!(op, Op::Pin(_) | Op::Unpin(_)))
            .then(|| dice.below(8));
        let reply = tripwire::armed(fuse, || cache.apply(op));
        let (entries, (len, weight, capacity)) = (cache.audit(), cache.sizes());
        assert_eq!((len, weight as u128), (entries.len(), total(entries.values())), "{op:?}");
        match reply {
            Some(reply) => assert_eq!(reply, model.step(op, &entries), "{op:?}"),
            None => model.recover(op, &entries, capacity),
        }
        assert_eq!(capacity, model.capacity);
        assert!(
            weight <= capacity || entries.keys().all(|&key| model.is_pinned(key)),
            "over capacity after {op:?}"
        );
    }
    drop(cache);
    assert_eq!(tripwire::live(), live_before, "keys or values leaked");
}

fn total<'a>(contents: impl Iterator<Item = &'a Content>) -> u128 {
    contents.map(|content| content.1 as u128).sum()
}

#[derive(Default)]
struct Model {
    capacity: usize,
    entries: BTreeMap<u8, Content>,
    pins: BTreeMap<u8, usize>,
}

impl Model {
    fn is_pinned(&self, key: u8) -> bool {
        self.pins.get(&key).is_some_and(|&pins| pins > 0)
    }

    /// Applies `op`, learns from `actual` what was evicted, and checks that this was allowed.
    fn step(&mut self, op: Op, actual: &BTreeMap<u8, Content>) -> Reply {
        let (mut reply, mut spared) = (Reply::Done, None);
        match op {
            Op::Load(key, _) | Op::Get(key) if self.entries.contains_key(&key) => {
                reply = Reply::Value(Some(self.entries[&key]))
            }
            Op::Get(_) => reply = Reply::Value(None),
            Op::Insert(key, new) | Op::Load(key, new) => {
                let old = self.entries.remove(&key);
                let pinned = total(
                    self.entries
                        .iter()
                        .filter(|(key, _)| self.is_pinned(**key))
                        .map(|(_, content)| content),
                );
                if self.capacity > 0 && pinned + new.1 as u128 <= self.capacity as u128 {
                    self.entries.insert(key, new);
                    spared = Some(key);
                }
                reply = Reply::Value(if matches!(op, Op::Load(..)) { Some(new) } else { old });
            }
            Op::Remove(key) => reply = Reply::Value(self.entries.remove(&key)),
            Op::Pin(key) | Op::Unpin(key) => {
                let pins = self.pins.entry(key).or_default();
                *pins = if matches!(op, Op::Pin(_)) { *pins + 1 } else { pins.saturating_sub(1) };
                reply = Reply::Present(self.entries.contains_key(&key));
            }
            Op::Resize(capacity) => self.capacity = capacity,
            Op::Retain(divisor) => self.entries.retain(|key, _| key % divisor != 0),
            Op::Clear => self.entries.clear(),
            Op::Tidy => {}
        }
        assert!(
            actual.iter().all(|(key, content)| self.entries.get(key) == Some(content)),
            "a stale entry after {op:?}"
        );
        let evicted: Vec<_> =
            self.entries.iter().filter(|(key, _)| !actual.contains_key(key)).collect();
        assert!(
            evicted.iter().all(|&(&key, _)| !self.is_pinned(key) && spared != Some(key)),
            "{op:?} evicted {evicted:?}"
        );
        if let Some(heaviest) = evicted.iter().map(|(_, content)| content.1).max() {
            let needed = self.capacity == 0
                || total(actual.values()) + heaviest as u128 > self.capacity as u128;
            assert!(needed, "{op:?} evicted {evicted:?} while there was room");
        }
        self.adopt(actual);
        reply
    }

    /// An operation that panicked may have done any part of its work, but nothing else.
    fn recover(&mut self, op: Op, actual: &BTreeMap<u8, Content>, capacity: usize) {
        let offered = |key: u8, content: Content| matches!(op, Op::Insert(k, c) | Op::Load(k, c) if (k, c) == (key, content));
        assert!(
            actual.iter().all(|(&key, &content)| self.entries.get(&key) == Some(&content)
                || offered(key, content))
        );
        for &key in
            self.entries.keys().filter(|key| self.is_pinned(**key) && !actual.contains_key(key))
        {
            assert!(
                matches!(op, Op::Retain(_) | Op::Clear)
                    || matches!(op, Op::Insert(k, _) | Op::Remove(k) if k == key)
            );
        }
        self.capacity = capacity;
        self.adopt(actual);
    }

    fn adopt(&mut self, actual: &BTreeMap<u8, Content>) {
        self.entries = actual.clone();
        self.pins.retain(|key, _| actual.contains_key(key));
    }
}
