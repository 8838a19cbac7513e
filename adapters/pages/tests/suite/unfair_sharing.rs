//! Files get the frames that their limits and the allocator promise, and no frame is lost on the way.

use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use clockhand_pages::device::{Model, ModelDevice};
use clockhand_pages::{Allocator, AnyPolicy, Builder, Error, LimitError, PageCache, PagedFile};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::*;

const NO_LIMITS: (usize, usize) = (0, usize::MAX);
const ALLOCATORS: [Allocator; 6] = [
    Allocator::Global,
    Allocator::Equal,
    Allocator::Proportional,
    Allocator::Priority,
    Allocator::WorkingSet,
    Allocator::FaultFrequency { lower: 0.01, upper: 0.1 },
];

fn resident(file: &PagedFile) -> usize {
    file.stats().unwrap().resident
}

/// How many of a file's 100 pages a neighbour's scans drive out of 256 frames.
fn lost_to_scans(builder: Builder, own: (usize, usize), neighbours: (usize, usize)) -> u64 {
    let (cache, file, _probe) = setup(builder, 100);
    let (neighbour, _neighbour_probe) = attach(&cache, 2000);
    file.set_frame_limits(own.0, own.1).unwrap();
    neighbour.set_frame_limits(neighbours.0, neighbours.1).unwrap();
    touch(&file, 0..100);
    for page in (0..2000).cycle().take(3 * 2000) {
        assert_eq!(get(&neighbour, page), page);
        assert!(resident(&neighbour) <= neighbours.1);
    }
    touch(&file, 0..100)
}

#[test]
fn a_capped_file_waits_for_its_dirty_victims_instead_of_evicting_below_its_minimum() {
    for daemon in [false, true] {
        let cache = plain(256).daemon(daemon).modified_pool(100).build().unwrap();
        let file = attach(&cache, 64).0;
        (0..40).for_each(|page| put(&file, page, page));
        file.set_frame_limits(32, 32).unwrap();
        for page in 40..64 {
            assert_eq!(resident(&file), 32);
            put(&file, page, page);
        }
    }
}

#[test]
fn appends_to_a_file_of_fixed_size_are_written_in_runs() {
    for daemon in [false, true] {
        let (cache, file, probe) = setup(plain(1024).daemon(daemon), 0);
        file.set_frame_limits(128, 128).unwrap();
        (0..4000).for_each(|page| put(&file, page, page));
        assert!(cache.stats().device_writes <= 4000 / 64, "{:?}", cache.stats());
        assert_eq!(resident(&file), 128);
        file.flush().unwrap();
        assert!(cache.stats().pages_written < 4100 && probe.stored(3000) == 3000);
    }
}

#[test]
fn a_miss_fails_at_once_and_names_the_reservation_that_took_every_frame() {
    for daemon in [false, true] {
        let (cache, owner, _probe) = setup(plain(64).daemon(daemon), 64);
        let (other, _other_probe) = attach(&cache, 1);
        owner.set_frame_limits(64, usize::MAX).unwrap();
        touch(&owner, 0..64);
        let error = other.read(0).unwrap_err();
        assert!(matches!(error, Error::NoFrames { reserved: 64, .. }));
        assert!(error.to_string().contains("all 64 frames are reserved"), "{error}");
        assert_eq!(cache.stats().frame_waits, 0);
        owner.set_frame_limits(63, usize::MAX).unwrap();
        assert_eq!(get(&other, 0), 0);
    }
}

#[test]
fn a_reservation_or_a_neighbours_cap_keeps_100_pages_through_scans_under_every_policy() {
    for policy in policies() {
        for defaults in [false, true] {
            let builder = plain(256).policy(policy.clone()).daemon(defaults).read_ahead(defaults);
            assert_eq!(lost_to_scans(builder.clone(), (100, usize::MAX), NO_LIMITS), 0, "{policy}");
            assert_eq!(lost_to_scans(builder, NO_LIMITS, (0, 64)), 0, "{policy}");
        }
    }
}

