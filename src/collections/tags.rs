//! The tags of one group of the index, compared all at once.

pub(super) const LANES: usize = 12;
pub(super) const EMPTY: u8 = 0;

#[derive(Clone, Copy, Debug, Default)]
#[repr(C, align(16))]
pub(super) struct Tags {
    pub(super) lanes: [u8; LANES],
    /// Entries that belong in this group or an earlier one, and are in a later one.
    pub(super) overflow: u32,
}

/// A set of lanes, as one bit each.
pub(super) struct LaneSet(u32);

impl Tags {
    #[inline]
    pub(super) fn lanes_with(&self, tag: u8) -> LaneSet {
        #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
        return LaneSet(self.compare_with_sse2(tag) & ((1 << LANES) - 1));
        #[cfg(not(all(target_arch = "x86_64", target_feature = "sse2")))]
        return LaneSet(self.compare_in_words(tag) & ((1 << LANES) - 1));
    }

    #[cfg(all(target_arch = "x86_64", target_feature = "sse2"))]
    #[expect(unsafe_code, reason = "one vector comparison")]
    #[inline]
    fn compare_with_sse2(&self, tag: u8) -> u32 {
        use core::arch::x86_64::{
            _mm_cmpeq_epi8, _mm_load_si128, _mm_movemask_epi8, _mm_set1_epi32,
        };
        // Multiplying is quicker than SSE2's shuffles at repeating a byte.
        let repeated = (u32::from(tag) * 0x0101_0101).cast_signed();
        // SAFETY: the target has SSE2, and `self` is 16 initialized bytes at an alignment of 16.
        unsafe {
            _mm_movemask_epi8(_mm_cmpeq_epi8(
                _mm_load_si128(core::ptr::from_ref(self).cast()),
                _mm_set1_epi32(repeated),
            ))
        }
        .cast_unsigned()
    }

    #[cfg(any(test, not(all(target_arch = "x86_64", target_feature = "sse2"))))]
    #[inline]
    fn compare_in_words(&self, tag: u8) -> u32 {
        const ONES: u64 = u64::MAX / 255;
        const LOW_SEVEN: u64 = 0x7f * ONES;
        let half = |first: usize| {
            let difference = u64::from_le_bytes(core::array::from_fn(|at| self.lanes[first + at]))
                ^ (u64::from(tag) * ONES);
            let zero_bytes =
                !(((difference & LOW_SEVEN) + LOW_SEVEN) | difference | LOW_SEVEN) >> 7;
            // This gathers the low bit of each byte into the top byte.
            (zero_bytes.wrapping_mul(0x0102_0408_1020_4080) >> 56) as u32
        };
        half(0) | half(LANES - 8) << (LANES - 8)
    }
}

impl Iterator for LaneSet {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        let lane = core::num::NonZeroU32::new(self.0)?.trailing_zeros();
        self.0 &= self.0 - 1;
        Some(lane as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::collections::SplitMix;

    #[test]
    fn both_comparisons_find_exactly_the_lanes_with_the_tag() {
        const TRICKY: [u8; 6] = [0, 1, 2, 0x7f, 0x80, 0xff];
        let mut random = SplitMix(1);
        for _ in 0..10_000 {
            let mut draw = || TRICKY[random.below(TRICKY.len())];
            let (tags, tag) = (
                Tags {
                    lanes: core::array::from_fn(|_| draw()),
                    overflow: u32::from_ne_bytes([draw(); 4]),
                },
                draw(),
            );
            let expected = || (0..LANES).filter(|&lane| tags.lanes[lane] == tag);
            assert!(
                tags.lanes_with(tag).eq(expected())
                    && LaneSet(tags.compare_in_words(tag)).eq(expected())
            );
        }
    }
}
