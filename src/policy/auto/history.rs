//! Approximate memory of evicted keys, in four bytes each.

use alloc::vec::Vec;

use crate::collections::mix;

const WAYS: usize = 8;
/// Sixteen bits of time span this many turnovers of the table, so a ghost is long gone when they wrap.
const TURNOVERS: usize = 8;

/// Newest first. A ghost is a fingerprint, never 0, and the time of its eviction.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
struct Bucket {
    fingerprints: [u16; WAYS],
    times: [u16; WAYS],
}

/// The latest evictions from one queue. Each bucket forgets its oldest, so a ghost lasts for about as many
/// evictions as there are places. About one new key in 8,000 is mistaken for a ghost.
#[derive(Clone, Debug, Default)]
pub(super) struct History {
    buckets: Vec<Bucket>,
    /// Time counts evictions in units of 2 to this power.
    shift: u32,
    /// Evictions so far.
    pub(super) now: u64,
}

impl History {
    /// Forgets every ghost, and makes room for about `places`.
    #[cold]
    pub(super) fn reset(&mut self, places: usize) {
        self.buckets = Vec::new();
        self.buckets = alloc::vec![Bucket::default(); places.div_ceil(WAYS)];
        self.shift =
            (places.saturating_mul(TURNOVERS) >> 16).checked_ilog2().map_or(0, |bits| bits + 1);
    }

    #[inline]
    pub(super) fn push(&mut self, hash: u64) {
        self.now += 1;
        let time = self.time();
        if let Some((bucket, fingerprint)) = self.locate(hash) {
            bucket.fingerprints.copy_within(..WAYS - 1, 1);
            bucket.times.copy_within(..WAYS - 1, 1);
            (bucket.fingerprints[0], bucket.times[0]) = (fingerprint, time);
        }
    }

    /// Forgets the ghost of `hash`, and tells how many evictions ago it left.
    #[inline]
    pub(super) fn take(&mut self, hash: u64) -> Option<u64> {
        let (time, shift) = (self.time(), self.shift);
        let (bucket, fingerprint) = self.locate(hash)?;
        // One vector comparison, with no branch for each way.
        let matches = bucket.fingerprints.map(|held| u8::from(held == fingerprint));
        let way =
            core::num::NonZeroU64::new(u64::from_le_bytes(matches))?.trailing_zeros() as usize / 8;
        bucket.fingerprints[way] = 0;
        Some(u64::from(time.wrapping_sub(bucket.times[way])) << shift)
    }

    #[inline]
    fn time(&self) -> u16 {
        (self.now >> self.shift) as u16
    }

    #[inline]
    fn locate(&mut self, hash: u64) -> Option<(&mut Bucket, u16)> {
        let hash = mix(hash);
        let at = ((hash >> 32) * self.buckets.len() as u64) >> 32;
        Some((self.buckets.get_mut(at as usize)?, (hash as u16).max(1)))
    }
}
