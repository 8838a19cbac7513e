//! The scans of a file that are being read ahead.
//!
//! A scan gets here only once it has proved itself, so random misses have nothing to record. They look at one word,
//! which says roughly where the streams are, and seldom need the lock.
//!
//! A stream reads in *windows* that double while their pages are used. When reads go in the background, the next window
//! starts as soon as the scan enters the last one, so the scan stops missing. Otherwise it starts at the miss that
//! follows the last one. A backward stream is a forward one over mirrored page numbers, here called *positions*.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use clockhand::internal::mix;
use parking_lot::Mutex;

/// Interleaved scans that one file can follow.
const STREAMS: usize = 64;
const FIRST_WINDOW: u64 = 4;
/// Pages are grouped into zones of 2 to this power, for the quick look.
const ZONE_BITS: u32 = 9;
/// All of a file's streams together keep one in this many of its frames loaded ahead, with up to three windows each.
const AHEAD_DIVISOR: usize = 4;
const WINDOWS_AHEAD: u64 = 3;
/// Above any page, with room to spare on both sides.
const MIRROR: u64 = 1 << 62;

/// How large windows may be.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bounds {
    /// The most pages in one read.
    pub(crate) window: usize,
    /// The frames that the file can use.
    pub(crate) frames: usize,
    pub(crate) in_background: bool,
}

/// The pages to read next, and the first of them that the scan will reach.
#[derive(Debug)]
pub(crate) struct Window {
    pub(crate) pages: Range<u64>,
    pub(crate) is_backward: bool,
}

#[derive(Clone, Debug)]
struct Stream {
    is_backward: bool,
    /// The positions that it has guessed since its last miss. The latest window ends them.
    guessed: Range<u64>,
    len: u64,
    /// How many of them were loaded, and how many of those have been asked for.
    loaded: u64,
    used: u64,
    /// When it last went on, by the count of windows.
    extended: u64,
}

impl Stream {
    /// Turns a page into a position, or back.
    fn mirror(&self, page: u64) -> u64 {
        if self.is_backward { MIRROR.saturating_sub(page) } else { page }
    }

    fn pages(&self, positions: Range<u64>) -> Range<u64> {
        match self.is_backward {
            true => {
                (MIRROR + 1).saturating_sub(positions.end)
                    ..(MIRROR + 1).saturating_sub(positions.start)
            }
            false => positions,
        }
    }

    /// The positions at which a request belongs to it. A window may have been cut short, or run into cached pages.
    fn reach(&self) -> Range<u64> {
        let Range { start, end } = self.guessed;
        start.max(end.saturating_sub((WINDOWS_AHEAD + 1) * self.len))..end + self.len
    }

    /// The length of the next window after a miss. Random misses land near a stream now and then, the more often the
    /// wider it is, so it grows only if its pages are used. Otherwise it shrinks, and then ends.
    fn next_len(&self) -> Option<u64> {
        if 2 * self.used >= self.loaded {
            Some((2 * self.len).max(FIRST_WINDOW))
        } else {
            Some(self.len / 2).filter(|&len| len >= FIRST_WINDOW)
        }
    }

    /// Begins again at a miss whose caller reads `span` pages itself. Those are no evidence of a good guess.
    fn restart(&mut self, at: u64, span: u64, len: u64) -> Window {
        // A scan that is slightly out of order comes back for what it has skipped.
        let start = if self.len == 0 { at } else { at.min(self.guessed.end) };
        let own = if self.is_backward { 1 } else { span };
        (self.guessed, self.len) = (if start < at { start } else { at + own }..at + len, len);
        (self.loaded, self.used) = (0, 0);
        Window { pages: self.pages(start..at + len), is_backward: self.is_backward }
    }
}

#[derive(Debug, Default)]
pub(crate) struct Streams {
    /// A bit for each zone that a stream's reach may touch.
    zones: AtomicU64,
    table: Mutex<Table>,
    /// The scans that users have begun as such. They read ahead by themselves.
    scans: AtomicUsize,
}

#[derive(Debug, Default)]
struct Table {
    /// The one that went on last is at the end.
    streams: Vec<Stream>,
    windows: u64,
}

impl Table {
    fn find(&self, page: u64) -> Option<usize> {
        self.streams.iter().rposition(|stream| stream.reach().contains(&stream.mirror(page)))
    }

