//! What SQLite has done with pages that the replacer has not been told yet.
//!
//! The replacer needs to know about pins, and about hits that only raise a mark, when it is about to admit or
//! evict a page. Until then they are noted beside the page, so a run of hits never reaches the replacer, and
//! the policy decides as it would have.

use std::collections::TryReserveError;

use clockhand::Replacer;
use clockhand::policy::{Hits, Policy, Slot};

/// One page's use.
#[derive(Default)]
pub(crate) struct Usage {
    /// The truth. The replacer agrees unless `listed`.
    pinned: bool,
    /// Hits that the policy is owed. Wrapping could only make a page look colder than it is.
    hits: u32,
    /// Whether the page is in the `Backlog`. Only then may the other fields change.
    listed: bool,
}

impl Usage {
    #[inline]
    pub(crate) fn is_listed(&self) -> bool {
        self.listed
    }

    /// Returns whether this starts a use of the page.
    ///
    /// Fetching a page that is pinned is part of the use that pinned it. If it counted, the many fetches
    /// of one insertion would make any page look popular.
    #[inline]
    pub(crate) fn pin(&mut self) -> bool {
        debug_assert!(self.listed);
        !std::mem::replace(&mut self.pinned, true)
    }

    /// Pins the page, and owes the policy a hit if that starts a use.
    #[inline]
    pub(crate) fn pin_and_count(&mut self) -> bool {
        let starts = self.pin();
        self.hits = self.hits.wrapping_add(starts.into());
        starts
    }

    #[inline]
    pub(crate) fn unpin(&mut self) {
        debug_assert!(self.listed);
        self.pinned = false;
    }

    /// What the replacer is about to be told.
    pub(crate) fn take(&mut self) -> Self {
        std::mem::replace(self, Self { pinned: self.pinned, hits: 0, listed: false })
    }
}

/// The slots whose [`Usage`] is ahead of the replacer. Some may have been vacated since, but none refilled,
/// because an admission settles first.
#[derive(Default)]
pub(crate) struct Backlog(Vec<Slot>);

impl Backlog {
    /// Makes room for `pages` in an empty backlog, so that listing never allocates.
    pub(crate) fn reserve(&mut self, pages: usize) -> Result<(), TryReserveError> {
        self.0.try_reserve(pages)
    }

    /// Lets the usage of `slot` change.
    #[inline]
    pub(crate) fn list(&mut self, slot: Slot, usage: &mut Usage) {
        if !std::mem::replace(&mut usage.listed, true) {
            self.0.push(slot);
        }
    }

    /// Tells the replacer everything that `take` gives for each key. The cost is O(1) for each call of `list`.
    pub(crate) fn settle<P: Policy>(
        &mut self,
        entries: &mut Replacer<u32, P>,
        mut take: impl FnMut(u32) -> Option<Usage>,
    ) {
        let highest_mark = mark_limit(entries.policy()).map_or(0, u32::from);
        for slot in self.0.drain(..) {
            let Some(Usage { pinned, hits, .. }) = entries.get(slot).and_then(|&key| take(key))
            else {
                continue;
            };
            // A hit means that an earlier pin ended. The replacer ignores an unpin without a pin.
            if hits > 0 || !pinned {
                entries.unpin(slot);
            }
            for _ in 0..hits.min(highest_mark) {
                entries.hit(slot);
            }
            if pinned && !entries.is_pinned(slot) {
                entries.pin(slot);
            }
        }
    }
}

/// The most hits that the policy counts, if it cares only for their number. The others must be told of each
/// as it happens.
pub(crate) fn mark_limit(policy: &impl Policy) -> Option<u8> {
    match policy.hits() {
        Hits::Marked(limit) => Some(limit.get()),
        _ => None,
    }
}
