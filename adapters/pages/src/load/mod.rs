//! Getting a latch on a page: the hit, the one miss path, and reading ahead.

mod context;
mod fetch;
mod prefetch;
mod reading;
mod request;
mod room;
mod sequences;

pub(crate) use context::Context;
pub(crate) use fetch::{fetch, fetch_for_write, plain_hit};
pub(crate) use prefetch::prefetch;
pub(crate) use request::Access;
pub(crate) use room::Search;
