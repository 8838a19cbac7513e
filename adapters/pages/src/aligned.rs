//! Buffers that direct I/O accepts.

use std::io;

/// A reusable buffer whose start can be aligned.
#[derive(Debug, Default)]
pub(crate) struct AlignedBuffer(Vec<u8>);

impl AlignedBuffer {
    /// `len` bytes of unspecified content, at a multiple of `alignment` (a power of two).
    pub(crate) fn get(&mut self, len: usize, alignment: usize) -> &mut [u8] {
        if self.0.len() < len + alignment {
            self.0 = vec![0; len + alignment];
        }
        let start = self.start(alignment);
        &mut self.0[start..start + len]
    }

    /// The bytes that `get` gave for this alignment, and some after them.
    pub(crate) fn at(&self, alignment: usize) -> &[u8] {
        &self.0[self.start(alignment)..]
    }

    fn start(&self, alignment: usize) -> usize {
        self.0.as_ptr().addr().wrapping_neg() % alignment
    }
}

/// The alignment of the cache's own buffers.
pub(crate) const MAX_ALIGNMENT: usize = 4096;

/// Fills `bufs` with one call of `read`.
pub(crate) fn read_and_scatter(
    bufs: &mut [io::IoSliceMut<'_>],
    read: impl FnOnce(&mut [u8]) -> io::Result<()>,
) -> io::Result<()> {
    let mut buffer = AlignedBuffer::default();
    let whole = buffer.get(bufs.iter().map(|buf| buf.len()).sum(), MAX_ALIGNMENT);
    read(whole)?;
    let mut rest = &*whole;
    bufs.iter_mut().try_for_each(|buf| io::Read::read_exact(&mut rest, buf))
}
