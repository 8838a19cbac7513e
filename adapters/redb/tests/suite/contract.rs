//! What `StorageBackend` promises, call by call.

use std::io::ErrorKind;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::sync::Arc;

use clockhand_pages::device::{Fault, FaultDevice, MemoryDevice};
use clockhand_redb::Backend;
use redb::{BackendError, StorageBackend};

use crate::support::attach;

#[test]
fn lengths_are_exact_and_growth_reads_as_zeros() {
    let device = MemoryDevice::new();
    let backend = Backend::new(attach(device.clone()));
    backend.write(4090, b"across a page").unwrap();
    assert_eq!(backend.len().unwrap(), 4103);
    backend.set_len(4096).unwrap();
    backend.set_len(4099).unwrap();

    let mut bytes = [1; 9];
    backend.read(4090, &mut bytes).unwrap();
    assert_eq!(&bytes, b"across\0\0\0");
    backend.close().unwrap();
    assert_eq!(device.to_vec()[4090..], bytes);
}

#[test]
fn a_read_past_the_end_is_an_error() {
    let backend = Backend::new(attach(MemoryDevice::from(vec![7; 100])));
    for offset in [99, 100, u64::MAX] {
        let error = std::io::Error::from(backend.read(offset, &mut [0; 2]).unwrap_err());
        assert_eq!(error.kind(), ErrorKind::UnexpectedEof);
    }
}

#[test]
fn a_close_that_fails_says_so_and_still_releases_the_device() {
    let device = Arc::new(FaultDevice::new());
    let file = attach(device.clone());
    let backend = Backend::new(file.clone());
    backend.write(0, b"unsaved").unwrap();
    device.inject(device.calls(), Fault::PowerCut);
    assert!(backend.close().is_err());
    assert_eq!(Arc::strong_count(&device), 1);
}

#[test]
fn only_the_whole_storage_can_be_locked() {
    let backend = Backend::new(attach(MemoryDevice::new()));
    for (start, end) in
        [(Included(1), Unbounded), (Excluded(0), Unbounded), (Unbounded, Included(9))]
    {
        assert!(matches!(backend.try_lock_range(start, end), Err(BackendError::Unsupported)));
        assert!(matches!(
            backend.try_lock_shared_range(start, end),
            Err(BackendError::Unsupported)
        ));
    }
    assert!(backend.try_lock_range(Included(0), Unbounded).unwrap());
}

#[test]
fn a_lock_ends_with_an_unlock_or_with_its_backend() {
    let file = attach(MemoryDevice::new());
    let [first, second] = [file.clone(), file].map(Backend::new);
    assert!(first.try_lock_shared_range(Unbounded, Unbounded).unwrap());
    assert!(second.query_lock_range(Unbounded, Unbounded).unwrap());
    assert!(!second.try_lock_range(Unbounded, Unbounded).unwrap());

    first.unlock_range(Unbounded, Unbounded).unwrap();
    assert!(second.try_lock_range(Unbounded, Unbounded).unwrap());
    assert!(!first.try_lock_shared_range(Unbounded, Unbounded).unwrap());
    drop(second);
    assert!(!first.query_lock_range(Unbounded, Unbounded).unwrap());
}
