//! Writeback takes several runs at once while the device is quick. Each run still fares as it would alone.

use std::io::{self, ErrorKind};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::Duration;

use clockhand_pages::device::Fault;
use clockhand_pages::{FileOptions, PagedFile, WriteAheadLog};

use crate::support::*;

const RUNS: u64 = 16;

/// Makes one run of each even page, with its own value and log sequence number, both falling.
fn scatter(file: &PagedFile) {
    (0..RUNS).for_each(|run| put_logged(file, 2 * run, 100 - run));
}

#[test]
fn a_fault_in_one_run_loses_no_other() {
    for (run, panics) in (0..RUNS).flat_map(|run| [(run, false), (run, true)]) {
        let (cache, file, probe) = setup(plain(64), 2 * RUNS);
        scatter(&file);
        let fault = if panics { Fault::Panic } else { Fault::Fail(ErrorKind::Other) };
        probe.disk.inject(probe.disk.calls() + run, fault);
        let flushed = thread::scope(|scope| scope.spawn(|| file.flush()).join());
        assert!(matches!((panics, flushed), (true, Err(_)) | (false, Ok(Err(_)))));

        let (stats, left) = (cache.stats(), if panics { RUNS - run } else { 1 });
        assert_eq!((stats.dirty as u64, stats.pages_written), (left, RUNS - left));
        assert_eq!(stats.write_errors, 1);
        cache.check_invariants().unwrap();
        file.flush().unwrap();
        assert!((0..RUNS).all(|run| probe.durable(2 * run) == 100 - run));
    }
}

#[test]
fn a_long_run_is_not_cut_to_fit_beside_short_ones() {
    let (_cache, file, probe) = setup(plain(16), 16);
    [0, 2].into_iter().chain(4..12).for_each(|page| put(&file, page, 100));
    file.flush().unwrap();
    assert_eq!(probe.calls(Op::Write), [(0, 1), (2, 3), (4, 12)]);
}

struct Log<F>(F);

impl<F: Fn(u64) -> io::Result<()> + Send + Sync + 'static> WriteAheadLog for Log<F> {
    fn sync_to(&self, lsn: u64) -> io::Result<()> {
        self.0(lsn)
    }
}

#[test]
fn the_log_holds_back_only_the_runs_that_it_does_not_cover() {
    let (cache, probe) = (plain(64).build().unwrap(), Probe::new(2 * RUNS));
    let log = Log(|lsn| if lsn <= 91 { Ok(()) } else { Err(io::Error::other("no room")) });
    let file = cache.attach_with(probe.clone(), FileOptions::new().log(log)).unwrap();
    scatter(&file);
    file.flush().unwrap_err();
    assert!(probe.calls(Op::Write).into_iter().eq((9..RUNS).map(|run| (2 * run, 2 * run + 1))));
}

#[test]
fn after_a_slow_write_its_page_is_clean_before_the_next_begins() {
    // Runs that are refused at once say nothing of the device's speed.
    const REFUSED: u64 = 3;
    let (cache, meeting) = (plain(64).build().unwrap(), Arc::new(Barrier::new(2)));
    let log = Log({
        let meeting = meeting.clone();
        move |lsn| {
            if lsn > 100 - REFUSED {
                return Err(io::Error::other("no room"));
            }
            meeting.wait();
            meeting.wait();
            Ok(())
        }
    });
    let file = cache.attach_with(Probe::new(2 * RUNS), FileOptions::new().log(log)).unwrap();
    scatter(&file);
    let dirty_during_write = |_| {
        meeting.wait();
        thread::sleep(Duration::from_millis(1));
        let dirty = cache.stats().dirty as u64;
        meeting.wait();
        dirty
    };
    let dirty: Vec<_> = thread::scope(|scope| {
        scope.spawn(|| file.flush().unwrap_err());
        (REFUSED..RUNS).map(dirty_during_write).collect()
    });
    assert_eq!(dirty, Vec::from_iter((REFUSED + 1..=RUNS).rev()));
}
