//! A device that fails or panics loses no data, leaks no frame, and harms no other file.

use std::io::ErrorKind;
use std::thread;
use std::time::{Duration, Instant};

use clockhand_pages::Error;
use clockhand_pages::device::{Device, Fault, FaultDevice};

use crate::support::*;

const FULL: ErrorKind = ErrorKind::StorageFull;

#[test]
fn a_failed_read_frees_its_frame_and_a_waiter_tries_again() {
    for fault in [Fault::Fail(ErrorKind::Other), Fault::Panic] {
        let (cache, file, probe) = setup(plain(2), 4);
        probe.disk.inject(probe.disk.calls(), fault);
        thread::scope(|scope| {
            let hold = probe.hold(Op::Read);
            let loader = scope.spawn(|| file.read(3).map(drop));
            hold.await_call();
            let waiter = scope.spawn(|| get(&file, 3));
            eventually(|| cache.stats().latch_waits > 0);
            drop(hold);
            assert!(matches!(loader.join(), Err(_) | Ok(Err(Error::Io { .. }))));
            assert_eq!(waiter.join().unwrap(), 3);
        });
        drop(file);
        assert_no_leak(&cache);
    }
}

#[test]
fn a_failed_read_ahead_is_not_the_callers_error() {
    let (_cache, file, probe) = setup(plain(64), 64);
    file.advise(clockhand_pages::Advice::Sequential).unwrap();
    probe.disk.inject(probe.disk.calls(), Fault::Fail(ErrorKind::Other));
    assert_eq!((get(&file, 0), get(&file, 1)), (0, 1));
    assert_eq!(probe.calls(Op::Read), [(0, 8), (0, 1), (1, 9)]);
}

#[test]
fn a_failed_write_stays_dirty_until_a_later_flush_succeeds() {
    let (cache, file, probe) = setup(plain(4), 8);
    put(&file, 1, 100);
    probe.disk.fail_writes(Some(FULL));
    assert_eq!(file.flush().unwrap_err().kind(), FULL);
    assert_eq!(file.close().unwrap_err().kind(), FULL);
    touch(&file, 2..8);
    assert_eq!((get(&file, 1), cache.stats().dirty), (100, 1));
    probe.disk.fail_writes(None);
    put(&file, 2, 200);
    file.close().unwrap();
    assert_eq!((probe.durable(1), probe.durable(2)), (100, 200));
}

#[test]
fn a_miss_reports_the_write_error_when_no_frame_can_be_cleaned() {
    let (_cache, file, probe) = setup(plain(2), 4);
    (0..2).for_each(|page| put(&file, page, 100));
    probe.disk.fail_writes(Some(FULL));
    assert_eq!(file.read(3).unwrap_err().kind(), FULL);
    probe.disk.fail_writes(None);
    assert_eq!([3, 0, 1].map(|page| get(&file, page)), [3, 100, 100]);
}

#[test]
fn another_files_unwritable_page_does_not_fail_a_miss_that_could_wait() {
    let (cache, sick, probe) = setup(plain(2), 1);
    let (healthy, _probe) = attach(&cache, 2);
    put(&sick, 0, 100);
    probe.disk.fail_writes(Some(FULL));
    thread::scope(|scope| {
        let pin = healthy.read(0).unwrap();
        let miss = scope.spawn(|| get(&healthy, 1));
        eventually(|| cache.stats().frame_waits > 0 || miss.is_finished());
        drop(pin);
        assert_eq!(miss.join().unwrap(), 1);
    });
}

#[test]
fn the_daemon_backs_off_from_a_failing_device_and_recovers_with_it() {
    let (cache, file, probe) = setup(plain(8).daemon(true).max_dirty_age(Duration::ZERO), 4);
    probe.disk.fail_writes(Some(FULL));
    let start = Instant::now();
    put(&file, 0, 100);
    eventually(|| cache.stats().write_errors >= 3);
    assert!(start.elapsed() >= Duration::from_millis(100 + 200));
    probe.disk.fail_writes(None);
    eventually(|| probe.stored(0) == 100);
}

#[test]
fn the_daemon_outlives_a_panic_in_a_device() {
    let (_cache, file, probe) = setup(plain(8).daemon(true).max_dirty_age(Duration::ZERO), 4);
    let mut page = file.write(0).unwrap();
    probe.disk.inject(probe.disk.calls(), Fault::Panic);
    fill(&mut page, 100);
    drop(page);
    eventually(|| probe.stored(0) == 100);
}

#[test]
fn a_failed_sync_fails_every_later_flush_and_close_of_that_file_alone() {
    for fault in [Fault::Fail(ErrorKind::Other), Fault::Panic] {
        let (cache, file, probe) = setup(plain(8), 4);
        let (other, other_probe) = attach(&cache, 4);
        put(&file, 0, 100);
        probe.disk.inject(probe.disk.calls() + 1, fault);
        let first = thread::scope(|scope| scope.spawn(|| file.flush()).join());
        assert!(matches!(first, Err(_) | Ok(Err(Error::Io { .. }))));
        assert!(matches!(file.flush(), Err(Error::SyncFailed { .. })));
        assert!(matches!(file.close(), Err(Error::SyncFailed { .. })));
        put(&other, 0, 200);
        other.close().unwrap();
        assert_eq!(other_probe.durable(0), 200);
        drop(file);
        assert_no_leak(&cache);
    }
}

#[test]
fn every_handle_hears_that_a_forced_close_lost_data() {
    let (cache, file, probe) = setup(plain(4), 4);
    put(&file, 0, 100);
    probe.disk.fail_writes(Some(FULL));
    assert_eq!(file.clone().force_close().unwrap_err().kind(), FULL);
    probe.disk.fail_writes(None);
    for outcome in [file.close(), file.force_close(), file.flush()] {
        assert_eq!(outcome.unwrap_err().kind(), FULL);
    }
    assert_no_leak(&cache);
}

#[test]
fn a_failed_shrink_changes_nothing() {
    let (_cache, file, probe) = setup(plain(4), 4);
    put(&file, 3, 100);
    probe.disk.inject(probe.disk.calls(), Fault::Fail(ErrorKind::Other));
    assert!(file.set_len(0).is_err());
    assert_eq!((file.page_count(), get(&file, 3), get(&file, 2)), (4, 100, 2));
}

#[test]
fn the_fault_device_tears_writes_and_loses_any_subset_of_unsynced_sectors() {
    let device = FaultDevice::from(vec![0; 1024]);
    device.write_all_at(&[1; 1024], 0).unwrap();
    let mut fates = [false, true].into_iter();
    assert_eq!(device.reboot(|| fates.next().unwrap()).to_vec(), [[0; 512], [1; 512]].concat());
    device.inject(device.calls(), Fault::Tear);
    assert!(device.write_all_at(&[2; 1024], 0).is_err());
    device.sync().unwrap();
    assert_eq!(device.reboot(|| false).to_vec(), [[2; 512], [1; 512]].concat());
}
