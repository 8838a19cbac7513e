//! A hash table with one page for each bucket. After its checksum, a page holds keys and values in turn,
//! each ended by a zero byte.

use std::io;
use std::ops::RangeBounds;
use std::sync::Arc;

use clockhand_pages::{FileOptions, PageCache, PagedFile, device::Device};

use crate::checksum::{self, Checksums};
use crate::log::Log;

pub(crate) const PAGE: usize = 4096;
pub(crate) const BUCKETS: u64 = 64;

pub(crate) struct Store {
    file: PagedFile,
    log: Arc<Log>,
}

impl Store {
    /// Opens the store, and recovers from a crash if there was one.
    pub(crate) fn open(cache: &PageCache, data: impl Device, log: impl Device) -> io::Result<Self> {
        let log = Arc::new(Log::open(log)?);
        let file = cache.attach_with(data, FileOptions::new().log(log.clone()).codec(Checksums))?;
        file.set_len(BUCKETS * PAGE as u64)?;
        log.replay(|lsn, page, image| {
            // The stored page may be torn, so it must not be read.
            let mut guard = file.overwrite(page)?;
            guard.copy_from_slice(image);
            guard.set_lsn(lsn);
            Ok(())
        })?;
        Ok(Self { file, log })
    }

    pub(crate) fn get(&self, key: &str) -> io::Result<Option<String>> {
        let page = self.file.read(bucket(key))?;
        let found = entries(&page).find(|entry| entry[0] == key.as_bytes());
        Ok(found.map(|[_, value]| String::from_utf8_lossy(value).into_owned()))
    }

    /// Sets a key. The change is durable after the next [`commit`](Self::commit).
    pub(crate) fn put(&mut self, key: &str, value: &str) -> io::Result<()> {
        if key.is_empty() || key.contains('\0') || value.contains('\0') {
            return Err(io::Error::other(
                "a key cannot be empty, and no text may hold a zero byte",
            ));
        }
        let mut page = self.file.write(bucket(key))?;
        let mut image = vec![0; checksum::LEN];
        let others = entries(&page).filter(|entry| entry[0] != key.as_bytes());
        for text in others.flatten().chain([key, value].map(str::as_bytes)) {
            image.extend(text.iter().chain(&[0]));
        }
        if image.len() > PAGE {
            return Err(io::Error::other("the key's bucket is full"));
        }
        image.resize(PAGE, 0);
        page.copy_from_slice(&image);
        page.set_lsn(self.log.append(bucket(key), &image));
        Ok(())
    }

    /// Only the log is synced: pages go out when the cache sees fit.
    pub(crate) fn commit(&mut self) -> io::Result<()> {
        self.log.sync().map(drop)
    }

    /// Flushes some buckets, and lets replay skip the records that are no longer needed.
    pub(crate) fn checkpoint(&mut self, buckets: impl RangeBounds<u64>) -> io::Result<()> {
        self.file.flush_pages(buckets)?;
        let end = self.log.sync()?;
        self.log.start_replay_at(self.file.oldest_dirty_lsn().unwrap_or(end))
    }
}

fn bucket(key: &str) -> u64 {
    checksum::hash(key.as_bytes()) % BUCKETS
}

fn entries(page: &[u8]) -> impl Iterator<Item = [&[u8]; 2]> {
    let mut texts = page[checksum::LEN..].split(|&byte| byte == 0);
    std::iter::from_fn(move || Some([texts.next().filter(|key| !key.is_empty())?, texts.next()?]))
}
