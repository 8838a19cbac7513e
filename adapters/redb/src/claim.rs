//! Keeps databases apart that were given clones of one [`PagedFile`]. The device's own lock cannot, since
//! they share the device.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use clockhand_pages::PagedFile;

/// The claims that are held. It is read only when a database opens or closes.
static HOLDERS: Mutex<Vec<Holder>> = Mutex::new(Vec::new());

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Mode {
    Shared,
    Exclusive,
}

struct Holder {
    id: u64,
    /// Never the last handle, since its `Claim` has one too: dropping it does no I/O.
    file: PagedFile,
    mode: Mode,
}

/// One backend's handle to a file, and the lock on the whole of it that the backend may hold.
#[derive(Debug)]
pub(crate) struct Claim {
    id: u64,
    pub(crate) file: PagedFile,
}

impl Claim {
    pub(crate) fn new(file: PagedFile) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(0);
        Self { id: NEXT_ID.fetch_add(1, Relaxed), file }
    }

    /// Takes the lock or changes its mode. False, with nothing changed, if another claim forbids it.
    pub(crate) fn try_lock(&self, mode: Mode) -> bool {
        let mut holders = holders();
        let free = !holders.iter().any(|holder| self.conflicts_with(holder, mode));
        if free {
            holders.retain(|holder| holder.id != self.id);
            holders.push(Holder { id: self.id, file: self.file.clone(), mode });
        }
        free
    }

    pub(crate) fn is_held_elsewhere(&self) -> bool {
        holders().iter().any(|holder| self.conflicts_with(holder, Mode::Exclusive))
    }

    pub(crate) fn unlock(&self) {
        holders().retain(|holder| holder.id != self.id);
    }

    fn conflicts_with(&self, holder: &Holder, mode: Mode) -> bool {
        holder.id != self.id
            && holder.file.is_same_file(&self.file)
            && (mode == Mode::Exclusive || holder.mode == Mode::Exclusive)
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.unlock();
    }
}

fn holders() -> MutexGuard<'static, Vec<Holder>> {
    // No step of an update leaves the list invalid.
    HOLDERS.lock().unwrap_or_else(PoisonError::into_inner)
}
