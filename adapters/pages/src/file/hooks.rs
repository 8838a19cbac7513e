//! Where an engine takes part in reading and writing pages.

use std::io;
use std::sync::Arc;

/// An engine's write-ahead log. No page reaches the device before the log is durable up to the number
/// that the page was given with [`WriteGuard::set_lsn`](crate::WriteGuard::set_lsn).
///
/// It runs on whichever thread writes pages, the daemon included. It must not use the cache, or wait for a lock
/// that is held around calls of the cache.
pub trait WriteAheadLog: Send + Sync + 'static {
    /// Makes the log durable up to and including `lsn`. It is called once for each device write, so it
    /// should return at once if that is already so. Pages can be read and changed meanwhile.
    ///
    /// # Errors
    /// The pages then stay dirty, as after a failed write.
    fn sync_to(&self, lsn: u64) -> io::Result<()>;
}

impl<L: WriteAheadLog + ?Sized> WriteAheadLog for Arc<L> {
    fn sync_to(&self, lsn: u64) -> io::Result<()> {
        L::sync_to(self, lsn)
    }
}

/// Transforms whole pages on their way to and from the device: checksums, or encryption.
///
/// A file with a codec can only be given a length of whole pages. If a crash left part of a last page, it
/// is verified padded with zeros, like any torn page, and can be overwritten.
///
/// It runs where a [`WriteAheadLog`] does, and under the same rule.
pub trait Codec: Send + Sync + 'static {
    /// Prepares a copy of the page for the device. The cached page does not change.
    ///
    /// # Errors
    /// The page then stays dirty, as after a failed write.
    fn seal(&self, page: u64, bytes: &mut [u8]) -> io::Result<()>;

    /// Checks a page from the device, and undoes [`seal`](Self::seal). A page that was skipped over
    /// and never written arrives as zeros, unsealed; accept that if your files can have holes.
    ///
    /// # Errors
    /// The read then fails with [`Error::Corrupt`](crate::Error::Corrupt), and nothing is cached.
    fn verify(
        &self,
        page: u64,
        bytes: &mut [u8],
    ) -> Result<(), Box<dyn std::error::Error + Send + Sync>>;
}
