//! SQLite on this cache, checked against SQLite on its own.

mod memory;
mod misses;
mod no_memory;
mod same_rows;
mod script;
mod skewed;
mod support;
mod trace;
