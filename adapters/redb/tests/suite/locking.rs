//! Who may have one file open at once.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use clockhand_pages::PagedFile;
use clockhand_pages::device::{FileDevice, MemoryDevice, OpenOptions};
use clockhand_redb::Backend;
use rand::SeedableRng;
use redb::{ConcurrencyMode, DatabaseError, ReadOnlyDatabase, ReadableDatabase, StorageError};

use crate::support::{Random, Rows, attach, commit, open, read_all};

const MODES: [ConcurrencyMode; 3] =
    [ConcurrencyMode::ExclusiveWriter, ConcurrencyMode::SingleWriter, ConcurrencyMode::MultiWriter];

fn database_file() -> (tempfile::TempDir, PathBuf, Rows) {
    let (folder, mut rows) = (tempfile::tempdir().unwrap(), Rows::new());
    let path = folder.path().join("db");
    let db = redb::Database::create(&path).unwrap();
    commit(&db, &mut rows, &mut Random::seed_from_u64(1), 20).unwrap();
    (folder, path, rows)
}

fn builder(mode: ConcurrencyMode) -> redb::Builder {
    let mut builder = redb::Builder::new();
    builder.set_concurrency_mode(mode);
    builder
}

fn read_only_device(path: &Path) -> std::io::Result<FileDevice> {
    FileDevice::open_with(path, OpenOptions::new().read_only(true))
}

fn open_reader(file: PagedFile) -> Result<ReadOnlyDatabase, DatabaseError> {
    redb::Builder::new().open_read_only_with_backend(Backend::new(file))
}

#[track_caller]
fn assert_already_open<T>(outcome: Result<T, DatabaseError>) {
    let error = outcome.err();
    assert!(matches!(error, Some(DatabaseError::DatabaseAlreadyOpen)), "{error:?}");
}

/// Each refused attempt closes a descriptor of the file, which must not release our lock.
#[test]
#[cfg(all(target_os = "linux", not(clockhand_portable)))]
fn stock_redb_is_refused_in_every_mode_until_ours_closes() {
    let (_folder, path, rows) = database_file();
    let file = attach(FileDevice::open(&path).unwrap());
    let ours = open(file.clone()).unwrap();
    for mode in MODES {
        assert_already_open(builder(mode).open(&path));
        assert_already_open(builder(mode).open_read_only(&path));
    }

    // Neither a clone of the file nor a transaction that outlives the database keeps it locked.
    let _read = ours.begin_read().unwrap();
    drop(ours);
    assert_eq!(read_all(&redb::Database::open(&path).unwrap()), rows);
}

#[test]
#[cfg(all(target_os = "linux", not(clockhand_portable)))]
fn ours_is_refused_while_stock_redb_is_open_in_any_mode() {
    let (_folder, path, _) = database_file();
    for mode in MODES {
        let writer = builder(mode).open(&path).unwrap();
        assert_eq!(FileDevice::open(&path).unwrap_err().kind(), ErrorKind::WouldBlock);
        // Between transactions a multi-writer holds only shared locks, so it and our reader take turns.
        if mode == ConcurrencyMode::MultiWriter {
            let _device = read_only_device(&path).unwrap();
            assert!(writer.try_begin_write().is_err());
        }
        let write = (mode == ConcurrencyMode::MultiWriter).then(|| writer.begin_write().unwrap());
        assert_eq!(read_only_device(&path).unwrap_err().kind(), ErrorKind::WouldBlock);
        drop((write, writer));

        let _reader = builder(mode).open_read_only(&path).unwrap();
        assert_eq!(FileDevice::open(&path).unwrap_err().kind(), ErrorKind::WouldBlock);
    }
    FileDevice::open(&path).unwrap();
}

#[test]
#[cfg(all(target_os = "linux", not(clockhand_portable)))]
fn our_readers_share_a_file_and_keep_stock_writers_out() {
    let (_folder, path, rows) = database_file();
    let [first, second] =
        [(); 2].map(|()| open_reader(attach(read_only_device(&path).unwrap())).unwrap());
    drop(first);
    assert_already_open(redb::Database::open(&path));
    for &mode in &MODES[1..] {
        // Our lock covers the bytes that other generations of redb's protocol would lock.
        assert!(matches!(builder(mode).open(&path), Err(DatabaseError::LockProtocolMismatch)));
    }
    assert_eq!(read_all(&second), rows);
}

#[test]
fn the_multi_process_modes_are_refused_and_leave_the_file_alone() {
    let (_folder, path, _) = database_file();
    let before = std::fs::read(&path).unwrap();
    let backend = || Backend::new(attach(FileDevice::open(&path).unwrap()));
    for &mode in &MODES[1..] {
        let writer = builder(mode).create_with_backend(backend()).err();
        let reader = builder(mode).open_read_only_with_backend(backend()).err();
        for error in [writer, reader] {
            assert!(
                matches!(error, Some(DatabaseError::Storage(StorageError::Unsupported))),
                "{error:?}"
            );
        }
    }
    assert!(std::fs::read(&path).unwrap() == before);
}

#[test]
fn a_second_database_on_a_clone_is_refused_and_the_first_carries_on() {
    let (file, mut rows) = (attach(MemoryDevice::new()), Rows::new());
    let first = open(file.clone()).unwrap();
    assert_already_open(open(file.clone()));
    assert_already_open(open_reader(file));
    commit(&first, &mut rows, &mut Random::seed_from_u64(1), 200).unwrap();
    assert_eq!(read_all(&first), rows);
}

#[test]
fn readers_on_clones_keep_the_file_open_until_the_last_closes() {
    let (_folder, path, rows) = database_file();
    let file = attach(read_only_device(&path).unwrap());
    let [first, second] = [(); 2].map(|()| open_reader(file.clone()).unwrap());
    assert_already_open(open(file.clone()));
    first.close().unwrap();
    assert_eq!(read_all(&second), rows);
    assert_eq!(FileDevice::open(&path).unwrap_err().kind(), ErrorKind::WouldBlock);
    second.close().unwrap();
    FileDevice::open(&path).unwrap();
}
