use std::io;
use std::ops::Bound;

use clockhand_pages::PagedFile;
use redb::{BackendError, StorageBackend};

use crate::claim::{Claim, Mode};

/// A [`redb::StorageBackend`] that keeps a database in a [`PagedFile`].
///
/// The file holds the same bytes as stock redb would write. Closing the database closes the file and
/// releases its device, whatever clones of the `PagedFile` exist. Errors keep their
/// [kind](clockhand_pages::Error::kind).
///
/// Only [`ConcurrencyMode::ExclusiveWriter`](redb::ConcurrencyMode::ExclusiveWriter), the default, opens.
/// The other modes fail with [`StorageError::Unsupported`](redb::StorageError::Unsupported), because
/// the cache would not see what another process writes.
#[derive(Debug)]
pub struct Backend {
    claim: Claim,
}

impl Backend {
    /// Wraps a file that is empty or holds a redb database.
    pub fn new(file: PagedFile) -> Self {
        Self { claim: Claim::new(file) }
    }

    fn file(&self) -> &PagedFile {
        &self.claim.file
    }
}

/// Locks cover the whole storage and never wait, which is all that `ExclusiveWriter` asks for.
impl StorageBackend for Backend {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.file().len())
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.file().read_exact_at(out, offset).map_err(convert)
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        self.file().set_len(len).map_err(convert)
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.file().flush().map_err(convert)
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.file().write_all_at(data, offset).map_err(convert)
    }

    fn close(&self) -> Result<(), BackendError> {
        // redb also closes a backend whose open it refused, and readers may share a file, so only the
        // last user closes it. Unlocking first means that of two who close at once, one is the last.
        self.claim.unlock();
        if !self.claim.try_lock(Mode::Exclusive) {
            return Ok(());
        }
        // redb never retries, and needs the device's lock released even if the flush fails.
        let closed = self.file().force_close();
        self.claim.unlock();
        closed.map_err(convert)
    }

    fn try_lock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Result<bool, BackendError> {
        require_whole(start, end).map(|()| self.claim.try_lock(Mode::Exclusive))
    }

    fn try_lock_shared_range(
        &self,
        start: Bound<u64>,
        end: Bound<u64>,
    ) -> Result<bool, BackendError> {
        require_whole(start, end).map(|()| self.claim.try_lock(Mode::Shared))
    }

    fn unlock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Result<(), BackendError> {
        require_whole(start, end).map(|()| self.claim.unlock())
    }

    fn query_lock_range(&self, start: Bound<u64>, end: Bound<u64>) -> Result<bool, BackendError> {
        require_whole(start, end).map(|()| self.claim.is_held_elsewhere())
    }
}

/// Refusing narrower ranges is what makes redb refuse its multi-process modes.
fn require_whole(start: Bound<u64>, end: Bound<u64>) -> Result<(), BackendError> {
    match (start, end) {
        (Bound::Unbounded | Bound::Included(0), Bound::Unbounded) => Ok(()),
        _ => Err(BackendError::Unsupported),
    }
}

fn convert(error: clockhand_pages::Error) -> BackendError {
    io::Error::from(error).into()
}
