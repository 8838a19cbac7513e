use crate::{Key, Model, World, agrees, keep_newest};

/// The accesses that count, latest first, and the very last one.
#[derive(Clone, Default)]
struct Record {
    key: Key,
    history: Vec<usize>,
    last: usize,
}

#[derive(Default)]
struct LruK {
    k: usize,
    correlated_tenths: usize,
    residents: Vec<Record>,
    ghosts: Vec<Record>,
}

impl Model for LruK {
    fn hit(&mut self, key: Key, world: &World) {
        let record = self.residents.iter_mut().find(|record| record.key == key).unwrap();
        if world.now - record.last > world.capacity * self.correlated_tenths / 10 {
            let burst = record.last - record.history[0];
            record.history.iter_mut().for_each(|time| *time += burst);
            record.history.insert(0, world.now);
        }
        record.last = world.now;
    }

    fn miss(&mut self, key: Key, full: bool, world: &mut World) -> Option<Key> {
        let known = self
            .ghosts
            .iter()
            .position(|record| record.key == key)
            .map(|at| self.ghosts.remove(at));
        let victim = full.then(|| {
            let rank = |record: &Record| match world.now - record.last
                > world.capacity * self.correlated_tenths / 10
            {
                true => (false, record.history.get(self.k - 1).copied(), record.last),
                false => (true, None, record.last),
            };
            let at = (0..self.residents.len()).min_by_key(|&at| rank(&self.residents[at])).unwrap();
            self.ghosts.push(self.residents[at].clone());
            keep_newest(&mut self.ghosts, world.capacity);
            self.residents.remove(at).key
        });
        let mut record = Record { key, last: world.now, ..known.unwrap_or_default() };
        record.history.insert(0, world.now);
        self.residents.push(record);
        victim
    }

    fn remove(&mut self, key: Key) -> bool {
        self.residents.retain(|record| record.key != key);
        true
    }
}

#[test]
fn lru_k() {
    for (text, k, correlated_tenths) in [
        ("lru-k", 2, 3),
        ("lru-k:k=1:correlated=0", 1, 0),
        ("lru-k:k=3:correlated=0", 3, 0),
        ("lru-k:k=4:correlated=1.5", 4, 15),
    ] {
        agrees(text, || LruK { k, correlated_tenths, ..LruK::default() });
    }
}

/// The papers' own case analysis.
#[cfg(all(feature = "arc", feature = "car"))]
mod arc_and_car {
    use crate::{Key, Model, World, agrees, pull};

    #[derive(Default)]
    struct Lists {
        t1: Vec<Key>,
        t2: Vec<Key>,
        b1: Vec<Key>,
        b2: Vec<Key>,
        p: f64,
    }

    impl Lists {
        fn adapt(&mut self, key: Key, c: usize) -> bool {
            let (b1, b2) = (self.b1.len() as f64, self.b2.len() as f64);
            if pull(&mut self.b1, key) {
                self.p = (self.p + (b2 / b1).max(1.0)).min(c as f64);
            } else if pull(&mut self.b2, key) {
                self.p = (self.p - (b1 / b2).max(1.0)).max(0.0);
            } else {
                return false;
            }
            true
        }

        fn demote(&mut self, from_t1: bool) -> Key {
            let (list, ghosts) =
                if from_t1 { (&mut self.t1, &mut self.b1) } else { (&mut self.t2, &mut self.b2) };
            ghosts.push(list[0]);
            list.remove(0)
        }

        fn trim_history(&mut self, c: usize) {
            if self.t1.len() + self.b1.len() == c {
                self.b1.remove(0);
            } else if self.t1.len() + self.t2.len() + self.b1.len() + self.b2.len() == 2 * c {
                self.b2.remove(0);
            }
        }
    }

    #[derive(Default)]
    struct Arc(Lists);

    impl Model for Arc {
        fn hit(&mut self, key: Key, _: &World) {
            assert!(pull(&mut self.0.t1, key) || pull(&mut self.0.t2, key));
            self.0.t2.push(key);
        }

        fn miss(&mut self, key: Key, full: bool, world: &mut World) -> Option<Key> {
            let (lists, c) = (&mut self.0, world.capacity);
            let in_b2 = lists.b2.contains(&key);
            let returning = lists.adapt(key, c);
            let victim = full.then(|| {
                if !returning && lists.t1.len() == c {
                    return lists.t1.remove(0);
                } else if !returning {
                    lists.trim_history(c);
                }
                let t1 = lists.t1.len() as f64;
                lists.demote(t1 > 0.0 && (t1 > lists.p || (in_b2 && t1 == lists.p)))
            });
            if returning { &mut lists.t2 } else { &mut lists.t1 }.push(key);
            victim
        }
    }

    #[test]
    fn arc() {
        agrees("arc", Arc::default);
    }

    #[derive(Default)]
    struct Car(Lists, std::collections::HashSet<Key>);

    impl Model for Car {
        fn hit(&mut self, key: Key, _: &World) {
            self.1.insert(key);
        }

        fn miss(&mut self, key: Key, full: bool, world: &mut World) -> Option<Key> {
            let lists = &mut self.0;
            let victim = full.then(|| {
                loop {
                    let from_t1 = lists.t1.len() as f64 >= lists.p.max(1.0);
                    let clock = if from_t1 { &mut lists.t1 } else { &mut lists.t2 };
                    if !self.1.remove(&clock[0]) {
                        return lists.demote(from_t1);
                    }
                    let survivor = clock.remove(0);
                    lists.t2.push(survivor);
                }
            });
            if full && !lists.b1.contains(&key) && !lists.b2.contains(&key) {
                lists.trim_history(world.capacity);
            }
            if lists.adapt(key, world.capacity) { &mut lists.t2 } else { &mut lists.t1 }.push(key);
            victim
        }
    }

    #[test]
    fn car() {
        agrees("car", Car::default);
    }
}
