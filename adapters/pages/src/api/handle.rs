//! What the clones of one file's handle, and its guards, share.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use crate::error::{Error, Result};
use crate::file::{ALL_PAGES, File};
use crate::frame::{Exclusive, Latch, PageKey};
use crate::load::{Access, Context, fetch, fetch_for_write, first_failure, plain_hit};
use crate::reshape::{Closing, close};
use crate::wait::{Results, is_waking};
use crate::writeback::{Origin, Writer, flush};

/// Dropping it closes the file.
pub(super) struct OpenFile {
    /// The file's number again, one load nearer to a hit.
    id: u64,
    pub(super) file: Arc<File>,
    pub(super) context: Context,
}

impl OpenFile {
    pub(super) fn new(context: Context, file: Arc<File>) -> Self {
        Self { id: file.id, file, context }
    }

    #[inline(always)]
    pub(super) fn latch_shared<'a, L: Latch<'a>>(
        &'a self,
        page: u64,
        access: Access,
    ) -> Result<Option<L>> {
        if let latch @ Some(_) = plain_hit(&self.context, PageKey { file: self.id, page }) {
            return Ok(latch);
        }
        std::hint::cold_path();
        fetch(&self.context, &self.file, page, access)
    }

    #[inline]
    pub(super) fn latch_exclusive(
        &self,
        page: u64,
        access: Access,
        end: u64,
    ) -> Result<Option<Exclusive<'_>>> {
        fetch_for_write(&self.context, &self.file, page, access, end)
    }

    pub(super) fn flush(&self, pages: Range<u64>) -> Result<()> {
        flush_or_verdict(&self.context.writer, &self.file, pages)
    }

    /// A thread of the file's own does the flush, and finishes one that has begun even if the future is dropped.
    pub(super) async fn flush_async(&self) -> Result<()> {
        if self.context.daemon.is_none() {
            return self.flush(ALL_PAGES);
        }
        let (writer, file, results) =
            (self.context.writer.clone(), self.file.clone(), Results::default());
        let promise = results.promise();
        self.file.background.flusher.run(move || {
            if !promise.is_abandoned() {
                promise.deliver(catch_unwind(AssertUnwindSafe(|| {
                    flush_or_verdict(&writer, &file, ALL_PAGES)
                })));
            }
        });
        first_failure(results.gather().await)
    }

    /// The most frames that the file can hold.
    pub(super) fn room(&self) -> Result<usize> {
        self.context.pool.room_for(&self.file)
    }

    /// As many of the pages as the file can hold, in order.
    pub(super) fn sorted(&self, pages: impl IntoIterator<Item = u64>) -> Result<Vec<u64>> {
        let mut pages: Vec<u64> = pages.into_iter().take(self.room()?).collect();
        pages.sort_unstable();
        pages.dedup();
        Ok(pages)
    }
}

fn flush_or_verdict(writer: &Writer, file: &File, pages: Range<u64>) -> Result<()> {
    or_verdict(file, flush(writer, file, pages, Origin::Flush, false))
}

/// If a close gave pages up, this handle must hear why.
pub(super) fn or_verdict<T>(file: &File, outcome: Result<T>) -> Result<T> {
    match outcome {
        Err(Error::Closed) => file.reshape().verdict().unwrap_or(Ok(())).and(Err(Error::Closed)),
        outcome => outcome,
    }
}

impl Drop for OpenFile {
    fn drop(&mut self) {
        // A device that panics as it is dropped must not abort a thread that is already unwinding.
        let (context, file) = (self.context.clone(), self.file.clone());
        let finish =
            move || drop(catch_unwind(AssertUnwindSafe(|| close(&context, &file, Closing::Last))));
        // The close may need the very thread that called the waker.
        if !is_waking()
            || std::thread::Builder::new()
                .name("clockhand-close".into())
                .spawn(finish.clone())
                .is_err()
        {
            finish();
        }
    }
}

#[inline]
pub(super) fn waited<G>(guard: Option<G>) -> G {
    guard.expect("an access that waits ends in a guard or an error")
}
