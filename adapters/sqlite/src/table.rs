//! Owns the pages, and finds them by number.
//!
//! The chains run through the pages' own headers. Page numbers are dense, so their low bits are the hash.

use crate::memory::Page;

const MIN_BUCKETS: usize = 8;

pub(crate) struct Table {
    /// A power of two of them.
    buckets: Vec<Option<Page>>,
}

impl Table {
    /// `None` if there is no memory.
    pub(crate) fn new() -> Option<Self> {
        Self::with_buckets(MIN_BUCKETS)
    }

    fn with_buckets(count: usize) -> Option<Self> {
        let mut buckets = Vec::new();
        buckets.try_reserve_exact(count).ok()?;
        buckets.resize_with(count, || None);
        Some(Self { buckets })
    }

    #[inline]
    fn bucket(&self, key: u32) -> usize {
        key as usize & (self.buckets.len() - 1)
    }

    #[inline]
    pub(crate) fn find(&mut self, key: u32) -> Option<&mut Page> {
        let bucket = self.bucket(key);
        let mut page = self.buckets.get_mut(bucket)?.as_mut()?;
        while page.key != key {
            page = page.next.as_mut()?;
        }
        Some(page)
    }

    /// Adds `page` under its key, which no other has.
    pub(crate) fn insert(&mut self, mut page: Page) -> &mut Page {
        let bucket = self.bucket(page.key);
        page.next = self.buckets[bucket].take();
        self.buckets[bucket].insert(page)
    }

    pub(crate) fn remove(&mut self, key: u32) -> Option<Page> {
        let bucket = self.bucket(key);
        let mut link = &mut self.buckets[bucket];
        while link.as_ref()?.key != key {
            link = &mut link.as_mut()?.next;
        }
        unlink(link)
    }

    /// Keeps a bucket or more for each of so many `pages`. Without memory for that, the chains just get longer.
    pub(crate) fn grow(&mut self, pages: usize) {
        if pages > self.buckets.len()
            && let Some(larger) = Self::with_buckets(self.buckets.len() * 2)
        {
            std::mem::replace(self, larger).drain(|page| _ = self.insert(page));
        }
    }

    fn drain(&mut self, mut each: impl FnMut(Page)) {
        for link in &mut self.buckets {
            std::iter::from_fn(|| unlink(link)).for_each(&mut each);
        }
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        self.drain(drop);
    }
}

/// Takes out the page that `link` leads to, and keeps the rest of the chain.
fn unlink(link: &mut Option<Page>) -> Option<Page> {
    let mut page = link.take()?;
    *link = page.next.take();
    Some(page)
}
