//! LFU and MFU, in O(1): Shah, Mitra and Matani's list of buckets of equal count.

use crate::collections::{Column, Links, List};
use crate::policy::prelude::*;

/// `lfu`: evicts the entry with the fewest accesses since it entered, least recent first among
/// equals. Exact, and O(1).
#[derive(Clone, Debug, Default)]
pub struct Lfu(Frequency<false>);

/// `mfu`: evicts the entry with the most accesses since it entered, least recent first among
/// equals. Exact, and O(1).
#[derive(Clone, Debug, Default)]
pub struct Mfu(Frequency<true>);

delegate_policy!(Lfu, Mfu);

#[derive(Clone, Copy, Debug, Default)]
struct Bucket {
    count: u64,
    /// Least recent first.
    entries: List,
}

#[derive(Clone, Debug, Default)]
struct Frequency<const MOST: bool> {
    entry_links: Links,
    bucket_of: Column<u32>,
    buckets: Column<Bucket>,
    bucket_links: Links,
    /// The buckets that hold entries, by rising count.
    ladder: List,
    spare: List,
}

impl<const MOST: bool> Frequency<MOST> {
    /// Files `slot` in the bucket for `count`, which follows `below` or else is the lowest.
    fn file(&mut self, slot: Slot, count: u64, below: Option<u32>) {
        let next = below.map(|below| self.bucket_links.newer(below)).or(self.ladder.front());
        let bucket = next.filter(|&next| self.buckets[next].count == count).unwrap_or_else(|| {
            let bucket = self.spare_bucket();
            self.buckets[bucket].count = count;
            match below {
                Some(below) => self.bucket_links.insert_after(&mut self.ladder, below, bucket),
                None => self.bucket_links.push_front(&mut self.ladder, bucket),
            }
            bucket
        });
        self.entry_links.push_back(&mut self.buckets[bucket].entries, slot);
        self.bucket_of[slot] = bucket;
    }

    fn spare_bucket(&mut self) -> u32 {
        if let Some(bucket) = self.spare.front() {
            self.bucket_links.remove(&mut self.spare, bucket);
            return bucket;
        }
        // n different counts take n²/2 accesses, so a few buckets last a long time.
        let bucket = self.ladder.len() as u32;
        let span = (2 * self.ladder.len()).max(1024).min(self.bucket_of.len()) + 1;
        self.buckets.cover(bucket, span);
        self.bucket_links.cover(bucket, span);
        bucket
    }

    fn retire_if_empty(&mut self, bucket: u32) {
        if self.buckets[bucket].entries.is_empty() {
            self.bucket_links.remove(&mut self.ladder, bucket);
            self.bucket_links.push_front(&mut self.spare, bucket);
        }
    }

    fn unfile(&mut self, slot: Slot) -> u32 {
        let bucket = self.bucket_of[slot];
        self.entry_links.remove(&mut self.buckets[bucket].entries, slot);
        bucket
    }
}

impl<const MOST: bool> Policy for Frequency<MOST> {
    fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
        self.entry_links.cover(slot, slots.span());
        self.bucket_of.cover(slot, slots.span());
        self.file(slot, 1, None);
    }

    fn hit(&mut self, slot: Slot, _: &mut impl Slots) {
        let bucket = self.unfile(slot);
        self.file(slot, self.buckets[bucket].count + 1, Some(bucket));
        self.retire_if_empty(bucket);
    }

    fn victim(&mut self, _: &mut impl Slots) -> Option<Slot> {
        let bucket = if MOST { self.bucket_links.back(&self.ladder) } else { self.ladder.front() }?;
        self.buckets[bucket].entries.front()
    }

    fn remove(&mut self, slot: Slot, _: &mut impl Slots) {
        let bucket = self.unfile(slot);
        self.retire_if_empty(bucket);
    }

    fn try_reserve(&mut self, span: usize) -> Reserved {
        self.entry_links.reserve_for(span)?;
        self.bucket_of.reserve_for(span)?;
        self.buckets.reserve_for(span + 1)?;
        self.bucket_links.reserve_for(span + 1)
    }

    fn clear(&mut self) {
        *self = Self::default();
    }

    fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
        ensure(self.bucket_links.is_sound(&self.ladder), "the ladder's links are broken")?;
        let buckets = || self.bucket_links.iter(&self.ladder).map(|bucket| &self.buckets[bucket]);
        ensure(
            buckets().is_sorted_by(|low, high| low.count < high.count),
            "buckets are out of order",
        )?;
        let sound = |bucket: &Bucket| {
            !bucket.entries.is_empty() && self.entry_links.is_sound(&bucket.entries)
        };
        ensure(buckets().all(sound), "a bucket is empty or broken")?;
        check_members(buckets().flat_map(|bucket| self.entry_links.iter(&bucket.entries)), slots)
    }
}
