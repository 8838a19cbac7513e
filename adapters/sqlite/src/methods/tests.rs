//! The methods, called as SQLite calls them. Real SQL never reaches some of what the interface allows.

use std::collections::{BTreeMap, BTreeSet};

use clockhand::{Replacer, policy::Slot, policy::Slots};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

use super::*;

const PAGE_SIZE: usize = 512;
const EXTRA_SIZE: usize = 24;

/// Plays SQLite's part, and keeps its promises.
struct Client<P: Policy + 'static> {
    cache: *mut sqlite3_pcache,
    pinned: BTreeMap<u32, *mut sqlite3_pcache_page>,
    policy: std::marker::PhantomData<P>,
}

#[expect(
    clippy::undocumented_unsafe_blocks,
    reason = "the cache is live, and pages come from `pinned`"
)]
impl<P: Policy + 'static> Client<P> {
    fn new(policy: P, purgeable: bool, limit: c_int) -> Self {
        let cache =
            Cache::new(Shape::new(PAGE_SIZE, EXTRA_SIZE).unwrap(), purgeable, policy).unwrap();
        let client = Self {
            cache: Guarded::into_raw(cache),
            pinned: BTreeMap::new(),
            policy: Default::default(),
        };
        client.set_limit(limit);
        client
    }

    fn set_limit(&self, pages: c_int) {
        unsafe { set_cache_size::<P>(self.cache, pages) }
    }

    /// The page's stamp, which is 0 if the cache calls the page new.
    fn fetch(&mut self, key: u32, create: c_int) -> Option<u8> {
        let page = NonNull::new(unsafe { fetch::<P>(self.cache, key, create) })?;
        let before = self.pinned.insert(key, page.as_ptr());
        assert!(before.is_none_or(|before| before == page.as_ptr()), "a pinned page moved");
        let page = unsafe { page.read() };
        if unsafe { page.pExtra.cast::<usize>().read() } == 0 {
            return Some(0);
        }
        let content = unsafe { page.pBuf.cast::<[u8; PAGE_SIZE + 16]>().read() };
        let extra = unsafe { page.pExtra.cast::<[u8; EXTRA_SIZE]>().read() };
        assert!(content[..PAGE_SIZE].iter().chain(&extra).all(|&byte| byte == content[0]));
        assert_eq!(content[PAGE_SIZE..], [0; 16], "an overrun would read something");
        Some(content[0])
    }

    /// Fills the content and the extra bytes.
    fn stamp(&self, key: u32, stamp: u8) {
        let page = unsafe { self.pinned[&key].read() };
        unsafe { page.pBuf.cast::<u8>().write_bytes(stamp, PAGE_SIZE) };
        unsafe { page.pExtra.cast::<u8>().write_bytes(stamp, EXTRA_SIZE) };
    }

    fn unpin(&mut self, key: u32, discard: bool) {
        unsafe { unpin::<P>(self.cache, self.pinned.remove(&key).unwrap(), discard.into()) }
    }

    fn rekey(&mut self, old: u32, new: u32) {
        let page = self.pinned.remove(&old).unwrap();
        unsafe { rekey::<P>(self.cache, page, old, new) };
        self.pinned.insert(new, page);
    }

    fn truncate(&mut self, first: u32) {
        unsafe { truncate::<P>(self.cache, first) };
        self.pinned.split_off(&first);
    }

    fn shrink(&self) {
        unsafe { shrink::<P>(self.cache) }
    }

    /// The pages held, after a check of the structure.
    fn keys(&self) -> BTreeSet<u32> {
        let keys = unsafe {
            with::<P, _>(self.cache, |cache| {
                cache.check_invariants();
                cache.keys()
            })
        };
        let keys = keys.expect("nothing panicked");
        assert_eq!(unsafe { page_count::<P>(self.cache) } as usize, keys.len());
        keys
    }
}

impl<P: Policy + 'static> Drop for Client<P> {
    fn drop(&mut self) {
        // SAFETY: the cache is live, and this is its last use.
        unsafe { destroy::<P>(self.cache) }
    }
}

