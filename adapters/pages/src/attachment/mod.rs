//! An attached file: its options, its hooks, and what the cache knows about it without the pool lock.

mod device;
mod dirty;
mod hooks;
mod options;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use clockhand::internal::{OwnerId, Padded, WorkingSetWindow};

use crate::device::Device;
use crate::frame::PageKey;
use crate::primitives::{AtomicU32, AtomicU64, Mutex, RwLock};
use crate::{Error, Result};
pub(crate) use device::AttachedDevice;
use dirty::DirtyPages;
pub use hooks::{Codec, WriteAheadLog};
pub use options::{Advice, FileOptions};

/// The longest file, as for the operating system.
pub(crate) const MAX_LEN: u64 = i64::MAX as u64;

pub(crate) struct FileState {
    pub(crate) id: u64,
    pub(crate) owner: OwnerId,
    pub(crate) read_only: bool,
    pub(crate) codec: Option<Arc<dyn Codec>>,
    pub(crate) log: Option<Arc<dyn WriteAheadLog>>,
    /// Nonzero once a close has begun. Stored with `Release` before the close's flush.
    pub(crate) closing: AtomicU32,
    /// The length as users see it. It grows under the exclusive latch of the page that grows it.
    pub(crate) len: AtomicU64,
    /// The device's length, at most `len`. The bytes between them are zeros, or in dirty pages.
    pub(crate) device_len: AtomicU64,
    /// Shared for I/O, from the claim of a page until its write is recorded. Exclusive to drop pages or
    /// shrink, when therefore no write is in flight. `None` once closed.
    pub(crate) device: Padded<RwLock<Option<AttachedDevice>>>,
    /// Held to grow the device.
    pub(crate) extent: Mutex<()>,
    /// Held through a shrink, a discard or a close.
    pub(crate) reshaping: Mutex<()>,
    /// Held through a sync, because the system reports a failure to only one caller.
    pub(crate) sync_failed: Mutex<bool>,
    pub(crate) dirty: Mutex<DirtyPages>,
    pub(crate) monitor: FileMonitor,
}

impl FileState {
    pub(crate) fn new(
        id: u64,
        owner: OwnerId,
        device: AttachedDevice,
        len: u64,
        options: FileOptions,
    ) -> Self {
        Self {
            id,
            owner,
            read_only: options.read_only,
            codec: options.codec,
            log: options.log,
            closing: AtomicU32::new(0),
            len: AtomicU64::new(len),
            device_len: AtomicU64::new(len),
            device: Padded(RwLock::new(Some(device))),
            extent: Mutex::new(()),
            reshaping: Mutex::new(()),
            sync_failed: Mutex::new(false),
            dirty: Mutex::default(),
            monitor: FileMonitor::default(),
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> u64 {
        self.len.load(Acquire)
    }

    #[inline]
    pub(crate) fn key(&self, page: u64) -> PageKey {
        PageKey { file: self.id, page }
    }

    #[inline]
    pub(crate) fn is_closing(&self) -> bool {
        self.closing.load(Acquire) != 0
    }

    #[inline]
    pub(crate) fn check_writable(&self) -> Result<()> {
        match self {
            _ if self.is_closing() => Err(Error::Closed),
            _ if self.read_only => Err(Error::ReadOnly),
            _ => Ok(()),
        }
    }

    /// Grows the device to the file's length, if it does not reach `end` yet.
    pub(crate) fn extend_device(&self, device: &dyn Device, end: u64) -> Result<()> {
        if self.device_len.load(Acquire) < end {
            let _extent = self.extent.lock();
            if self.device_len.load(Acquire) < end {
                let len = self.len();
                device
                    .set_len(len)
                    .map_err(|error| Error::io(format!("grow the file to {len} bytes"), error))?;
                self.device_len.store(len, Release);
            }
        }
        Ok(())
    }
}

impl fmt::Debug for FileState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileState")
            .field("id", &self.id)
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

/// What working sets are measured from.
#[derive(Debug)]
pub(crate) struct FileMonitor {
    pub(crate) accesses: Padded<std::sync::atomic::AtomicU64>,
    pub(crate) sample: parking_lot::Mutex<WorkingSetWindow>,
}

impl Default for FileMonitor {
    fn default() -> Self {
        Self {
            accesses: Padded::default(),
            sample: parking_lot::Mutex::new(WorkingSetWindow::new(u64::MAX)),
        }
    }
}
