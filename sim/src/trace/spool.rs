//! Where decoded requests wait: in memory while they are few, then in an unnamed temporary file.
//!
//! The spool is a run of blocks. A block is its request count, the width of its sizes (4 or 8 bytes, or 0
//! if they are all the same) and the first size, then a word per request with the id and the write bit, then
//! the sizes.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, PoisonError};

use tempfile::SpooledTempFile;

use super::Request;
use crate::error::{Error, Result, error};

const IN_MEMORY: usize = 16 << 20;
const HEADER: usize = 24;
const WRITE_BIT: u32 = 1 << 31;

/// The number of ids that fit beside the write bit.
pub(super) const MAX_KEYS: usize = WRITE_BIT as usize;

pub(super) struct Spool {
    file: Mutex<SpooledTempFile>,
    len: u64,
    scratch: Vec<u8>,
}

impl Default for Spool {
    fn default() -> Self {
        Self { file: Mutex::new(SpooledTempFile::new(IN_MEMORY)), len: 0, scratch: Vec::new() }
    }
}

impl Spool {
    /// Adds a block. All appends come before the first cursor, which moves the file's position.
    pub(super) fn append(&mut self, block: &[Request]) -> Result<()> {
        let first = block.first().map_or(0, |request| request.size);
        let width: u64 = match block.iter().fold(0, |bits, request| bits | (request.size ^ first)) {
            0 => 0,
            differences if differences | first <= u32::MAX.into() => 4,
            _ => 8,
        };
        let bytes = &mut self.scratch;
        bytes.resize(HEADER + block.len() * (4 + width as usize), 0);
        let (header, body) = bytes.split_at_mut(HEADER);
        let (words, sizes) = body.split_at_mut(4 * block.len());
        fill(header, &[block.len() as u64, width, first], |word| word.to_ne_bytes());
        fill(words, block, |request| {
            (request.id | (u32::from(request.write) * WRITE_BIT)).to_ne_bytes()
        });
        match width {
            4 => fill(sizes, block, |request| (request.size as u32).to_ne_bytes()),
            _ => fill(sizes, block, |request| request.size.to_ne_bytes()),
        }
        self.len += bytes.len() as u64;
        self.file
            .get_mut()
            .unwrap_or_else(PoisonError::into_inner)
            .write_all(bytes)
            .map_err(failure)
    }

    pub(super) fn cursor(&self) -> Cursor<'_> {
        Cursor { spool: self, offset: 0, bytes: Vec::new(), block: Vec::new() }
    }
}

/// One reader's place in a spool.
pub(crate) struct Cursor<'a> {
    spool: &'a Spool,
    offset: u64,
    bytes: Vec<u8>,
    block: Vec<Request>,
}

impl Cursor<'_> {
    pub(crate) fn next_block(&mut self) -> Result<Option<&[Request]>> {
        if self.offset == self.spool.len {
            return Ok(None);
        }
        let (count, width, size) = self.fetch().map_err(failure)?;
        let (words, sizes) = self.bytes.split_at(4 * count);
        self.block.clear();
        self.block.extend(words.as_chunks().0.iter().map(|&word| {
            let word = u32::from_ne_bytes(word);
            Request { id: word & !WRITE_BIT, size, write: word & WRITE_BIT != 0 }
        }));
        let requests = self.block.iter_mut();
        if width == 4 {
            for (request, &size) in requests.zip(sizes.as_chunks().0) {
                request.size = u32::from_ne_bytes(size).into();
            }
        } else {
            for (request, &size) in requests.zip(sizes.as_chunks().0) {
                request.size = u64::from_ne_bytes(size);
            }
        }
        Ok(Some(&self.block))
    }

    /// Reads the next block's body into `bytes`, and returns its header.
    fn fetch(&mut self) -> io::Result<(usize, usize, u64)> {
        let mut file = self.spool.file.lock().unwrap_or_else(PoisonError::into_inner);
        let mut header = [[0; 8]; 3];
        file.seek(SeekFrom::Start(self.offset))?;
        file.read_exact(header.as_flattened_mut())?;
        let [count, width, size] = header.map(u64::from_ne_bytes);
        let (count, width) = (count as usize, width as usize);
        self.bytes.resize(count * (4 + width), 0);
        file.read_exact(&mut self.bytes)?;
        self.offset += (HEADER + self.bytes.len()) as u64;
        Ok((count, width, size))
    }
}

/// Encodes as many `items` as fit in `bytes`.
fn fill<T, const N: usize>(bytes: &mut [u8], items: &[T], encode: impl Fn(&T) -> [u8; N]) {
    bytes.as_chunks_mut().0.iter_mut().zip(items).for_each(|(cell, item)| *cell = encode(item));
}

fn failure(cause: io::Error) -> Error {
    error!(
        "cannot keep the decoded requests in a temporary file under {}: {cause}; set TMPDIR to a \
         folder with room, or use --sample",
        std::env::temp_dir().display()
    )
}