/// Random calls against a model. The policy chooses which pages leave; the model says how many.
fn follows_the_model(policy: AnyPolicy, purgeable: bool) {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let (mut client, mut limit) = (Client::new(policy, purgeable, 20), 20);
    let mut stamps = BTreeMap::<u32, u8>::new();
    for _ in 0..6_000 {
        // Numbers that share buckets, and the highest there is.
        let key = match random.random_range(0..100) {
            0 => u32::MAX,
            1..30 => random.random_range(1..20) * 256,
            _ => random.random_range(1..90),
        };
        let held = client.pinned.keys().nth(random.random_range(0..=client.pinned.len())).copied();
        let mut shrunk = false;
        match (random.random_range(0..200), held) {
            (0, _) => {
                limit = [0, 1, 2, 9, 20, 70][random.random_range(0..6)];
                client.set_limit(limit as c_int);
            }
            (1, _) => {
                client.truncate(key);
                stamps.split_off(&key);
            }
            (2, _) => {
                client.shrink();
                shrunk = true;
            }
            (3..10, Some(held)) => {
                client.unpin(held, true);
                stamps.remove(&held);
            }
            (10..20, Some(held)) if held == key || !client.pinned.contains_key(&key) => {
                client.rekey(held, key);
                let stamp = stamps.remove(&held).unwrap();
                stamps.insert(key, stamp);
            }
            (20..110, Some(held)) => client.unpin(held, false),
            _ => {
                let create = random.random_range(0..3);
                let easy = !purgeable || client.pinned.len() < limit * 9 / 10;
                let created = (create == 2 || (create == 1 && easy)).then_some(0);
                let expected = stamps.get(&key).copied().or(created);
                assert_eq!(client.fetch(key, create), expected, "page {key} in mode {create}");
                if expected.is_some() {
                    let stamp = random.random_range(1..=u8::MAX);
                    client.stamp(key, stamp);
                    stamps.insert(key, stamp);
                }
            }
        }
        let room = match (purgeable, shrunk) {
            (false, _) => usize::MAX,
            (true, true) => client.pinned.len(),
            (true, false) => client.pinned.len().max(limit),
        };
        let keys = client.keys();
        assert_eq!(keys.len(), stamps.len().min(room));
        assert!(client.pinned.keys().all(|key| keys.contains(key)), "a pinned page left");
        stamps.retain(|key, _| keys.contains(key));
        assert_eq!(keys.len(), stamps.len(), "a page that was dropped is still there");
    }
}

#[test]
fn every_policy_keeps_the_rules_of_a_purgeable_cache() {
    for name in AnyPolicy::NAMES {
        follows_the_model(name.parse().unwrap(), true);
    }
}

#[test]
fn a_cache_that_is_not_purgeable_never_evicts() {
    for name in AnyPolicy::NAMES {
        follows_the_model(name.parse().unwrap(), false);
    }
}

/// Each use fetches twice and unpins once. Runs of hits are long, so that many wait in the backlog.
#[test]
fn every_policy_evicts_what_it_would_in_a_bare_replacer() {
    for name in AnyPolicy::NAMES {
        let policy: AnyPolicy = name.parse().unwrap();
        let (mut client, mut bare) =
            (Client::new(policy.clone(), true, 30), Replacer::new(30, policy));
        let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
        for _ in 0..3_000 {
            let highest = [5, 25, 60][random.random_range(0..3)];
            let key: u32 = random.random_range(1..highest);
            client.fetch(key, 2);
            client.fetch(key, 2);
            client.unpin(key, false);
            let held = bare.iter().find(|(_, held)| **held == key).map(|(slot, _)| slot);
            match held {
                Some(slot) => bare.hit(slot),
                None => {
                    bare.insert(key.into(), 1, key, drop).unwrap();
                    assert_eq!(client.keys(), bare.iter().map(|(_, key)| *key).collect(), "{name}");
                }
            }
        }
    }
}

#[test]
fn a_page_too_large_to_allocate_has_no_shape() {
    assert!(Shape::new(i32::MAX as usize, 8).is_none());
    assert!(Shape::new(usize::MAX, usize::MAX).is_none());
}

#[test]
fn a_panic_stays_on_this_side_and_fails_every_later_fetch() {
    struct PanicsWhenFull;
    impl Policy for PanicsWhenFull {
        fn insert(&mut self, _: Slot, _: &mut impl Slots) {}
        fn victim(&mut self, _: &mut impl Slots) -> Option<Slot> {
            panic!("a faulty policy")
        }
        fn remove(&mut self, _: Slot, _: &mut impl Slots) {}
        fn clear(&mut self) {}
    }

    let triggers: [fn(&mut Client<PanicsWhenFull>); 3] = [
        |client| assert_eq!(client.fetch(3, 2), None),
        |client| client.set_limit(1),
        |client| client.shrink(),
    ];
    for trigger in triggers {
        let mut client = Client::new(PanicsWhenFull, true, 2);
        client.fetch(1, 2);
        client.fetch(2, 2);
        client.unpin(2, false);
        trigger(&mut client);
        assert_eq!(client.fetch(2, 2), None);
        // SQLite may go on using a page that it has pinned.
        client.stamp(1, 7);
        client.unpin(1, false);
    }
}

#[test]
fn a_cache_is_reused_only_if_it_is_empty_small_and_has_never_evicted() {
    let is_reusable = |limit, pages, first_cut| {
        let mut client = Client::new(AnyPolicy::default(), true, limit);
        for key in 1..=pages {
            client.fetch(key, 2);
            client.unpin(key, false);
        }
        client.truncate(first_cut);
        // SAFETY: the cache is live.
        unsafe { with::<AnyPolicy, _>(client.cache, |cache| cache.is_reusable()) }.unwrap()
    };
    assert!(is_reusable(100, 3, 1));
    assert!(!is_reusable(100, 3, 2) && !is_reusable(100, 17, 1) && !is_reusable(2, 3, 1));
}
