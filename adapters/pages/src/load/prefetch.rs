//! Loading pages that nobody has asked for yet.

use super::context::Context;
use super::reading::{AHEAD, Load, confirm_ahead, is_worth_loading, window_limit};
use super::room::{Remedy, Search};
use crate::error::{Error, Result};
use crate::file::File;
use crate::pool::Claim;
use crate::writeback::neighbours;

/// Loads those of the sorted `pages` that are missing, neighbours in one call. It stops when it would have to wait for
/// a frame.
pub(crate) fn prefetch(context: &Context, file: &File, mut pages: &[u64]) -> Result<()> {
    let mut search = Search::default();
    while let Some(&page) = pages.first() {
        let backend = file.backend.enter().ok_or(Error::Closed)?;
        let claim =
            is_worth_loading(context, file, page).then(|| context.pool.claim(file, page, AHEAD));
        let first = match claim {
            Some(Claim::Frame(latch)) => confirm_ahead(context, file, page, latch),
            Some(Claim::Present(_)) | None => None,
            Some(Claim::Short(shortage)) => {
                drop(backend);
                match search.resolve(context, shortage, false)? {
                    Remedy::Retry => continue,
                    _ => break,
                }
            }
        };
        let mut taken = 1;
        if let Some(first) = first {
            let mut load = Load::new(context, file, backend, page, first);
            taken += load.extend(neighbours(pages, window_limit(context, file)));
            context.pool.release(load.run()?);
        }
        pages = &pages[taken..];
    }
    Ok(())
}