#[test]
fn without_limits_lru_loses_them_all() {
    assert_eq!(lost_to_scans(plain(256), NO_LIMITS, NO_LIMITS), 100);
}

#[test]
fn unused_reserved_frames_are_lent_and_come_back() {
    let (cache, owner, _probe) = setup(plain(64), 48);
    let (borrower, _borrower_probe) = attach(&cache, 64);
    owner.set_frame_limits(48, 48).unwrap();
    assert_eq!((touch(&borrower, 0..64), touch(&borrower, 0..64)), (64, 0));
    touch(&owner, 0..48);
    touch(&borrower, 0..64);
    assert_eq!((resident(&owner), resident(&borrower)), (48, 16));
}

#[test]
fn limits_that_cannot_be_met_are_refused() {
    let (cache, first, _probe) = setup(plain(10), 1);
    let (second, _second_probe) = attach(&cache, 1);
    first.set_frame_limits(6, 8).unwrap();
    for outcome in [second.set_frame_limits(5, 9), cache.resize(5)] {
        assert!(matches!(outcome, Err(Error::Limits(LimitError::Overcommitted { .. }))));
    }
    for outcome in [second.set_frame_limits(3, 2), second.set_frame_limits(0, 0)] {
        assert!(matches!(outcome, Err(Error::Limits(LimitError::EmptyRange { .. }))));
    }
    first.close().and(second.set_frame_limits(10, 10)).unwrap();
}

#[test]
fn a_resize_keeps_dirty_pages_and_guards_and_stops_at_pins() {
    let (cache, file, _probe) = setup(plain(4).wait_limit(SHORT), 40);
    let early = file.read(39).unwrap();
    cache.resize(40).unwrap();
    (0..39).for_each(|page| put(&file, page, 100 + page));
    assert_eq!((touch(&file, 0..40), value(&early)), (0, 39));
    let pins = [0, 1].map(|page| file.read(page).unwrap());
    assert!(matches!(cache.resize(2), Err(Error::NoFrames { .. })));
    assert_eq!((cache.frames(), resident(&file)), (3, 3));
    drop((early, pins));
    assert!((0..39).all(|page| get(&file, page) == 100 + page));
}

/// The frames that two files of 300 and 900 pages end with, out of 120, when each loops over `loops`
/// pages. The first has three times the priority.
fn division(allocator: Allocator, loops: [u64; 2]) -> [usize; 2] {
    let cache = plain(120).allocator(allocator).build().unwrap();
    let files = [300, 900].map(|pages| attach(&cache, pages).0);
    files[0].set_priority(3).unwrap();
    // The second runs four times as fast, so that under global replacement it takes most frames.
    for step in 0..3000 {
        get(&files[0], step % loops[0]);
        (4 * step..4 * step + 4).for_each(|step| _ = get(&files[1], step % loops[1]));
    }
    files.each_ref().map(resident)
}

#[test]
fn allocators_divide_the_frames_as_they_say() {
    assert_eq!(division(Allocator::Global, [300, 900]), [24, 96]);
    assert_eq!(division(Allocator::Equal, [300, 900]), [60, 60]);
    assert_eq!(division(Allocator::Proportional, [300, 900]), [30, 90]);
    assert_eq!(division(Allocator::Priority, [300, 900]), [90, 30]);
}

#[test]
fn measuring_allocators_move_frames_from_a_file_that_has_stopped_needing_them() {
    // A fixed division, for contrast, holds the growing file at its half.
    let measuring = ALLOCATORS.into_iter().filter(Allocator::is_measured).map(|it| (it, 100));
    for (allocator, expected) in measuring.chain([(Allocator::Equal, 60)]) {
        let (cache, shrinking, _probe) = setup(plain(120).allocator(allocator), 100);
        let (growing, _growing_probe) = attach(&cache, 100);
        touch(&shrinking, (0..100).cycle().take(1000));
        // Fault frequency lowers the share again once the faults stop.
        let mut peak_share = 0;
        for step in 0..5000 {
            drop((shrinking.read(step % 5).unwrap(), growing.read(step % 100).unwrap()));
            peak_share = peak_share.max(growing.stats().unwrap().share.unwrap());
        }
        assert_eq!(resident(&growing), expected, "{allocator:?}");
        assert!(peak_share >= expected, "{allocator:?}: {peak_share}");
    }
}

