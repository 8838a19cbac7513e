//! The simulator's tests, in one program so that they link once.
#![cfg(feature = "command")]

mod command;
mod damaged_files;
mod documentation;
mod floor;
mod formats;
mod page_cache;
mod page_sizes;
mod real_traces;
mod replay;
mod saved_files;
mod scores;
mod simulation;
mod support;
mod textbook;
mod vm;
mod workloads;
