//! Recognising sequential reads from a file's misses.

/// Interleaved scans that one file can follow.
const STREAMS: usize = 4;
/// Misses in a row before reading ahead. Fewer would fire on B-tree neighbours.
const PROOF: u32 = 3;
const FIRST_WINDOW: usize = 4;

#[derive(Clone, Copy, Debug, Default)]
struct Stream {
    /// The page after the last window.
    next: u64,
    misses: u32,
    window: usize,
    /// The pages of that window that were loaded after its first, and those of them that were asked for since.
    loaded: usize,
    used: usize,
}

impl Stream {
    /// A window may have been cut short, or run into pages that were already cached.
    fn continues_at(&self, page: u64) -> bool {
        page.abs_diff(self.next) < self.window as u64
    }

    /// The window for one more miss. Random misses land near a stream now and then, the more often the wider it is,
    /// so it grows only if its pages are used. Otherwise it shrinks until it needs proof again.
    fn advance(&mut self) -> usize {
        self.misses = self.misses.saturating_add(1);
        if 2 * self.used < self.loaded {
            if self.window / 2 >= FIRST_WINDOW {
                return self.window / 2;
            }
            self.misses = 1;
        }
        if self.misses >= PROOF { (2 * self.window).max(FIRST_WINDOW) } else { 1 }
    }
}

/// Most recently extended first.
#[derive(Debug, Default)]
pub(crate) struct Streams([Stream; STREAMS]);

impl Streams {
    /// Notes a miss by a caller that wants `span` pages, and says how many to read from it, at most `limit`.
    pub(crate) fn on_miss(&mut self, page: u64, span: usize, limit: usize) -> usize {
        let known = self.0.iter().position(|stream| stream.continues_at(page));
        // Random misses take each other's place, and leave proven streams alone for as long as they can.
        let unproven = || self.0.iter().rposition(|stream| stream.misses < 2);
        let at = known.or_else(unproven).unwrap_or(STREAMS - 1);
        let mut stream = known.map_or_else(Stream::default, |at| self.0[at]);
        let window = stream.advance().max(span).min(limit);
        self.0[..=at].rotate_right(1);
        self.0[0] = Stream { next: page + window as u64, window, loaded: 0, used: 0, ..stream };
        window
    }

    /// Notes how many pages after its first the latest window got frames for.
    pub(crate) fn on_load(&mut self, pages: usize) {
        self.0[0].loaded = pages;
    }

    /// Notes the first request for a page that was loaded ahead.
    pub(crate) fn on_use(&mut self, page: u64) {
        for stream in &mut self.0 {
            stream.used +=
                usize::from((stream.next - stream.window as u64..stream.next).contains(&page));
        }
    }
}