    /// The longest window for one more stream beside those that are going on.
    fn limit(&self, bounds: Bounds) -> u64 {
        let running = 1 + self
            .streams
            .iter()
            .filter(|stream| self.windows - stream.extended < STREAMS as u64)
            .count();
        let windows = if bounds.in_background { WINDOWS_AHEAD as usize } else { 1 };
        bounds
            .window
            .min((bounds.frames / (AHEAD_DIVISOR * windows * running)).max(FIRST_WINDOW as usize))
            as u64
    }
}

fn zone_bit(zone: u64) -> u64 {
    1 << (mix(zone) % 64)
}

impl Streams {
    /// Counts a scan that begins, or with -1, one that ends.
    pub(crate) fn count_scan(&self, change: isize) {
        self.scans.fetch_add(change.cast_unsigned(), Relaxed);
    }

    pub(crate) fn scans(&self) -> usize {
        self.scans.load(Relaxed)
    }

    #[inline]
    pub(crate) fn may_cover(&self, page: u64) -> bool {
        let zones = self.zones.load(Relaxed);
        zones != 0 && zones & zone_bit(page >> ZONE_BITS) != 0
    }

    /// If a miss by a caller that wants `span` pages continues a stream, says what to read.
    pub(crate) fn on_miss(&self, page: u64, span: usize, bounds: Bounds) -> Option<Window> {
        let mut table = self.table.lock();
        let at = table.find(page)?;
        let mut stream = table.streams.remove(at);
        let len = stream.next_len().map(|len| len.min(table.limit(bounds)).max(span as u64));
        let window = len.map(|len| stream.restart(stream.mirror(page), span as u64, len));
        self.keep(&mut table, window.is_some().then_some(stream));
        window
    }

    /// Starts a stream at such a miss, with a window of about `len` pages.
    pub(crate) fn start(
        &self,
        page: u64,
        span: usize,
        is_backward: bool,
        len: usize,
        bounds: Bounds,
    ) -> Window {
        let mut table = self.table.lock();
        if table.streams.len() == STREAMS {
            table.streams.remove(0);
        }
        let len = (len as u64).max(FIRST_WINDOW).min(table.limit(bounds)).max(span as u64);
        let mut stream =
            Stream { is_backward, guessed: 0..0, len: 0, loaded: 0, used: 0, extended: 0 };
        let window = stream.restart(stream.mirror(page), span as u64, len);
        self.keep(&mut table, Some(stream));
        window
    }

    /// Notes that so many pages of a window were loaded on a guess.
    pub(crate) fn on_load(&self, window: &Window, pages: usize) {
        let mut table = self.table.lock();
        let last = if window.is_backward { window.pages.start } else { window.pages.end - 1 };
        table.find(last).into_iter().for_each(|at| table.streams[at].loaded += pages as u64);
    }

    /// Notes a request for a page that was loaded ahead, which `is_ready` or still loading. Says what to read next, if
    /// that can be done in the background and the scan is near the end of what it has.
    pub(crate) fn on_use(&self, page: u64, is_ready: bool, bounds: Bounds) -> Option<Window> {
        let mut table = self.table.lock();
        let at = table.find(page)?;
        let stream = &mut table.streams[at];
        let left = stream.guessed.end.checked_sub(stream.mirror(page)).filter(|&left| left > 0)?;
        stream.used += u64::from(is_ready);
        // At full length two windows are in flight, so that the device has the next when it ends one.
        let lead = if stream.len >= bounds.window as u64 { 2 * stream.len } else { stream.len };
        // Pages that were loaded and passed over show that the requests are no scan.
        let is_due = left <= lead && stream.loaded.saturating_sub(stream.used) <= lead + lead / 2;
        if !bounds.in_background || !is_due {
            return None;
        }
        let mut stream = table.streams.remove(at);
        stream.len = (2 * stream.len).min(table.limit(bounds));
        let positions = stream.guessed.end..stream.guessed.end + stream.len;
        stream.guessed.end = positions.end;
        let window = Window { pages: stream.pages(positions), is_backward: stream.is_backward };
        self.keep(&mut table, Some(stream));
        Some(window)
    }

    fn keep(&self, table: &mut Table, stream: Option<Stream>) {
        table.windows += 1;
        let extended = table.windows;
        table.streams.extend(stream.map(|stream| Stream { extended, ..stream }));
        let reaches = table.streams.iter().map(|stream| stream.pages(stream.reach()));
        let zones = reaches.flat_map(|pages| pages.start >> ZONE_BITS..=pages.end >> ZONE_BITS);
        self.zones.store(zones.map(zone_bit).fold(0, |all, bit| all | bit), Relaxed);
    }
}
