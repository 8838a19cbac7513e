//! What the tree asks of a buffer pool. The trait lets the benchmarks run the same tree on other pools; an engine of
//! your own would call `PagedFile` directly.

use std::ops::{Deref, DerefMut, Range};

use clockhand_pages::{Mapped, PagedFile, ReadGuard, Result, UpgradableGuard, WriteGuard};

pub(crate) trait Pool: Sync + 'static {
    type Read<'a>: Deref<Target = [u8]>;
    type Upgradable<'a>: Deref<Target = [u8]>;
    type Write<'a>: DerefMut<Target = [u8]>;
    /// A read guard on part of a page.
    type Part<'a>: Deref<Target = [u8]>;

    fn page_size(&self) -> usize;
    fn page_count(&self) -> u64;
    fn read(&self, page: u64) -> Result<Self::Read<'_>>;
    fn upgradable_read(&self, page: u64) -> Result<Self::Upgradable<'_>>;
    fn write(&self, page: u64) -> Result<Self::Write<'_>>;
    fn append(&self) -> Result<Self::Write<'_>>;

    /// Like `read`. If that takes I/O, a pool with a queue starts to load the `next` pages too.
    fn read_before(&self, page: u64, next: impl Iterator<Item = u64>) -> Result<Self::Read<'_>>;

    fn narrow(guard: Self::Read<'_>, range: Range<usize>) -> Self::Part<'_>;
    fn upgrade(guard: Self::Upgradable<'_>) -> Result<Self::Write<'_>>;
    fn page(guard: &Self::Write<'_>) -> u64;
    fn set_lsn(guard: &mut Self::Write<'_>, lsn: u64);
}

impl Pool for PagedFile {
    type Read<'a> = ReadGuard<'a>;
    type Upgradable<'a> = UpgradableGuard<'a>;
    type Write<'a> = WriteGuard<'a>;
    type Part<'a> = Mapped<ReadGuard<'a>, [u8]>;

    fn page_size(&self) -> usize {
        self.page_size()
    }

    fn page_count(&self) -> u64 {
        self.page_count()
    }

    #[inline]
    fn read(&self, page: u64) -> Result<ReadGuard<'_>> {
        self.read(page)
    }

    fn upgradable_read(&self, page: u64) -> Result<UpgradableGuard<'_>> {
        self.upgradable_read(page)
    }

    #[inline]
    fn write(&self, page: u64) -> Result<WriteGuard<'_>> {
        self.write_existing(page)
    }

    fn append(&self) -> Result<WriteGuard<'_>> {
        self.append()
    }

    fn read_before(&self, page: u64, next: impl Iterator<Item = u64>) -> Result<ReadGuard<'_>> {
        if let Some(guard) = self.read_if_cached(page) {
            return Ok(guard);
        }
        self.prefetch(next)?;
        self.read(page)
    }

    #[inline]
    fn narrow(guard: Self::Read<'_>, range: Range<usize>) -> Self::Part<'_> {
        guard.map(|bytes| &bytes[range])
    }

    fn upgrade(guard: Self::Upgradable<'_>) -> Result<Self::Write<'_>> {
        guard.upgrade()
    }

    fn page(guard: &WriteGuard<'_>) -> u64 {
        guard.page()
    }

    fn set_lsn(guard: &mut WriteGuard<'_>, lsn: u64) {
        guard.set_lsn(lsn);
    }
}
