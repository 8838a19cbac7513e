//! A policy that panics or lies, or a hook that panics during a resize, costs an error and nothing else.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};
use std::thread;

use clockhand::policy::{Lru, Policy, Slot, Slots};
use clockhand_pages::Error;
use clockhand_pages::device::Fault;

use crate::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Vice {
    Panics,
    /// It names this victim.
    Names(Option<Slot>),
}

/// LRU, until a countdown of its calls has run out.
#[derive(Clone, Debug)]
struct Wayward {
    lru: Lru,
    vice: Vice,
    countdown: Arc<AtomicI64>,
}

impl Wayward {
    fn new(vice: Vice, calls: i64) -> Self {
        Self { lru: Lru::default(), vice, countdown: Arc::new(calls.into()) }
    }

    fn has_strayed(&self) -> bool {
        let has_strayed = self.countdown.fetch_sub(1, SeqCst) <= 0;
        if has_strayed && self.vice == Vice::Panics {
            std::panic::resume_unwind(Box::new("injected"));
        }
        has_strayed
    }
}

impl Policy for Wayward {
    fn set_capacity(&mut self, capacity: usize) {
        self.has_strayed();
        self.lru.set_capacity(capacity);
    }

    fn prepare(&mut self, _: u64, _: usize) {
        self.has_strayed();
    }

    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.has_strayed();
        self.lru.insert(slot, slots);
    }

    fn hit(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.has_strayed();
        self.lru.hit(slot, slots);
    }

    fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
        match (self.has_strayed(), self.vice) {
            (true, Vice::Names(slot)) => slot,
            _ => self.lru.victim(slots),
        }
    }

    fn remove(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.has_strayed();
        self.lru.remove(slot, slots);
    }

    fn clear(&mut self) {
        self.lru.clear();
    }
}

#[test]
fn a_policy_that_goes_wrong_at_any_call_causes_one_error_and_loses_no_page() {
    let vices = [Vice::Panics, Vice::Names(None), Vice::Names(Some(1_000_000))];
    for (vice, daemon) in vices.into_iter().flat_map(|vice| [(vice, false), (vice, true)]) {
        for calls in 0..80 {
            let (cache, file, probe) =
                setup(plain(4).daemon(daemon).custom_policy(Wayward::new(vice, calls)), 64);
            let mut errors = 0;
            for page in 0..64 {
                let mut guard = file.write(page).unwrap_or_else(|error| {
                    assert!(matches!(error, Error::Policy { .. }), "{error}");
                    errors += 1;
                    file.write(page).unwrap()
                });
                fill(&mut guard, 100 + page);
                drop(guard);
                assert_eq!(get(&file, page), 100 + page);
                cache.check_invariants().unwrap();
            }
            assert_eq!(errors, 1, "{vice:?} after {calls} calls");
            file.close().unwrap();
            assert!((0..64).all(|page| probe.durable(page) == 100 + page));
            assert_no_leak(&cache);
        }
    }
}

#[test]
fn a_panic_of_the_policy_leaves_no_waiter_behind() {
    let policy = Wayward::new(Vice::Panics, i64::MAX);
    let (cache, file, _probe) = setup(plain(2).custom_policy(policy.clone()), 8);
    let pins = [0, 1].map(|page| file.read(page).unwrap());
    thread::scope(|scope| {
        let waiters = [(); 4].map(|()| scope.spawn(|| file.read(5).map(|page| value(&page))));
        eventually(|| cache.stats().frame_waits >= 4);
        policy.countdown.store(0, SeqCst);
        drop(pins);
        for outcome in waiters.map(|waiter| waiter.join().unwrap()) {
            assert!(matches!(outcome, Ok(5) | Err(Error::Policy { .. })), "{outcome:?}");
        }
    });
    cache.check_invariants().unwrap();
}

#[test]
fn a_resize_that_a_panic_interrupts_leaves_one_size() {
    for is_policys_fault in [false, true] {
        let policy = Wayward::new(Vice::Panics, i64::MAX);
        let (cache, file, probe) = setup(plain(2000).custom_policy(policy.clone()), 2000);
        touch(&file, 0..1000);
        (1000..2000).for_each(|page| put(&file, page, 7));
        match is_policys_fault {
            true => policy.countdown.store(100, SeqCst),
            false => probe.disk.inject(probe.disk.calls(), Fault::Panic),
        }
        let outcome = thread::scope(|scope| scope.spawn(|| cache.resize(10)).join());
        assert!(matches!(outcome, Err(_) | Ok(Err(Error::Policy { .. }))));
        let size = cache.frames();
        assert!((11..2000).contains(&size));
        assert_eq!(cache.stats().frames, size);
        assert!(file.set_frame_limits(size + 1, usize::MAX).is_err());
        file.set_frame_limits(size, usize::MAX).and(file.set_frame_limits(0, usize::MAX)).unwrap();
        cache.resize(10).unwrap();
        assert!((1000..2000).all(|page| get(&file, page) == 7));
        cache.check_invariants().unwrap();
    }
}

#[test]
fn a_policy_that_fails_as_it_takes_over_loses_no_page_and_can_be_replaced() {
    for calls in 0..4 {
        let (cache, file, _probe) = setup(plain(4), 8);
        (0..4).for_each(|page| put(&file, page, 100));
        let outcome = cache.set_custom_policy(Wayward::new(Vice::Panics, calls));
        assert!(matches!(outcome, Err(Error::Policy { .. })), "{calls}");
        assert_eq!((touch(&file, 0..4), get(&file, 3)), (0, 100));
        cache.set_policy("mru".parse().unwrap()).unwrap();
        assert_eq!(touch(&file, [4, 5, 6, 7, 0, 1, 2]), 4);
        cache.check_invariants().unwrap();
    }
}

#[test]
fn a_policy_that_fails_as_it_hands_over_is_not_held_against_its_successor() {
    let policy = Wayward::new(Vice::Panics, i64::MAX);
    let (cache, file, _probe) = setup(plain(8).custom_policy(policy.clone()), 8);
    touch(&file, 0..4);
    policy.countdown.store(0, SeqCst);
    assert!(matches!(cache.set_policy("mru".parse().unwrap()), Err(Error::Policy { .. })));
    // A file with limits gets a copy of the policy, and under `mru` a loop keeps most of its pages.
    let (limited, _limited_probe) = attach(&cache, 5);
    limited.set_frame_limits(0, 4).unwrap();
    assert_eq!((touch(&limited, 0..5), touch(&limited, 0..3)), (5, 0));
}
