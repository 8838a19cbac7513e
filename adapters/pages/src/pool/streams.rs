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
    /// When that was read.
    extended: u64,
    misses: u32,
    window: usize,
    /// The pages of that window that were loaded after its first, and those of them that were asked for since.
    loaded: usize,
    used: usize,
}

impl Stream {
    /// A window may have been cut short, or run into pages that were already cached.
    #[inline]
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

#[derive(Debug, Default)]
pub(crate) struct Streams {
    streams: [Stream; STREAMS],
    /// The file's misses so far.
    now: u64,
}

impl Streams {
    /// Notes a miss by a caller that wants `span` pages, and says how many to read from it, at most `limit`.
    #[inline(always)]
    pub(crate) fn on_miss(&mut self, page: u64, span: usize, limit: impl Fn() -> usize) -> usize {
        self.now += 1;
        let (stream, wanted) = match self.continued_at(page) {
            Some(at) => {
                let wanted = self.streams[at].advance();
                (&mut self.streams[at], wanted.max(span))
            }
            None => {
                let stream = &mut self.streams[self.least_proven()];
                stream.misses = 1;
                (stream, span)
            }
        };
        let window = if wanted > 1 { wanted.min(limit()) } else { 1 };
        let (next, extended) = (page + window as u64, self.now);
        *stream = Stream { next, extended, window, loaded: 0, used: 0, ..*stream };
        window
    }

    /// The latest of the streams that go on at `page`. This and `least_proven` are plain loops, which compile to
    /// fewer instructions than `max_by_key` and `min_by_key`.
    #[inline(always)]
    fn continued_at(&self, page: u64) -> Option<usize> {
        let mut latest = (None, 0);
        for (at, stream) in self.streams.iter().enumerate() {
            if stream.continues_at(page) && stream.extended > latest.1 {
                latest = (Some(at), stream.extended);
            }
        }
        latest.0
    }

    /// Random misses take each other's place, and leave proven streams alone for as long as they can.
    #[inline(always)]
    fn least_proven(&self) -> usize {
        let mut least = (0, u64::MAX);
        for (at, stream) in self.streams.iter().enumerate() {
            let worth = u64::from(stream.misses >= 2) << 63 | stream.extended;
            if worth < least.1 {
                least = (at, worth);
            }
        }
        least.0
    }

    /// Notes how many pages after its first the latest window got frames for.
    pub(crate) fn on_load(&mut self, pages: usize) {
        if let Some(stream) = self.streams.iter_mut().find(|stream| stream.extended == self.now) {
            stream.loaded = pages;
        }
    }

    /// Notes the first request for a page that was loaded ahead.
    pub(crate) fn on_use(&mut self, page: u64) {
        for stream in &mut self.streams {
            stream.used +=
                usize::from((stream.next - stream.window as u64..stream.next).contains(&page));
        }
    }
}
