//! Reading and writing any range of bytes.

use std::ops::Range;

use super::{PagedFile, waited};
use crate::engine::Access;
use crate::{Error, Result};

/// One page's part of a range of bytes.
struct Piece {
    page: u64,
    in_page: Range<usize>,
    in_buffer: Range<usize>,
}

impl PagedFile {
    /// Fills `buf` from `offset`. Missing neighbours are read in one call. It is atomic page by page.
    ///
    /// # Errors
    /// The range goes past the end, or as for [`read`](Self::read).
    pub fn read_exact_at(&self, buf: &mut [u8], offset: u64) -> Result<()> {
        let len = self.len();
        let end = offset
            .checked_add(buf.len() as u64)
            .filter(|&end| end <= len)
            .ok_or(Error::PastEnd { offset, len })?;
        for piece in self.pieces(offset, buf.len()) {
            let span = u32::try_from(self.engine().pages_in(end) - piece.page).unwrap_or(u32::MAX);
            let guard = waited(self.read_with(piece.page, Access { span, ..Access::WAIT })?);
            buf[piece.in_buffer].copy_from_slice(&guard[piece.in_page]);
        }
        Ok(())
    }

    /// Writes `buf` at `offset`, and grows the file to exactly its end if it is shorter. Pages that it
    /// covers whole are not read. It is atomic page by page.
    ///
    /// # Errors
    /// As for [`write`](Self::write). The pages before the one that failed have been changed.
    pub fn write_all_at(&self, buf: &[u8], offset: u64) -> Result<()> {
        let (engine, state) = (self.engine(), self.state());
        let end = engine.check_len(false, offset.checked_add(buf.len() as u64))?;
        // Under a codec, a partial last page must be made whole, or only part of its seal would be stored.
        if end > self.len() & !(self.page_size() as u64 - 1) {
            engine.check_len(state.codec.is_some(), Some(end))?;
        }
        if buf.is_empty() {
            return engine.grow(state, end).map(drop);
        }
        for piece in self.pieces(offset, buf.len()) {
            let access = if piece.in_page.len() == self.page_size() {
                Access::OVERWRITE
            } else {
                Access::WAIT
            };
            let mut guard =
                waited(self.write_with(piece.page, access, offset + piece.in_buffer.end as u64)?);
            guard[piece.in_page].copy_from_slice(&buf[piece.in_buffer]);
        }
        Ok(())
    }

    fn pieces(&self, offset: u64, len: usize) -> impl Iterator<Item = Piece> {
        let (size, mut done) = (self.page_size(), 0);
        std::iter::from_fn(move || {
            let position = offset + done as u64;
            let start = position as usize & (size - 1);
            let count = (size - start).min(len - done);
            done += count;
            let page = position >> size.trailing_zeros();
            (count > 0).then(|| Piece {
                page,
                in_page: start..start + count,
                in_buffer: done - count..done,
            })
        })
    }
}
