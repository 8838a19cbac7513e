//! Approximate memory of evicted keys, in four bytes each.

use alloc::vec::Vec;

use crate::collections::mix;

const WAYS: usize = 8;
/// Sixteen bits of time span this many turnovers of the table, so a ghost is long gone when they wrap.
const TURNOVERS: usize = 8;

/// Newest first. A ghost is a 16-bit fingerprint, never 0, above the 16-bit time of its eviction.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
struct Bucket([u32; WAYS]);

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
        if let Some((Bucket(ghosts), fingerprint)) = self.locate(hash) {
            ghosts.copy_within(..WAYS - 1, 1);
            ghosts[0] = fingerprint << 16 | u32::from(time);
        }
    }

    /// Forgets the ghost of `hash`, and tells how many evictions ago it left.
    #[inline]
    pub(super) fn take(&mut self, hash: u64) -> Option<u64> {
        let (time, shift) = (self.time(), self.shift);
        let (Bucket(ghosts), fingerprint) = self.locate(hash)?;
        // Most keys are not there, and this finds that out with no branch for each way.
        if !ghosts.iter().fold(false, |found, ghost| found | (ghost >> 16 == fingerprint)) {
            return None;
        }
        let ghost = core::mem::take(ghosts.iter_mut().find(|ghost| **ghost >> 16 == fingerprint)?);
        Some(u64::from(time.wrapping_sub(ghost as u16)) << shift)
    }

    #[inline]
    fn time(&self) -> u16 {
        (self.now >> self.shift) as u16
    }

    #[inline]
    fn locate(&mut self, hash: u64) -> Option<(&mut Bucket, u32)> {
        let hash = mix(hash);
        let at = ((hash >> 32) * self.buckets.len() as u64) >> 32;
        Some((self.buckets.get_mut(at as usize)?, u32::from(hash as u16).max(1)))
    }
}
