//! Traces: requests that are decoded once and replayed many times.

mod format;
mod key_ids;
mod options;
mod read;
mod recorder;
mod spool;

use std::{collections::HashMap, fmt, fs::File, io::Read, path::Path, sync::OnceLock};

pub use format::Format;
pub use options::TraceOptions;
use recorder::Recorder;
pub(crate) use spool::Cursor;
use spool::Spool;

use crate::error::{Result, error};

/// The requests whose memory is fetched together before they are handled: enough to keep the memory
/// system busy, and few enough to stay in the first-level cache.
const LOOKAHEAD: usize = 64;

/// An access as its source gives it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Access {
    /// Any 64-bit number.
    pub key: u64,
    /// The object's size in bytes, or 0 if it is unknown.
    pub size: u64,
    /// Whether it modifies the object.
    pub write: bool,
}

impl Access {
    /// An access of unknown size.
    pub const fn new(key: u64, write: bool) -> Self {
        Self { key, size: 0, write }
    }

    /// The same access, to an object of `size` bytes.
    #[must_use]
    pub const fn with_size(self, size: u64) -> Self {
        Self { size, ..self }
    }
}

/// A read of this key.
impl From<u64> for Access {
    fn from(key: u64) -> Self {
        Self::new(key, false)
    }
}

/// An access as a [`Trace`] replays it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// The key's index in [`Trace::keys`]. Keys are numbered from 0 in order of first use.
    pub id: u32,
    /// The object's size in bytes, or 0 if it is unknown.
    pub size: u64,
    /// Whether it modifies the object.
    pub write: bool,
}

/// What the source held after the warm-up, whether or not sampling kept it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Totals {
    pub(crate) requests: u64,
    pub(crate) writes: u64,
    pub(crate) bytes: u128,
}

/// A decoded sequence of requests, which any number of threads can replay at once.
///
/// Memory follows the distinct keys. The requests themselves, 4 bytes each and 8 with sizes, go to
/// an unnamed temporary file after the first 16 MiB.
#[derive(Default)]
pub struct Trace {
    name: String,
    notes: Vec<String>,
    spool: Spool,
    keys: Vec<u64>,
    /// The spelling of the text keys at the trace's start.
    labels: HashMap<u64, String>,
    len: u64,
    entry_size: Option<u64>,
    has_page_sizes: bool,
    sample_rate: f64,
    pub(crate) totals: Totals,
    /// The requests kept from the warm-up. No block of the spool crosses this point.
    warm_up: u64,
    /// The keys first used in the warm-up.
    pub(crate) warm_keys: usize,
    /// The sum of the kept keys' first sizes, each at least 1.
    pub(crate) first_sizes: u64,
    /// For each request, the position of its key's next one. OPT fills it in.
    pub(crate) future: OnceLock<Result<Vec<u32>>>,
}

