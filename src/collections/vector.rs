//! Comparisons of 16 bytes at once, and prefetching: SSE2 on x86-64, and plain words elsewhere.

use core::num::NonZeroU32;

/// Sixteen bytes, aligned for one load.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(16))]
pub(crate) struct Vector(pub(crate) [u8; 16]);

/// A set of lanes, as one bit each.
pub(crate) struct LaneSet(u32);

impl Vector {
    /// The bytes, among the first `lanes`, that equal the byte which `pattern` repeats.
    #[inline]
    pub(crate) fn bytes_equal(&self, pattern: u32, lanes: usize) -> LaneSet {
        LaneSet(native::equal_bytes(self, pattern) & ((1 << lanes) - 1))
    }

    /// The first of the eight little-endian pairs of bytes that equals `pair`.
    #[inline]
    pub(crate) fn find_pair(&self, pair: u16) -> Option<usize> {
        let bytes = native::equal_bytes(self, u32::from(pair) * 0x1_0001);
        LaneSet(bytes & bytes >> 1 & 0x5555).next().map(|byte| byte / 2)
    }
}

impl Iterator for LaneSet {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        let lane = NonZeroU32::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(lane as usize)
    }
}

/// Starts to bring what is at `address` into the processor's cache, and does not wait for it. Any address is harmless.
#[inline]
pub fn prefetch<T>(address: *const T) {
    native::prefetch(address);
}

#[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
use portable as native;

#[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
#[expect(unsafe_code, reason = "vector instructions")]
mod native {
    use core::arch::x86_64 as x86;

    #[inline]
    pub(super) fn equal_bytes(vector: &super::Vector, pattern: u32) -> u32 {
        // SAFETY: the target has SSE2, and a `Vector` is 16 initialized bytes at an alignment of 16.
        let mask = unsafe {
            let bytes = x86::_mm_load_si128(core::ptr::from_ref(vector).cast());
            let pattern = x86::_mm_set1_epi32(pattern.cast_signed());
            x86::_mm_movemask_epi8(x86::_mm_cmpeq_epi8(bytes, pattern))
        };
        mask.cast_unsigned()
    }

    #[inline]
    pub(super) fn prefetch<T>(address: *const T) {
        // SAFETY: the target has SSE, and a prefetch reads nothing and cannot fault.
        unsafe { x86::_mm_prefetch(address.cast(), x86::_MM_HINT_T0) }
    }
}

#[cfg(any(test, not(all(target_arch = "x86_64", target_feature = "sse2"))))]
mod portable {
    /// A bit for each byte that equals the byte of the repeated little-endian `pattern` at its position.
    #[inline]
    pub(super) fn equal_bytes(vector: &super::Vector, pattern: u32) -> u32 {
        const LOW_SEVEN: u64 = 0x7f * (u64::MAX / 255);
        let half = |word: u64| {
            let difference = word ^ (u64::from(pattern) * 0x1_0000_0001);
            let zero_bytes =
                !(((difference & LOW_SEVEN) + LOW_SEVEN) | difference | LOW_SEVEN) >> 7;
            // This gathers the low bit of each byte into the top byte.
            (zero_bytes.wrapping_mul(0x0102_0408_1020_4080) >> 56) as u32
        };
        let whole = u128::from_le_bytes(vector.0);
        half(whole as u64) | half((whole >> 64) as u64) << 8
    }

    #[inline]
    #[cfg_attr(test, allow(dead_code, reason = "there is nothing to test"))]
    pub(super) fn prefetch<T>(_: *const T) {}
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collections::SplitMix;

    #[test]
    fn comparisons_find_exactly_the_equal_lanes() {
        const TRICKY: [u8; 6] = [0, 1, 2, 0x7f, 0x80, 0xff];
        let mut random = SplitMix(1);
        let mut draw = || TRICKY[random.below(TRICKY.len())];
        for _ in 0..10_000 {
            let (vector, pair) = (Vector(core::array::from_fn(|_| draw())), [draw(), draw()]);
            let pattern = u32::from_le_bytes([draw(), draw(), draw(), draw()]);
            assert_eq!(
                portable::equal_bytes(&vector, pattern),
                native::equal_bytes(&vector, pattern)
            );
            let found = vector.bytes_equal(u32::from_le_bytes([pair[0]; 4]), 12);
            assert!(found.eq((0..12).filter(|&lane| vector.0[lane] == pair[0])));
            let expected = vector.0.chunks(2).position(|held| held == pair);
            assert_eq!(vector.find_pair(u16::from_le_bytes(pair)), expected);
        }
    }
}
