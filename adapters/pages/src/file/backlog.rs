//! A file's dirty pages in the order of their oldest changes, for a checkpoint that writes a few at a time.
//!
//! Keeping that order would cost every write, and finding it takes a pass over all dirty pages. So one pass is kept as
//! a heap, and serves many calls. Pages that have become dirty since are not in it. They nearly always have later
//! numbers, and the lowest of those is noted, so the heap is made again only when the checkpoint gets that far.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::dirty::{DirtyPage, DirtyPages};
use crate::frame::{Frames, NO_LSN};
use crate::wait::Mutex;

/// A page's oldest log sequence number, the time that it became dirty, and the page.
type Rank = Reverse<(u64, Duration, u64)>;

#[derive(Debug, Default)]
pub(crate) struct Backlog {
    heap: Mutex<BinaryHeap<Rank>>,
    /// The lowest number given to a page since the heap was made. It only decides an order, so it orders no memory.
    lowest_since: AtomicU64,
}

impl Backlog {
    #[inline]
    pub(crate) fn note_lsn(&self, lsn: u64) {
        if lsn < self.lowest_since.load(Relaxed) {
            self.lowest_since.fetch_min(lsn, Relaxed);
        }
    }

    /// Up to `most` of the dirty pages whose oldest change has a number up to `up_to`, oldest first.
    pub(crate) fn oldest(
        &self,
        dirty: &DirtyPages,
        frames: &Frames,
        up_to: u64,
        most: usize,
    ) -> Vec<u64> {
        let rank = |page, entry: &DirtyPage| Reverse((entry.oldest_lsn(frames), entry.since, page));
        let present = |page| dirty.lock().get(page).map(|entry| rank(page, entry));
        let mut heap = self.heap.lock();
        let pages = peek(&mut heap, up_to.min(self.lowest_since.load(Relaxed)), most, present);
        if pages.len() == most {
            return pages;
        }
        self.lowest_since.store(NO_LSN, Relaxed);
        *heap = dirty.filter_map(0..u64::MAX, |page, entry| Some(rank(page, entry))).into();
        peek(&mut heap, up_to, most, present)
    }
}

/// The first pages of the heap, brought up to date. They stay in it, since their writes may fail.
fn peek(
    heap: &mut BinaryHeap<Rank>,
    up_to: u64,
    most: usize,
    present: impl Fn(u64) -> Option<Rank>,
) -> Vec<u64> {
    // No page is looked up twice, so writers that keep changing the ranks cannot keep this going.
    let (mut first, mut moved) = (Vec::new(), BinaryHeap::new());
    while first.len() < most {
        let is_moved = moved.peek() > heap.peek();
        let source = if is_moved { &mut moved } else { &mut *heap };
        let Some(&rank @ Reverse((_, _, page))) = source.peek().filter(|rank| rank.0.0 <= up_to)
        else {
            break;
        };
        source.pop();
        if is_moved { first.push(rank) } else { moved.extend(present(page)) }
    }
    heap.extend(moved.into_iter().chain(first.iter().copied()));
    first.into_iter().map(|Reverse((_, _, page))| page).collect()
}
