//! The page cache's tests, in one program so that they link once. No test depends on how fast a thread
//! runs: races are staged with a device that can hold its calls.
#![cfg(not(loom))]

mod bad_policies;
mod batches;
mod changed_policies;
mod checkpoints;
mod engine_calls;
mod failed_io;
mod full_cache;
mod hangs;
mod isolation;
mod killed_process;
mod lost_updates;
mod many_frames;
mod misuse;
mod operating_system;
mod page_sizes;
mod queues;
mod read_ahead;
mod reporting;
mod scans;
mod scattered_writes;
mod starvation;
mod support;
mod tasks;
mod unfair_sharing;
mod unlogged_writes;
mod wasted_io;
