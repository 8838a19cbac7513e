//! Long runs, and files that pass between this backend and stock redb.

use std::path::Path;
use std::thread;

use clockhand_pages::device::{Device, DirectDevice, FileDevice, MemoryDevice};
use clockhand_pages::{AnyPolicy, PageCache};
use rand::{RngExt, SeedableRng};
use redb::{CompactionMode, Database, Durability};

use crate::support::{Random, Rows, commit, edit, open, read_all};

/// Commits of every kind, aborts, savepoints and compactions in turn, each of a random size.
fn churn(db: &mut Database, rows: &mut Rows, random: &mut Random, rounds: usize) {
    for round in 0..rounds {
        let count = random.random_range(1..150);
        let mut write = db.begin_write().unwrap();
        match round % 10 {
            2 => {
                edit(&write, &mut rows.clone(), random, count).unwrap();
                write.abort().unwrap();
            }
            4 => {
                let savepoint = write.ephemeral_savepoint().unwrap();
                write.commit().unwrap();
                commit(db, &mut rows.clone(), random, count).unwrap();
                let mut write = db.begin_write().unwrap();
                write.restore_savepoint(&savepoint).unwrap();
                write.commit().unwrap();
            }
            6 => {
                let id = write.persistent_savepoint().unwrap();
                edit(&write, &mut rows.clone(), random, count).unwrap();
                write.commit().unwrap();
                let mut write = db.begin_write().unwrap();
                write.restore_savepoint(&write.get_persistent_savepoint(id).unwrap()).unwrap();
                write.delete_persistent_savepoint(id).unwrap();
                write.commit().unwrap();
            }
            8 => {
                write.abort().unwrap();
                let modes = [CompactionMode::Balanced, CompactionMode::Maximum];
                db.compact(modes[round / 10 % 2]).unwrap();
            }
            kind => {
                if kind == 1 {
                    write.set_durability(Durability::None).unwrap();
                }
                write.set_two_phase_commit(kind == 3);
                write.set_quick_repair(kind == 5);
                edit(&write, rows, random, count).unwrap();
                write.commit().unwrap();
            }
        }
    }
    assert_intact(db, rows);
}

fn assert_intact(db: &mut Database, rows: &Rows) {
    assert!(db.check_integrity().unwrap(), "the database needed repair");
    assert!(read_all(db) == *rows, "the rows differ from the model");
}

fn open_stock(path: &Path) -> Database {
    let mut builder = redb::Builder::new();
    builder.set_repair_callback(|_| panic!("the file was not closed cleanly")).open(path).unwrap()
}

/// Ours, stock, then ours again, each taking over the other's file.
fn alternate<D: Device>(device: impl Fn(&Path) -> D, page_size: usize, rounds: usize) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("db");
    let cache = PageCache::builder().page_size(page_size).frames(16).build().unwrap();
    let (mut rows, mut random) = (Rows::new(), Random::seed_from_u64(page_size as u64));
    for _ in 0..2 {
        let mut ours = open(cache.attach(device(&path)).unwrap()).unwrap();
        assert_intact(&mut ours, &rows);
        churn(&mut ours, &mut rows, &mut random, rounds);
        ours.close().unwrap();
        cache.check_invariants().unwrap();

        let mut stock = open_stock(&path);
        assert_intact(&mut stock, &rows);
        churn(&mut stock, &mut rows, &mut random, 10);
    }
    assert!(cache.stats().evictions > 1_000);
}

#[test]
fn a_long_mix_on_16_frames_passes_to_stock_redb_and_back() {
    alternate(|path| FileDevice::open_or_create(path).unwrap(), 4096, 100);
}

#[test]
fn the_caches_page_size_need_not_be_redbs() {
    for page_size in [512, 16_384] {
        alternate(|path| FileDevice::open_or_create(path).unwrap(), page_size, 20);
    }
}

#[test]
fn direct_io_writes_a_file_that_stock_redb_reads() {
    let folder = tempfile::tempdir().unwrap();
    match DirectDevice::open_or_create(folder.path().join("probe")) {
        Err(error) if error.kind() == std::io::ErrorKind::Unsupported => {
            eprintln!("skipped: {error}")
        }
        _ => alternate(|path| DirectDevice::open_or_create(path).unwrap(), 4096, 10),
    }
}

#[test]
fn every_policy_keeps_the_rows() {
    for name in AnyPolicy::NAMES {
        let cache = PageCache::builder().frames(16).policy(name.parse().unwrap()).build().unwrap();
        let mut db = open(cache.attach(MemoryDevice::new()).unwrap()).unwrap();
        churn(&mut db, &mut Rows::new(), &mut Random::seed_from_u64(1), 10);
        cache.check_invariants().unwrap();
    }
}

#[test]
fn databases_on_several_threads_share_one_budget_within_their_limits() {
    let cache = PageCache::builder().frames(32).build().unwrap();
    thread::scope(|scope| {
        for seed in 0..3 {
            let file = cache.attach(MemoryDevice::new()).unwrap();
            file.set_frame_limits(4, 12).unwrap();
            scope.spawn(move || {
                let mut db = open(file.clone()).unwrap();
                churn(&mut db, &mut Rows::new(), &mut Random::seed_from_u64(seed), 20);
                assert!(file.stats().unwrap().resident <= 12);
            });
        }
    });
    cache.check_invariants().unwrap();
}
