//! Reading and writing any range of bytes.

use std::ops::Range;

use super::handle::{OpenFile, waited};
use crate::error::{Error, Result};
use crate::file::check_len;
use crate::frame::Shared;
use crate::load::Access;

/// One page's part of a range of bytes.
struct Piece {
    page: u64,
    in_page: Range<usize>,
    in_buffer: Range<usize>,
}

pub(super) fn read_exact_at(open: &OpenFile, buf: &mut [u8], offset: u64) -> Result<()> {
    let extent = &open.file.extent;
    let len = extent.len();
    let end = offset.checked_add(buf.len() as u64).filter(|&end| end <= len);
    let end = extent.pages_in(end.ok_or(Error::PastEnd { offset, len })?);
    for piece in pieces(extent.page_size(), offset, buf.len()) {
        let span = u32::try_from(end - piece.page).unwrap_or(u32::MAX);
        let latch: Shared<'_> =
            waited(open.latch_shared(piece.page, Access { span, ..Access::WAIT })?);
        buf[piece.in_buffer].copy_from_slice(&latch.bytes()[piece.in_page]);
        open.context.pool.release(latch);
    }
    Ok(())
}

pub(super) fn write_all_at(open: &OpenFile, buf: &[u8], offset: u64) -> Result<()> {
    let (file, page_size) = (&open.file, open.file.extent.page_size());
    let end = check_len(offset.checked_add(buf.len() as u64))?;
    // Under a codec, a partial last page must be made whole, or only part of its seal would be stored.
    if file.has_codec && end > file.extent.len() & !(page_size as u64 - 1) {
        file.extent.check_whole_pages(end)?;
    }
    if buf.is_empty() {
        return file.grow(end).map(drop);
    }
    if file.requires_lsn {
        return Err(Error::invalid(
            "this file requires a log sequence number for each change: use a write guard and set_lsn".into(),
        ));
    }
    for piece in pieces(page_size, offset, buf.len()) {
        let access = Access { overwrites: piece.in_page.len() == page_size, ..Access::WAIT };
        let mut latch = waited(open.latch_exclusive(
            piece.page,
            access,
            offset + piece.in_buffer.end as u64,
        )?);
        latch.bytes_mut()[piece.in_page].copy_from_slice(&buf[piece.in_buffer]);
        open.context.pool.release(latch);
    }
    Ok(())
}

fn pieces(size: usize, offset: u64, len: usize) -> impl Iterator<Item = Piece> {
    let mut done = 0;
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