#[test]
fn thrashing_is_reported_when_the_working_sets_do_not_fit() {
    for (pages, thrashing) in [(30, false), (50, true)] {
        let cache = plain(64).track_working_sets(true).build().unwrap();
        let files = [(); 2].map(|()| attach(&cache, pages).0);
        let run_and_ask = || {
            (0..500).for_each(|step| files.iter().for_each(|file| _ = get(file, step % pages)));
            cache.stats().thrashing
        };
        run_and_ask();
        assert_eq!(run_and_ask(), thrashing);
    }
}

/// Two files whose working sets do not fit together. The second, whose device is given, is suspended
/// for a turn that never ends.
fn overloaded() -> (PageCache, [PagedFile; 2], Arc<Probe>) {
    let (cache, first, _) = setup(plain(64).load_control(100 * LONG), 50);
    let (second, probe) = attach(&cache, 51);
    let files = [first, second];
    let pin = files[0].read(0).unwrap();
    files.iter().for_each(|file| _ = touch(file, 0..50));
    assert_eq!(files.each_ref().map(|file| file.stats().unwrap().suspended), [false, true]);
    drop(pin);
    (cache, files, probe)
}

#[test]
fn a_suspended_file_blocks_only_misses_by_threads_that_hold_no_guard() {
    let (cache, [running, suspended], _probe) = overloaded();
    touch(&running, 0..50);
    assert_eq!(touch(&running, 0..50), 0);
    let pin = running.read(0).unwrap();
    assert!(touch(&suspended, 0..50) > 0);
    drop(pin);
    suspended.dont_need(..).unwrap();
    thread::scope(|scope| {
        let waiter = scope.spawn(|| get(&suspended, 7));
        eventually(|| cache.stats().frame_waits > 0);
        assert!(!waiter.is_finished());
        running.close().unwrap();
        assert_eq!(waiter.join().unwrap(), 7);
    });
    assert!(resident(&suspended) > 10, "its working set was not brought back");
    cache.check_invariants().unwrap();
}

#[test]
fn a_miss_is_served_even_if_its_files_turn_ends_during_the_prefetch() {
    let (cache, [running, suspended], probe) = overloaded();
    suspended.dont_need(..).unwrap();
    let is_suspended = || suspended.stats().unwrap().suspended;
    thread::scope(|scope| {
        let hold = probe.hold(Op::Read);
        let waiter = scope.spawn(|| get(&suspended, 50));
        eventually(|| cache.stats().frame_waits > 0);
        running.set_frame_limits(0, 4).unwrap();
        hold.await_call();
        running.set_frame_limits(NO_LIMITS.0, NO_LIMITS.1).unwrap();
        assert!(is_suspended());
        drop(hold);
        eventually(|| waiter.is_finished());
    });
    assert!(is_suspended());
}

#[test]
fn under_load_control_every_file_makes_progress_however_short_the_turn() {
    let cache = plain(64).load_control(Duration::ZERO).build().unwrap();
    let slow = Model::new(Duration::ZERO, Duration::from_micros(500), u64::MAX);
    let attach = || cache.attach(ModelDevice::new(Probe::new(100), slow).paced(1.0)).unwrap();
    let (files, done) = ([(); 4].map(|()| attach()), [(); 4].map(|()| std::sync::OnceLock::new()));
    thread::scope(|scope| {
        let until = Until::default();
        for (file, done) in files.iter().zip(&done) {
            until.repeat(scope, move |step| {
                assert_eq!(get(file, step % 50 * 2), step % 50 * 2);
                if step == 150 {
                    done.set(()).unwrap();
                }
            });
        }
        eventually(|| files.iter().any(|file| file.stats().unwrap().suspended));
        eventually(|| done.iter().all(|done| done.get().is_some()));
    });
}

