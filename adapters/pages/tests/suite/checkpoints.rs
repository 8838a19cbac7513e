//! A checkpoint can be spread over time, oldest changes first.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::thread;

use clockhand_pages::Error;
use clockhand_pages::device::Fault;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};

use crate::support::*;

#[test]
fn the_oldest_number_moves_on_with_the_sync_and_not_before() {
    let (cache, file, probe) = setup(plain(16), 16);
    for (page, lsn) in [(9, 101), (2, 102), (5, 103), (9, 104), (3, 105)] {
        put_logged(&file, page, lsn);
    }
    put(&file, 12, 7);
    assert_eq!(file.write_back(103, 2).unwrap(), 2);
    assert_eq!((probe.calls(Op::Write), cache.stats().syncs), (vec![(2, 3), (9, 10)], 0));
    assert_eq!((file.oldest_dirty_lsn(), probe.durable(9)), (Some(101), 9));
    file.sync().unwrap();
    assert_eq!((file.oldest_dirty_lsn(), probe.durable(9), probe.stored(5)), (Some(103), 104, 5));
    let steps = [(103, 0), (103, 9), (103, 9), (u64::MAX - 1, 9), (u64::MAX, usize::MAX)];
    assert_eq!(steps.map(|(lsn, most)| file.write_back(lsn, most).unwrap()), [0, 1, 0, 1, 1]);
    file.sync().unwrap();
    assert_eq!((file.oldest_dirty_lsn(), probe.durable(12)), (None, 7));
}

#[test]
fn each_step_writes_exactly_the_oldest_pages_even_if_numbers_come_out_of_order() {
    for (seed, disorder) in (0..20).zip([1, 8, 1000].into_iter().cycle()) {
        let (mut random, mut oldest) = (SmallRng::seed_from_u64(seed), BTreeMap::new());
        let (_cache, file, probe) = setup(plain(64), 40);
        for step in 0..600 {
            let (page, lsn) = (
                random.random_range(0..40),
                (step + random.random_range(0..disorder)) * 1000 + step,
            );
            match random.random_range(0..12) {
                0 => {
                    file.flush_pages(page..=page).unwrap();
                    oldest.remove(&page);
                }
                1 | 2 => {
                    let (most, calls) = (random.random_range(1..5), probe.calls(Op::Write).len());
                    let mut due =
                        Vec::from_iter(oldest.keys().copied().filter(|page| oldest[page] <= lsn));
                    due.sort_by_key(|page| oldest[page]);
                    due.truncate(most);
                    due.sort_unstable();
                    assert_eq!(file.write_back(lsn, most).unwrap(), due.len());
                    let written = probe
                        .calls(Op::Write)
                        .into_iter()
                        .skip(calls)
                        .flat_map(|(start, end)| start..end);
                    assert_eq!(Vec::from_iter(written), due, "seed {seed}, step {step}");
                    oldest.retain(|page, _| !due.contains(page));
                }
                _ => {
                    put_logged(&file, page, lsn);
                    oldest.entry(page).and_modify(|first| *first = lsn.min(*first)).or_insert(lsn);
                }
            }
        }
    }
}

#[test]
fn a_step_waits_for_a_page_that_is_being_changed() {
    let (_cache, file, probe) = setup(plain(4), 4);
    put_logged(&file, 1, 10);
    let mut page = file.write(1).unwrap();
    thread::scope(|scope| {
        let step = scope.spawn(|| file.write_back(10, 8).unwrap());
        thread::sleep(SHORT);
        fill(&mut page, 11);
        drop(page);
        assert_eq!((step.join().unwrap(), probe.stored(1)), (1, 11));
    });
}

#[test]
fn a_failed_step_is_tried_again_and_a_failed_sync_is_final() {
    let (_cache, file, probe) = setup(plain(4), 4);
    [(1, 10), (3, 11)].into_iter().for_each(|(page, lsn)| put_logged(&file, page, lsn));
    probe.disk.fail_writes(Some(ErrorKind::StorageFull));
    assert_eq!(file.write_back(99, 1).unwrap_err().kind(), ErrorKind::StorageFull);
    probe.disk.fail_writes(None);
    assert_eq!((file.write_back(99, 1).unwrap(), probe.stored(1)), (1, 10));
    probe.disk.inject(probe.disk.calls(), Fault::Fail(ErrorKind::Other));
    assert!(matches!(
        [file.sync(), file.sync()],
        [Err(Error::Io { .. }), Err(Error::SyncFailed { .. })]
    ));
    assert_eq!(file.oldest_dirty_lsn(), Some(10));
    assert!(file.force_close().is_err());
    assert!(matches!(file.write_back(99, 1), Err(Error::SyncFailed { .. })));
}