// The hidden methods serve the command, and are not public API.
impl Trace {
    /// Reads a trace file in any [`Format`], compressed or not.
    ///
    /// # Errors
    /// The file cannot be read, is damaged, holds no requests, or could be read in several ways.
    pub fn open(path: impl AsRef<Path>, options: &TraceOptions) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        let file = File::open(path).map_err(|cause| error!("{name}: cannot open it: {cause}"))?;
        Self::read(&name, file, options)
    }

    /// Reads what [`open`](Self::open) reads, from any stream.
    ///
    /// # Errors
    /// As for `open`.
    pub fn read(name: &str, input: impl Read, options: &TraceOptions) -> Result<Self> {
        Self::record(name, options, |recorder| read::read(Box::new(input), name, options, recorder))
    }

    /// Records keys or [`Access`]es, such as those of a [`Workload`](crate::Workload).
    ///
    /// # Errors
    /// There are none, or the temporary file cannot be written.
    pub fn collect(
        name: &str,
        accesses: impl IntoIterator<Item: Into<Access>>,
        options: &TraceOptions,
    ) -> Result<Self> {
        Self::record(name, options, |recorder| {
            let mut accesses = accesses.into_iter();
            while !recorder.is_full()
                && let Some(access) = accesses.next()
            {
                recorder.push(access.into())?;
            }
            Ok(())
        })
    }

    /// Records a textbook's reference string: keys between spaces or commas, such as `A B C A`. A `*`
    /// after a key makes the access a write.
    ///
    /// # Errors
    /// There are no keys.
    pub fn from_refs(refs: &str, options: &TraceOptions) -> Result<Self> {
        Self::record("refs", options, |recorder| read::references(refs, recorder))
    }

    fn record(
        name: &str,
        options: &TraceOptions,
        source: impl FnOnce(&mut Recorder) -> Result<()>,
    ) -> Result<Self> {
        let run = || {
            let mut recorder = Recorder::new(name, options)?;
            source(&mut recorder)?;
            recorder.finish()
        };
        run().map_err(|error| error.within(name))
    }

    /// The name that it was given.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What the reader concluded from the content, for people to check: the format, the columns, and
    /// lines that it skipped.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The number of requests in the source after the warm-up.
    pub fn requests(&self) -> u64 {
        self.totals.requests
    }

    /// How many of the [`requests`](Self::requests) are writes.
    pub fn writes(&self) -> u64 {
        self.totals.writes
    }

    /// The number of distinct keys in the source: an estimate, if it was sampled.
    pub fn distinct_keys(&self) -> u64 {
        self.scale_up(self.keys.len() as u64)
    }

    /// Whether requests have sizes of their own.
    pub fn has_sizes(&self) -> bool {
        self.totals.bytes > 0
    }

    /// Whether its columns are those in which the page cache records pages with their sizes.
    #[doc(hidden)]
    pub fn has_page_sizes(&self) -> bool {
        self.has_page_sizes
    }

    /// The size of every entry, if it is known and requests have no sizes of their own.
    pub fn entry_size(&self) -> Option<u64> {
        self.entry_size.filter(|_| !self.has_sizes())
    }

    /// The bytes that would hold every key, if sizes are known: an estimate, if it was sampled.
    pub fn footprint(&self) -> Option<u64> {
        match self.entry_size() {
            Some(size) => Some(self.distinct_keys().saturating_mul(size)),
            None => self.has_sizes().then(|| self.scale_up(self.first_sizes)),
        }
    }

    /// The share of the keys that was kept: 1 without [sampling](TraceOptions::sample).
    pub fn sample_rate(&self) -> f64 {
        self.sample_rate
    }

    /// The key of each [`Request::id`]. That is the page's number for addresses, and a stable hash
    /// for text.
    #[doc(hidden)]
    pub fn keys(&self) -> &[u64] {
        &self.keys
    }

    /// The number of requests that [`replay`](Self::replay) gives, with the warm-up.
    #[doc(hidden)]
    pub fn replay_len(&self) -> u64 {
        self.len
    }

    /// How many of the first replayed requests only warm the cache. A block ends there.
    #[doc(hidden)]
    pub fn warm_up(&self) -> u64 {
        self.warm_up
    }

    /// Passes all requests to `visit`, in order, a few thousand at a time.
    ///
    /// # Errors
    /// The first that `visit` returns, or the temporary file cannot be read.
    #[doc(hidden)]
    pub fn replay<E: From<crate::Error>>(
        &self,
        mut visit: impl FnMut(&[Request]) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut cursor = self.spool.cursor();
        while let Some(block) = cursor.next_block().map_err(|error| error.within(&self.name))? {
            visit(block)?;
        }
        Ok(())
    }

    /// A place at the first request, for a reader that takes turns with others.
    pub(crate) fn cursor(&self) -> Cursor<'_> {
        self.spool.cursor()
    }

    /// The key as the source spells it, if the trace is short enough for `steps`.
    pub(crate) fn label(&self, id: u32) -> String {
        let key = self.keys[id as usize];
        self.labels.get(&key).cloned().unwrap_or_else(|| key.to_string())
    }

    /// What a count in the sample stands for in the source.
    pub(crate) fn scale_up(&self, count: u64) -> u64 {
        if self.sample_rate < 1.0 {
            (count as f64 / self.sample_rate).round() as u64
        } else {
            count
        }
    }

    /// What a capacity for the source comes to for the sample. Only 0 comes to 0.
    pub(crate) fn scale_down(&self, capacity: u64) -> u64 {
        if self.sample_rate < 1.0 {
            ((capacity as f64 * self.sample_rate).round() as u64).max(capacity.min(1))
        } else {
            capacity
        }
    }
}

impl fmt::Debug for Trace {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Trace")
            .field("name", &self.name)
            .field("requests", &self.requests())
            .field("distinct_keys", &self.distinct_keys())
            .finish_non_exhaustive()
    }
}
