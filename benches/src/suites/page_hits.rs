use std::hint::black_box;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use clockhand_pages::PageCache;
use page_db::{BufferPool, PageFileOptions, PageId};

use super::io::{PAGE, ScratchFile};
use crate::keys::Pattern;
use crate::{Cell, Hasher, Ratio, Suite, thread_count, threaded};

const PAGES: usize = (128 << 20) / PAGE;

const RATIOS: &[Ratio] = &[
    Ratio { ours: "PageCache", against: &["pread"] },
    Ratio { ours: "PageCache", against: &["page-db", "quick_cache"] },
    Ratio { ours: "PageCache", against: &["mmap"] },
];

/// Each contender gets a page and reads one byte of it, at a place that varies from page to page.
fn cell(threads: usize, pattern: Pattern) -> Cell {
    Cell::new(thread_count(threads), move || {
        let (scratch, pages) = (ScratchFile::new(PAGES), pattern.ranks(PAGES));
        macro_rules! timed {
            (|$page:ident, $at:ident| $byte:expr) => {{
                let pages = pages.clone();
                let mut run = threaded(threads, move |position| {
                    let $page = *pages.at(position);
                    let $at = $page as usize * 64 % (PAGE - 64);
                    black_box($byte);
                });
                run(16 * PAGES as u64);
                run
            }};
        }

        let ours =
            PageCache::builder().frames(PAGES).build().unwrap().attach(scratch.device()).unwrap();
        let file = scratch.open();
        // SAFETY: nothing writes the scratch file.
        let map = unsafe { memmap2::Mmap::map(&file) }.unwrap();
        // Twice the room, since it divides its capacity between shards.
        let lifecycle = quick_cache::sync::DefaultLifecycle::default();
        let quick = quick_cache::sync::Cache::with(
            PAGES,
            2 * PAGES as u64,
            quick_cache::UnitWeighter,
            Hasher::default(),
            lifecycle,
        );
        let pool_file = ScratchFile::new(0);
        let pool = BufferPool::new(
            PageFileOptions::new().direct_io(false).open(&pool_file.0).unwrap(),
            PAGES,
        );
        for page in 0..PAGES as u64 {
            quick.insert(page, Arc::new([1_u8; PAGE]));
            pool.new_page(PageId::new(page)).unwrap().write().payload_mut().fill(1);
        }
        vec![
            ("PageCache", timed!(|page, at| ours.read(page).unwrap()[at])),
            (
                "pread",
                timed!(|page, at| BUFFER.with_borrow_mut(|buffer| file
                    .read_exact_at(buffer, page * PAGE as u64)
                    .map(|()| buffer[at])
                    .unwrap())),
            ),
            (
                "page-db",
                timed!(|page, at| pool.fetch(PageId::new(page)).unwrap().read().payload()[at]),
            ),
            ("quick_cache", timed!(|page, at| quick.get(&page).unwrap()[at])),
            ("mmap", timed!(|page, at| map[page as usize * PAGE + at])),
        ]
    })
}

thread_local!(static BUFFER: std::cell::RefCell<[u8; PAGE]> = const { std::cell::RefCell::new([0; PAGE]) });

pub(super) fn main() -> Suite {
    Suite {
        name: "page-hit",
        cells: [1, 2, 8].map(|threads| cell(threads, Pattern::Hits)).into(),
        ratios: RATIOS,
    }
}

pub(super) fn hot_page() -> Suite {
    Suite {
        name: "hot-page",
        cells: [1, 2, 8].map(|threads| cell(threads, Pattern::Hot)).into(),
        ratios: RATIOS,
    }
}
