//! With the daemon on, a device that hangs, crawls or fails harms only its own file.

use std::io::ErrorKind;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use clockhand_pages::device::Fault;
use clockhand_pages::{Builder, PagedFile};

use crate::support::*;

const FRAMES: usize = 1024;
const FULL: ErrorKind = ErrorKind::StorageFull;

fn queued() -> Builder {
    plain(FRAMES).daemon(true).max_dirty_age(LONG)
}

/// Does all that a file can, on more pages than the cache holds.
fn exercise(file: &PagedFile, probe: &Probe) {
    (0..3000).for_each(|page| put(file, page, page + 1));
    assert!((0..3000).all(|page| get(file, page) == page + 1));
    file.will_need(0..100).and(file.flush()).unwrap();
    assert_eq!(
        (probe.durable(2999), value(&Task::new(file.read_async(1500)).finish().unwrap())),
        (3000, 1501)
    );
    assert!(file.try_write(1600).is_ok());
}

#[test]
fn hung_writes_stop_only_their_own_files_and_leave_the_others_frames() {
    let (cache, healthy, probe) = setup(queued().max_dirty_age(10 * SHORT), 3000);
    let sick = [(); 2].map(|()| attach(&cache, 0));
    thread::scope(|scope| {
        let _holds = sick.each_ref().map(|(_, probe)| probe.hold(Op::Write));
        for (waits, (file, _)) in (1..).zip(&sick) {
            scope.spawn(|| (0..2000).for_each(|page| put(file, 2 * page, 7)));
            eventually(|| cache.stats().writeback_waits >= waits);
        }
        assert_eq!(
            sick.each_ref().map(|(file, _)| file.stats().unwrap().dirty),
            [FRAMES / 2, FRAMES / 4]
        );
        exercise(&healthy, &probe);
        put(&healthy, 0, 100);
        eventually(|| probe.stored(0) == 100);
    });
    sick.iter().for_each(|(file, _)| file.flush().unwrap());
}

#[test]
fn hung_reads_keep_a_quarter_of_the_frames_however_many_are_asked_for() {
    let (cache, healthy, probe) = setup(queued(), 3000);
    let (sick, sick_probe) = attach(&cache, 5000);
    let hold = sick_probe.hold(Op::Read);
    sick.prefetch((0..1600).step_by(2)).unwrap();
    (2000..4000).for_each(|page| drop(Task::waiting(sick.read_async(page))));
    assert_eq!(sick.stats().unwrap().resident, FRAMES / 4);
    exercise(&healthy, &probe);
    drop(hold);
    eventually(|| sick.read_if_cached(1598).is_some());
}

#[test]
fn a_quick_device_that_then_hangs_cannot_take_every_frame_with_reads_and_writes_together() {
    for reads_first in [false, true] {
        let (cache, healthy, probe) = setup(queued(), 3000);
        let (sick, sick_probe) = attach(&cache, 5000);
        put(&sick, 0, 7);
        sick.flush().unwrap();
        let hold = sick_probe.hold(Op::Any);
        for reads in [reads_first, !reads_first] {
            match reads {
                true => sick.prefetch((1..2000).step_by(2)).unwrap(),
                false => {
                    (5000..6100).for_each(|page| drop(Task::new(sick.write_async(page)).poll()))
                }
            }
        }
        assert!(sick.stats().unwrap().resident < FRAMES - FRAMES / 16);
        exercise(&healthy, &probe);
        drop(hold);
    }
}

#[test]
fn tasks_that_wait_for_their_pages_together_are_still_held_to_the_dirty_limit() {
    let (cache, healthy, probe) = setup(queued(), 3000);
    let (sick, sick_probe) = attach(&cache, 5000);
    let (hold, pages) = (sick_probe.hold(Op::Read), (1000..1500).step_by(2));
    let mut tasks = Vec::from_iter(pages.clone().map(|page| Task::waiting(sick.write_async(page))));
    drop(hold);
    eventually(|| pages.clone().all(|page| sick.read_if_cached(page).is_some()));
    let hold = sick_probe.hold(Op::Write);
    (0..400).for_each(|page| put(&sick, 2 * page, 7));
    eventually(|| {
        tasks.retain_mut(|task| task.poll().is_none());
        cache.stats().writeback_waits as usize >= tasks.len()
    });
    assert_eq!(sick.stats().unwrap().dirty, FRAMES / 2);
    exercise(&healthy, &probe);
    drop(hold);
}