#[derive(Clone, Debug)]
enum Step {
    Use { first: u64, count: u64, write: bool },
    Limit { min: usize, max: usize },
    Resize(usize),
    Reattach,
}

/// Four files reserve at most three frames each, so a cache of 16 always has some to spare.
fn steps() -> impl Strategy<Value = Vec<Step>> {
    let step = prop_oneof![
        5 => (0..40_u64, 1..24_u64, any::<bool>())
            .prop_map(|(first, count, write)| Step::Use { first, count, write }),
        2 => (0..4_usize, prop_oneof![3..12_usize, Just(usize::MAX)])
            .prop_map(|(min, max)| Step::Limit { min, max }),
        1 => (16..70_usize).prop_map(Step::Resize),
        1 => Just(Step::Reattach),
    ];
    prop::collection::vec(step, 20..40)
}

/// A file, with what it has been promised.
struct Client {
    file: PagedFile,
    limits: (usize, usize),
    /// It has had this many of its reserved frames in use, so it must keep them.
    floor: usize,
}

impl Client {
    fn new(cache: &PageCache) -> Self {
        Self { file: attach(cache, 64).0, limits: NO_LIMITS, floor: 0 }
    }

    fn take(&mut self, cache: &PageCache, step: &Step) {
        match *step {
            Step::Use { first, count, write } => {
                for page in first..first + count {
                    if write {
                        put(&self.file, page, page)
                    } else {
                        assert_eq!(get(&self.file, page), page)
                    }
                }
                self.floor = self.floor.max(self.limits.0.min(count as usize));
            }
            Step::Limit { min, max } => {
                self.file.set_frame_limits(min, max).unwrap();
                (self.limits, self.floor) = ((min, max), self.floor.min(min));
            }
            Step::Resize(frames) => cache.resize(frames).unwrap(),
            Step::Reattach => {
                self.file.close().unwrap();
                *self = Self::new(cache);
            }
        }
        cache.check_invariants().unwrap();
    }

    fn check(&self) {
        let held = resident(&self.file);
        assert!((self.floor..=self.limits.1).contains(&held), "{held} under {:?}", self.limits);
    }
}

fn caches() -> impl Strategy<Value = Builder> {
    let choices = (prop::sample::select(AnyPolicy::NAMES), prop::sample::select(&ALLOCATORS[..]));
    (choices, any::<bool>()).prop_map(|((policy, allocator), daemon)| {
        plain(32).policy(policy.parse().unwrap()).allocator(allocator).daemon(daemon)
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 150,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 200,
        ..ProptestConfig::default()
    })]

    #[test]
    fn frames_are_conserved_and_limits_hold(
        builder in caches(),
        scripts in prop::array::uniform4(steps()),
    ) {
        let cache = builder.build().unwrap();
        let mut clients = [(); 4].map(|()| Client::new(&cache));
        for round in 0..40 {
            for (at, script) in scripts.iter().enumerate() {
                script.get(round).into_iter().for_each(|step| clients[at].take(&cache, step));
                clients.iter().for_each(Client::check);
            }
        }
        drop(clients);
        assert_no_leak(&cache);
    }

    #[test]
    fn frames_are_conserved_and_limits_hold_with_threads(
        builder in caches(),
        scripts in prop::array::uniform4(steps()),
    ) {
        let (cache, start) = (builder.build().unwrap(), Barrier::new(4));
        thread::scope(|scope| {
            for script in &scripts {
                scope.spawn(|| {
                    let mut client = Client::new(&cache);
                    start.wait();
                    for step in script.iter() {
                        client.take(&cache, step);
                        client.check();
                    }
                });
            }
        });
        assert_no_leak(&cache);
    }
}
