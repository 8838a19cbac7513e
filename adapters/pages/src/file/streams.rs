//! The sequential scans of a file that are being read ahead.
//!
//! A scan gets here only once it has proved itself, so random misses have nothing to record. They look at one word,
//! which says roughly where the streams go on, and seldom need the lock.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use clockhand::internal::mix;
use parking_lot::Mutex;

/// Interleaved scans that one file can follow.
const STREAMS: usize = 32;
const FIRST_WINDOW: usize = 4;
/// Pages are grouped into zones of 2 to this power, for the quick look.
const ZONE_BITS: u32 = 9;

#[derive(Clone, Debug)]
struct Stream {
    /// The latest window.
    window: Range<u64>,
    /// Its first pages, which the caller had asked for. They are no evidence of a good guess.
    span: usize,
    /// The other pages of that window that were loaded, and those of them that were asked for since.
    loaded: usize,
    used: usize,
}

impl Stream {
    fn new(page: u64, len: usize, span: usize) -> Self {
        Self { window: page..page + len as u64, span, loaded: 0, used: 0 }
    }

    fn len(&self) -> usize {
        (self.window.end - self.window.start) as usize
    }

    /// Where a miss continues it. A window may have been cut short, or run into pages that were already cached.
    fn reach(&self) -> Range<u64> {
        self.window.start + 1..self.window.end + self.len() as u64
    }

    /// The length of the next window. Random misses land near a stream now and then, the more often the wider it is,
    /// so it grows only if its pages are used. Otherwise it shrinks, and then ends.
    fn next_len(&self) -> Option<usize> {
        if 2 * self.used >= self.loaded {
            Some((2 * self.len()).max(FIRST_WINDOW))
        } else {
            Some(self.len() / 2).filter(|&len| len >= FIRST_WINDOW)
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Streams {
    /// A bit for each zone that a stream's window or reach may touch.
    zones: AtomicU64,
    /// The one that went on last is at the end.
    streams: Mutex<Vec<Stream>>,
}

fn zone_bit(zone: u64) -> u64 {
    1 << (mix(zone) % 64)
}

impl Streams {
    #[inline]
    fn may_cover(&self, page: u64) -> bool {
        let zones = self.zones.load(Relaxed);
        zones != 0 && zones & zone_bit(page >> ZONE_BITS) != 0
    }

    /// If a miss by a caller that wants `span` pages continues a stream, says how many to read, at most `limit`.
    #[inline]
    pub(crate) fn on_miss(
        &self,
        page: u64,
        span: usize,
        limit: impl Fn() -> usize,
    ) -> Option<usize> {
        if !self.may_cover(page) {
            return None;
        }
        let mut streams = self.streams.lock();
        let at = streams.iter().rposition(|stream| stream.reach().contains(&page))?;
        let len = streams.remove(at).next_len().map(|len| len.max(span).min(limit()));
        streams.extend(len.map(|len| Stream::new(page, len, span)));
        self.publish(&streams);
        len
    }

    /// Starts a stream at such a miss, and says how many pages to read.
    pub(crate) fn start(&self, page: u64, span: usize, limit: usize) -> usize {
        let (mut streams, len) = (self.streams.lock(), (2 * span).max(FIRST_WINDOW).min(limit));
        if streams.len() == STREAMS {
            streams.remove(0);
        }
        streams.push(Stream::new(page, len, span));
        self.publish(&streams);
        len
    }

    /// Notes how many pages were loaded ahead in the window that begins at `page`.
    pub(crate) fn on_load(&self, page: u64, pages: usize) {
        if let Some(stream) =
            self.streams.lock().iter_mut().rfind(|stream| stream.window.start == page)
        {
            stream.loaded = (pages + 1).saturating_sub(stream.span);
        }
    }

    /// Notes the first request for a page that was loaded ahead.
    pub(crate) fn on_use(&self, page: u64) {
        if self.may_cover(page) {
            for stream in self.streams.lock().iter_mut() {
                stream.used += usize::from(
                    (stream.window.start + stream.span as u64..stream.window.end).contains(&page),
                );
            }
        }
    }

    fn publish(&self, streams: &[Stream]) {
        let zones = streams
            .iter()
            .flat_map(|stream| stream.window.start >> ZONE_BITS..=stream.reach().end >> ZONE_BITS);
        self.zones.store(zones.map(zone_bit).fold(0, |all, bit| all | bit), Relaxed);
    }
}
