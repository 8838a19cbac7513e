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
}

/// Most recently extended first.
#[derive(Debug, Default)]
pub(crate) struct Streams([Stream; STREAMS]);

impl Streams {
    /// Notes a miss, and says how many pages to read from it, at most `limit`.
    pub(crate) fn on_miss(&mut self, page: u64, limit: usize) -> usize {
        // A window may have been cut short, or run into pages that were already cached.
        let continues = |stream: &Stream| {
            stream.misses > 0 && page.abs_diff(stream.next) < stream.window as u64
        };
        let Some(at) = self.0.iter().position(continues) else {
            // Random misses take each other's place, and leave proven streams alone for as long as they can.
            let at = (0..STREAMS).rev().find(|&at| self.0[at].misses < 2).unwrap_or(STREAMS - 1);
            self.0[at] = Stream { next: page + 1, misses: 1, window: 1 };
            self.0[..=at].rotate_right(1);
            return 1;
        };
        self.0[..=at].rotate_right(1);
        let stream = &mut self.0[0];
        stream.misses = stream.misses.saturating_add(1);
        if stream.misses >= PROOF {
            stream.window = (2 * stream.window).max(FIRST_WINDOW).min(limit).max(1);
        }
        stream.next = page + stream.window as u64;
        stream.window
    }
}
