//! `moka`'s clock cannot be set from outside, so each lifetime here is either over at once or longer than any test.

use std::time::{Duration, Instant};

use clockhand::SyncCache;
use clockhand::sync::Cause;
use clockhand::time::ManualTime;
use moka::{Expiry, notification::RemovalCause, sync::Cache};

use crate::Log;

const NONE: Duration = Duration::ZERO;
const YEAR: Duration = Duration::from_secs(365 * 86_400);

/// Each value is its own lifetime.
struct ByValue;

impl Expiry<u32, Duration> for ByValue {
    fn expire_after_create(&self, _: &u32, &value: &Duration, _: Instant) -> Option<Duration> {
        Some(value)
    }
}

#[test]
fn either_cache_wide_lifetime_hides_an_entry_and_a_sweep_tells_the_listener() {
    for (live, idle, expired) in [(YEAR, YEAR, false), (NONE, YEAR, true), (YEAR, NONE, true)] {
        let (their_log, our_log) = (Log::new(), Log::new());
        let (they_hear, we_hear) = (their_log.clone(), our_log.clone());
        let theirs = Cache::builder().time_to_live(live).time_to_idle(idle);
        let theirs = theirs.eviction_listener(move |_, _, cause| they_hear.push(cause)).build();
        let ours = SyncCache::builder(10).time_to_live(live).time_to_idle(idle);
        let ours = ours.listener(move |_, _, cause| we_hear.push(cause)).build();

        _ = (theirs.insert(1, 1), ours.insert(1, 1));
        assert_eq!([theirs.get(&1), ours.get(&1)], [(!expired).then_some(1); 2]);
        theirs.run_pending_tasks();
        ours.remove_expired();
        assert_eq!(their_log.take(), expired.then_some(RemovalCause::Expired).as_slice());
        assert_eq!(our_log.take(), expired.then_some(Cause::Expired).as_slice());
        assert_eq!([theirs.entry_count() as usize, ours.len()], [usize::from(!expired); 2]);
    }
}

#[test]
fn an_entrys_own_lifetime_outlasts_the_time_to_live_only_here() {
    for (live, idle, own, present) in [
        (YEAR, YEAR, YEAR, [true, true, true]),
        (YEAR, YEAR, NONE, [false, false, false]),
        (YEAR, NONE, YEAR, [false, false, false]),
        (NONE, YEAR, YEAR, [false, true, true]),
    ] {
        let theirs = Cache::builder().time_to_live(live).time_to_idle(idle);
        let theirs = theirs.expire_after(ByValue).build();
        let ours = SyncCache::builder(10).time_to_live(live).time_to_idle(idle);
        let ours = ours.expire_after(|_, &value| Some(value)).build();
        _ = (theirs.insert(1, own), ours.insert(1, own), ours.insert_with_ttl(2, YEAR, own));
        assert_eq!(
            [theirs.contains_key(&1), ours.contains_key(&1), ours.contains_key(&2)],
            present
        );
    }
}

#[test]
fn a_new_value_keeps_the_old_deadline_there_and_only_in_update_here() {
    let theirs = Cache::builder().expire_after(ByValue).build();
    let ours = SyncCache::builder(10).expire_after(|_, &value| Some(value)).build();
    for value in [YEAR, NONE] {
        _ = (theirs.insert(1, value), ours.insert(1, value));
    }
    assert_eq!((theirs.get(&1), ours.get(&1)), (Some(NONE), None));

    ours.insert(2, YEAR);
    ours.update(&2, |value| *value = NONE);
    assert_eq!(ours.get(&2), Some(NONE));
}

#[test]
fn a_lifetime_of_millennia_panics_there_and_never_ends_here() {
    let theirs = || Cache::<u32, u32>::builder().time_to_live(1001 * YEAR).build();
    assert!(std::panic::catch_unwind(theirs).is_err());

    let time = ManualTime::new();
    let ours = SyncCache::builder(10).time_to_live(Duration::MAX).time_source(time.clone()).build();
    ours.insert(1, 1);
    time.advance(100 * YEAR);
    assert_eq!(ours.get(&1), Some(1));
}
