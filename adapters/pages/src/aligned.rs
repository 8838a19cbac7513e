//! Buffers that direct I/O accepts.

/// A reusable buffer whose start can be aligned.
#[derive(Debug, Default)]
pub(crate) struct AlignedBuffer(Vec<u8>);

impl AlignedBuffer {
    /// `len` bytes of unspecified content, at a multiple of `alignment` (a power of two).
    pub(crate) fn get(&mut self, len: usize, alignment: usize) -> &mut [u8] {
        if self.0.len() < len + alignment {
            self.0 = vec![0; len + alignment];
        }
        let start = self.0.as_ptr().addr().wrapping_neg() % alignment;
        &mut self.0[start..start + len]
    }
}
