use std::io::{self, Read, Seek, SeekFrom, Write};

use super::PagedFile;

/// A position in a [`PagedFile`], for code that wants `Read + Write + Seek`. Its `flush` is the file's, so
/// it makes writes durable.
#[derive(Clone, Debug)]
pub struct Cursor {
    file: PagedFile,
    position: u64,
}

impl PagedFile {
    /// A cursor at the start of the file.
    pub fn cursor(&self) -> Cursor {
        Cursor { file: self.clone(), position: 0 }
    }
}

impl Read for Cursor {
    fn read(&mut self, buf: &mut [u8]) -> io::Result<usize> {
        let count = self.file.len().saturating_sub(self.position).min(buf.len() as u64) as usize;
        if count > 0 {
            self.file.read_exact_at(&mut buf[..count], self.position)?;
            self.position += count as u64;
        }
        Ok(count)
    }
}

impl Write for Cursor {
    fn write(&mut self, buf: &[u8]) -> io::Result<usize> {
        if !buf.is_empty() {
            self.file.write_all_at(buf, self.position)?;
            self.position += buf.len() as u64;
        }
        Ok(buf.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(self.file.flush()?)
    }
}

impl Seek for Cursor {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(change) => self.file.len().checked_add_signed(change),
            SeekFrom::Current(change) => self.position.checked_add_signed(change),
        };
        let refusal = || {
            io::Error::new(io::ErrorKind::InvalidInput, "cannot seek before byte 0 or past 2^64")
        };
        self.position = position.ok_or_else(refusal)?;
        Ok(self.position)
    }
}
