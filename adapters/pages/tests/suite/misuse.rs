//! Panics under a guard, refused requests and bad settings, and the guards' own rules.

use std::io::{self, ErrorKind};
use std::thread;

use clockhand_pages::device::{FileDevice, OpenOptions};
use clockhand_pages::{Allocator, Error, FileOptions, PagedFile};

use crate::support::*;

fn poison(file: &PagedFile, page: u64) {
    let half_write = || {
        let mut guard = file.write(page).unwrap();
        guard[0] = 0xee;
        std::panic::resume_unwind(Box::new(()))
    };
    assert!(thread::scope(|scope| scope.spawn(half_write).join()).is_err());
}

#[test]
fn a_poisoned_page_never_reaches_the_device_until_it_is_replaced() {
    type Cure = fn(&PagedFile);
    let cures: [(Cure, u64); 3] = [
        (|file| file.discard(1..2).unwrap(), 1),
        (|file| fill(&mut file.overwrite(1).unwrap(), 7), 7),
        (|file| file.write_all_at(&[0; PAGE], PAGE as u64).unwrap(), 0),
    ];
    for (cure, expected) in cures {
        let (cache, file, probe) = setup(plain(3), 8);
        put(&file, 0, 100);
        poison(&file, 1);
        touch(&file, 2..8);
        put(&file, 2, 200);
        for outcome in [file.flush(), file.close(), file.read(1).map(drop), file.write(1).map(drop)]
        {
            assert!(matches!(outcome, Err(Error::Poisoned { page: 1, .. })), "{outcome:?}");
        }
        assert_eq!([0, 1, 2].map(|page| probe.durable(page)), [100, 1, 200]);
        cure(&file);
        assert_eq!(get(&file, 1), expected);
        file.close().unwrap();
        assert_eq!(probe.durable(1), expected);
        assert_no_leak(&cache);
    }
}

#[test]
fn a_write_made_during_an_unwind_is_not_poisoned() {
    struct Cleanup<'a>(&'a PagedFile);
    impl Drop for Cleanup<'_> {
        fn drop(&mut self) {
            put(self.0, 0, 100);
        }
    }
    let (_cache, file, _probe) = setup(plain(2), 1);
    let unwind = || {
        let _cleanup = Cleanup(&file);
        std::panic::resume_unwind(Box::new(()))
    };
    assert!(thread::scope(|scope| scope.spawn(unwind).join()).is_err());
    assert_eq!(get(&file, 0), 100);
}

#[test]
fn an_owned_guard_crosses_threads_and_outlives_every_other_handle() {
    let (cache, file, probe) = setup(plain(2), 4);
    let mut guard = file.write(3).unwrap().into_owned();
    drop((cache, file));
    let finish = move || {
        fill(&mut guard, 100);
        guard.downgrade()
    };
    let guard = thread::spawn(finish).join().unwrap();
    assert_eq!((guard.page(), value(&guard), probe.durable(3)), (3, 100, 3));
    drop(guard);
    assert_eq!(probe.durable(3), 100);
}

#[test]
fn a_downgrade_admits_readers_and_flushes_but_no_writer() {
    let (_cache, file, probe) = setup(plain(2), 1);
    let mut guard = file.write(0).unwrap();
    fill(&mut guard, 100);
    let guard = guard.downgrade();
    file.flush().unwrap();
    assert_eq!((get(&file, 0), probe.durable(0)), (100, 100));
    assert!(file.try_write(0).unwrap().is_none());
    assert_eq!(value(&guard), 100);
}

#[test]
fn a_read_only_file_refuses_every_change() {
    let (cache, probe) = (plain(2).build().unwrap(), Probe::new(2));
    let stored = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&stored, probe.disk.to_vec()).unwrap();
    let device = FileDevice::open_with(&stored, OpenOptions::new().read_only(true)).unwrap();
    let by_option = cache.attach_with(probe, FileOptions::new().read_only(true));
    for file in [by_option.unwrap(), cache.attach(device).unwrap()] {
        let outcomes = [
            file.write(0).map(drop),
            file.overwrite(0).map(drop),
            file.write_all_at(b"x", 0),
            file.set_len(0),
            file.set_len(1000),
        ];
        assert!(outcomes.iter().all(|outcome| matches!(outcome, Err(Error::ReadOnly))));
        assert_eq!(get(&file, 1), 1);
        file.close().unwrap();
    }
    assert_eq!(cache.stats().syncs, 0);
}

#[test]
fn extreme_positions_are_errors_and_not_overflows() {
    let (_cache, file, _probe) = setup(plain(2), 2);
    for page in [2, u64::MAX] {
        assert!(matches!(file.read(page), Err(Error::PastEnd { .. })));
    }
    assert!(matches!(file.read_exact_at(&mut [0; 2], u64::MAX), Err(Error::PastEnd { .. })));
    let outcomes = [
        file.write(u64::MAX).map(drop),
        file.write_all_at(b"xx", u64::MAX),
        file.set_len(u64::MAX),
    ];
    assert!(outcomes.iter().all(|outcome| matches!(outcome, Err(Error::Invalid { .. }))));
    file.will_need([u64::MAX]).and(file.will_need(0..)).and(file.discard(..=u64::MAX)).unwrap();
    let error = io::Error::from(file.read(2).unwrap_err());
    assert_eq!(error.kind(), ErrorKind::UnexpectedEof);
    assert!(matches!(Error::from(error), Error::PastEnd { .. }));
}

#[test]
fn settings_out_of_range_are_refused() {
    let thresholds = Allocator::FaultFrequency { lower: 0.5, upper: 0.1 };
    let builders = [
        plain(1),
        plain(usize::MAX),
        plain(2).page_size(0),
        plain(2).page_size(1000),
        plain(8).free_pool(3, 2),
        plain(8).allocator(thresholds),
    ];
    for builder in builders {
        assert_eq!(builder.build().unwrap_err().kind(), ErrorKind::InvalidInput);
    }
}
