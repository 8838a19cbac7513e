//! A redo log of whole pages, so that replay also repairs torn ones.
//!
//! The first sector says where replay starts. Records follow, and a record's offset is its log sequence
//! number. A real engine would reuse the space before that start.

use std::io;
use std::sync::{Mutex, MutexGuard};

use clockhand_pages::{WriteAheadLog, device::Device};

use crate::{checksum, store::PAGE};

const FIRST_RECORD: u64 = 512;
/// A checksum and a number: the start of replay in the header, and the page in a record.
const PREFIX: usize = checksum::LEN + 8;

pub(crate) struct Log {
    device: Box<dyn Device>,
    tail: Mutex<Tail>,
}

#[derive(Default)]
struct Tail {
    /// Where the durable records end, and `pending` begins.
    durable: u64,
    pending: Vec<u8>,
    /// A retry after a failed sync would prove nothing.
    failed: bool,
}

fn encode(number: u64, body: &[u8]) -> Vec<u8> {
    let mut block = [&[0; checksum::LEN], &number.to_le_bytes(), body].concat();
    checksum::stamp(&mut block);
    block
}

impl Log {
    /// A log that must be replayed before anything is appended.
    pub(crate) fn open(device: impl Device) -> io::Result<Self> {
        // A killed process leaves records that can be read but are not durable yet.
        device.sync()?;
        let tail = Tail { durable: device.len()?, ..Tail::default() };
        Ok(Self { device: Box::new(device), tail: Mutex::new(tail) })
    }

    /// Passes each record since the last checkpoint to `redo`, as its number, page and image.
    pub(crate) fn replay(
        &self,
        mut redo: impl FnMut(u64, u64, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut lsn = self.read(0, &mut [0; PREFIX])?.unwrap_or(FIRST_RECORD);
        let mut record = [0; PREFIX + PAGE];
        while let Some(page) = self.read(lsn, &mut record)? {
            redo(lsn, page, &record[PREFIX..])?;
            lsn += record.len() as u64;
        }
        // Whole records may lie beyond a torn one, and must not come back after the next crash.
        self.device.set_len(lsn)?;
        self.device.sync()?;
        self.tail().durable = lsn;
        Ok(())
    }

    /// Adds a record in memory, and returns its number.
    pub(crate) fn append(&self, page: u64, image: &[u8]) -> u64 {
        let mut tail = self.tail();
        let lsn = tail.durable + tail.pending.len() as u64;
        tail.pending.extend(encode(page, image));
        lsn
    }

    /// Makes every record durable, and returns the next one's number.
    pub(crate) fn sync(&self) -> io::Result<u64> {
        self.sync_to(u64::MAX).map(|()| self.tail().durable)
    }

    /// A torn header is harmless: replay then starts at the first record.
    pub(crate) fn start_replay_at(&self, lsn: u64) -> io::Result<()> {
        self.device.write_all_at(&encode(lsn, &[]), 0)
    }

    /// Fills `block`, and returns its number if it is all there and intact.
    fn read(&self, offset: u64, block: &mut [u8]) -> io::Result<Option<u64>> {
        if offset + block.len() as u64 > self.device.len()? {
            return Ok(None);
        }
        self.device.read_exact_at(block, offset)?;
        let number = block[checksum::LEN..].first_chunk().copied().map(u64::from_le_bytes);
        Ok(number.filter(|_| checksum::is_intact(block)))
    }

    fn tail(&self) -> MutexGuard<'_, Tail> {
        self.tail.lock().expect("a thread panicked in the log")
    }
}

impl WriteAheadLog for Log {
    fn sync_to(&self, lsn: u64) -> io::Result<()> {
        let mut tail = self.tail();
        if lsn < tail.durable || tail.pending.is_empty() {
            return Ok(());
        }
        if std::mem::replace(&mut tail.failed, true) {
            return Err(io::Error::other("the log failed earlier: open the store again"));
        }
        self.device.write_all_at(&tail.pending, tail.durable)?;
        self.device.sync()?;
        *tail = Tail { durable: tail.durable + tail.pending.len() as u64, ..Tail::default() };
        Ok(())
    }
}