#[test]
fn writers_that_are_slowed_go_on_in_the_order_in_which_they_came() {
    let (cache, file, probe) = setup(plain(16).daemon(true).max_dirty_age(LONG), 0);
    let hold = probe.hold(Op::Write);
    (0..14).for_each(|page| put(&file, 2 * page, 7));
    let [mut first, mut second] = [100, 102].map(|page| Task::waiting(file.write_async(page)));
    // A page that is dirty already costs nothing.
    put(&file, 26, 8);
    hold.await_call();
    file.discard(26..27).unwrap();
    assert_eq!(cache.stats().dirty, 13);
    thread::sleep(3 * SHORT);
    assert!(second.poll().is_none() && Task::new(file.write_async(104)).poll().is_none());
    eventually(|| first.poll().is_some());
    drop(hold);
    drop(second.finish().unwrap());
}

#[test]
fn a_writer_may_hold_every_frame() {
    let (cache, file, _probe) = setup(plain(32).daemon(true), 0);
    let _other = attach(&cache, 0);
    assert_eq!(Vec::from_iter((0..32).map(|page| file.write(page).unwrap())).len(), 32);
}

#[test]
fn a_failing_file_refuses_its_own_writers_with_few_retries_and_reports_each() {
    let reports = Arc::new(Mutex::new(Vec::new()));
    let for_hook = reports.clone();
    let builder = queued().on_background_error(move |error| {
        for_hook.lock().unwrap().push(error.clone());
        std::panic::resume_unwind(Box::new("a panic in the callback is swallowed"));
    });
    let (cache, healthy, probe) = setup(builder, 3000);
    let (sick, sick_probe) = attach(&cache, 4000);
    sick_probe.disk.fail_writes(Some(FULL));
    let refusal = (0..2000).find_map(|page| sick.overwrite(2 * page).err()).unwrap();
    assert_eq!((refusal.kind(), sick.stats().unwrap().dirty), (FULL, FRAMES / 2));
    let tried = sick_probe.calls(Op::Write).len();
    (0..10).for_each(|_| assert_eq!(sick.overwrite(3001).unwrap_err().kind(), FULL));
    assert!(sick_probe.calls(Op::Write).len() <= tried + 20);
    assert!(!matches!(sick.try_write(3001), Ok(Some(_))));
    exercise(&healthy, &probe);

    eventually(|| sick.stats().unwrap().background_errors == reports.lock().unwrap().len() as u64);
    let report = sick.stats().unwrap().last_background_error.unwrap();
    assert!(reports.lock().unwrap().contains(&report));
    assert_eq!((report.file, report.page % 2, report.kind()), (sick.number(), 0, FULL));
    assert!(report.cause.contains(&format!("write page {}: injected", report.page)), "{report}");
    assert_eq!(healthy.stats().unwrap().background_errors, 0);
    sick_probe.disk.fail_writes(None);
    (0..2000).for_each(|page| put(&sick, page, 7));
}

#[test]
fn a_refused_miss_retries_one_failed_page() {
    let (_cache, file, probe) = setup(plain(64), 200);
    (0..64).for_each(|page| put(&file, 2 * page, 7));
    probe.disk.fail_writes(Some(FULL));
    file.read(199).unwrap_err();
    let tried = probe.calls(Op::Write).len();
    assert_eq!(
        (file.read(199).unwrap_err().kind(), probe.calls(Op::Write).len()),
        (FULL, tried + 1)
    );
}

#[test]
fn a_failed_prefetch_is_reported_and_its_page_is_read_again() {
    for daemon in [true, false] {
        let (_cache, file, probe) = setup(queued().daemon(daemon).max_dirty_age(Duration::MAX), 10);
        probe.disk.inject(probe.disk.calls(), Fault::Fail(ErrorKind::TimedOut));
        file.prefetch([4]).unwrap();
        eventually(|| file.stats().unwrap().background_errors == 1);
        let report = file.stats().unwrap().last_background_error.unwrap();
        assert_eq!((report.page, report.kind(), get(&file, 4)), (4, ErrorKind::TimedOut, 4));
    }
}

#[test]
fn a_write_that_fails_as_the_last_handle_drops_is_reported() {
    let (sender, reports) = std::sync::mpsc::channel();
    let (_cache, file, probe) =
        setup(plain(4).on_background_error(move |error| sender.send(error.page).unwrap()), 4);
    put(&file, 2, 100);
    probe.disk.fail_writes(Some(FULL));
    file.flush().unwrap_err();
    drop(file);
    assert_eq!(Vec::from_iter(reports.try_iter()), [2]);
}
