//! Power cuts and device errors at every device call of a run of commits.

use std::io::ErrorKind;

use clockhand_pages::device::{Fault, FaultDevice};
use rand::{RngExt, SeedableRng};
use redb::{CompactionMode, Database};

use crate::support::{Random, Rows, attach, commit, edit, open, read_all};

/// A closed database to start from.
fn starting_point() -> (Vec<u8>, Rows) {
    let (device, mut rows) = (FaultDevice::new(), Rows::new());
    let mut db = open(attach(device.clone())).unwrap();
    commit(&db, &mut rows, &mut Random::seed_from_u64(1), 60).unwrap();
    // So that the commits have to grow the file.
    db.compact(CompactionMode::Balanced).unwrap();
    db.close().unwrap();
    (device.to_vec(), rows)
}

/// The states that recovery may find.
struct Progress {
    durable: Rows,
    /// What a commit that failed was writing.
    in_doubt: Option<Rows>,
}

/// Opens, commits in one phase, in two and with quick repair, compacts and closes.
fn run(device: &FaultDevice, progress: &mut Progress) -> Result<(), redb::Error> {
    let mut db = open(attach(device.clone()))?;
    let mut random = Random::seed_from_u64(2);
    for round in 0..3 {
        let (mut write, mut rows) = (db.begin_write()?, progress.durable.clone());
        write.set_two_phase_commit(round == 1);
        write.set_quick_repair(round == 2);
        edit(&write, &mut rows, &mut random, 30)?;
        progress.in_doubt = Some(rows.clone());
        write.commit()?;
        *progress = Progress { durable: rows, in_doubt: None };
    }
    db.compact(CompactionMode::Balanced)?;
    Ok(db.close()?)
}

fn assert_recovers(mut db: Database, progress: &Progress, case: &str) {
    let rows = read_all(&db);
    assert!(
        rows == progress.durable || Some(&rows) == progress.in_doubt.as_ref(),
        "{case}: a durable commit was lost, or part of one was kept"
    );
    assert!(db.check_integrity().unwrap(), "{case}: recovery left damage");
}

/// Plants `fault` at each call in turn, then reboots with none, all and some of the unsynced sectors.
fn recovers_from_each(fault: Fault) {
    let (image, rows) = starting_point();
    let start =
        || (FaultDevice::from(image.clone()), Progress { durable: rows.clone(), in_doubt: None });
    let (undisturbed, mut progress) = start();
    run(&undisturbed, &mut progress).unwrap();

    let (mut random, mut doubts) = (Random::seed_from_u64(3), 0);
    // Call 0 is the length that attaching asks for.
    for call in 1..undisturbed.calls() {
        let (device, mut progress) = start();
        device.inject(call, fault);
        let outcome = run(&device, &mut progress);
        // The cache retries a failed eviction, so only a power cut is sure to reach redb.
        assert!(
            outcome.is_err() || fault != Fault::PowerCut,
            "the cut at call {call} went unreported"
        );
        doubts += usize::from(progress.in_doubt.is_some());
        for survival in [0.0, 1.0, 0.5, 0.95] {
            let case = format!("{fault:?} at call {call}, survival {survival}");
            let rebooted = device.reboot(|| random.random_bool(survival));
            let db = open(attach(rebooted)).unwrap_or_else(|error| panic!("{case}: {error}"));
            assert_recovers(db, &progress, &case);
        }
    }
    assert!(doubts >= 3, "the faults missed the commits");
}

#[test]
fn a_power_cut_at_any_call_loses_no_durable_commit() {
    recovers_from_each(Fault::PowerCut);
}

#[test]
fn a_torn_write_or_failed_call_loses_no_durable_commit() {
    recovers_from_each(Fault::Tear);
}

#[test]
fn a_full_disk_fails_the_commit_with_its_kind_and_keeps_the_last_one() {
    let (image, rows) = starting_point();
    let device = FaultDevice::from(image);
    let db = open(attach(device.clone())).unwrap();
    device.fail_writes(Some(ErrorKind::StorageFull));
    let error = commit(&db, &mut rows.clone(), &mut Random::seed_from_u64(4), 5).unwrap_err();
    assert!(
        matches!(&error, redb::Error::Io(error) if error.kind() == ErrorKind::StorageFull),
        "{error}"
    );
    drop(db);

    device.fail_writes(None);
    let progress = Progress { durable: rows, in_doubt: None };
    assert_recovers(open(attach(device)).unwrap(), &progress, "a full disk");
}
