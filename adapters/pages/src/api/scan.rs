//! The iterator over a range of pages.

use std::fmt;
use std::iter::FusedIterator;
use std::ops::Range;
use std::sync::Arc;

use super::guard::ReadGuard;
use super::handle::OpenFile;
use crate::error::Result;
use crate::load::Scanner;

/// Read guards on a range of pages, in order, from [`PagedFile::scan`](crate::PagedFile::scan).
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Scan<'a> {
    open: &'a Arc<OpenFile>,
    scanner: Scanner<'a>,
}

impl<'a> Scan<'a> {
    pub(super) fn new(open: &'a Arc<OpenFile>, pages: Range<u64>) -> Self {
        Self { open, scanner: Scanner::new(&open.context, &open.file, pages) }
    }
}

impl<'a> Iterator for Scan<'a> {
    type Item = Result<ReadGuard<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.scanner.next()?.map(|latch| ReadGuard::new(self.open, latch)))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (0, self.scanner.remaining().size_hint().1)
    }
}

impl FusedIterator for Scan<'_> {}

impl fmt::Debug for Scan<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Scan").field("pages", &self.scanner.remaining()).finish_non_exhaustive()
    }
}
