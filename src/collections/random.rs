//! Bit mixing and a small seeded generator (Steele, Lea and Flood's SplitMix64).

const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

/// Moves the entropy of `value` into its high bits with one multiplication. Reversible.
#[inline]
pub(crate) const fn spread(value: u64) -> u64 {
    value.wrapping_mul(GOLDEN)
}

/// Makes every bit depend on every bit of `value`. Reversible.
#[inline]
pub const fn mix(value: u64) -> u64 {
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

#[derive(Clone, Debug, Default)]
pub(crate) struct SplitMix(pub(crate) u64);

impl SplitMix {
    /// A number in `0..bound`.
    #[inline]
    pub(crate) fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(GOLDEN);
        ((u128::from(mix(self.0)) * bound as u128) >> 64) as usize
    }
}
