//! Getting a latch on a page: the hit, the one miss path, and reading ahead.

mod ahead;
mod context;
mod fetch;
mod futures;
mod pacing;
mod prefetch;
mod queued;
mod reading;
mod request;
mod room;
mod scan;
mod sequences;
mod writing;

pub(crate) use context::Context;
pub(crate) use fetch::{fetch, fetch_cached, plain_hit};
pub(crate) use futures::{fetch_async, fetch_for_write_async};
pub(crate) use prefetch::{load_now, load_soon};
pub(crate) use queued::first_failure;
pub(crate) use request::Access;
pub(crate) use room::Search;
pub(crate) use scan::Scanner;
pub(crate) use writing::{append, fetch_existing_for_write, fetch_for_write, upgrade};
