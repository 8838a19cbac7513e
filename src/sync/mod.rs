//! Sharing between threads.

pub(crate) mod lanes;
