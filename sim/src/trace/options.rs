//! How to read a trace, and which part of it to keep.

use super::Format;

/// How to read a [`Trace`](super::Trace). The default recognises the format and keeps everything.
///
/// A column is given by its name in the header, or by its number from 1.
///
/// ```
/// let mut options = clockhand_sim::TraceOptions::default();
/// options.key_columns = vec!["url".into()];
/// options.limit = Some(1_000_000);
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TraceOptions {
    /// The format, in place of the one that the content shows.
    pub format: Option<Format>,
    /// The columns that together make the key.
    pub key_columns: Vec<String>,
    /// The column of sizes in bytes, or `none`.
    pub size_column: Option<String>,
    /// The column that tells reads from writes, or `none`.
    pub op_column: Option<String>,
    /// Takes keys as byte addresses, and each access as a request for every page that it touches.
    /// With several key columns, the last is the address.
    pub page_size: Option<u64>,
    /// The size of every entry of a trace that has no sizes, so that capacities can be in bytes.
    pub entry_size: Option<u64>,
    /// The number of first requests that fill the cache and are not counted.
    pub warm_up: u64,
    /// Stops after this many requests, with the warm-up.
    pub limit: Option<u64>,
    /// Keeps this share of the keys, chosen by hash, with all their requests. Simulations shrink the
    /// cache to match and report estimates for the whole trace (Waldspurger et al.'s SHARDS).
    pub sample: Option<f64>,
}
