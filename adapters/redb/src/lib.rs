#![doc = include_str!("../README.md")]
#![warn(clippy::unwrap_used)]

mod backend;
mod claim;

pub use backend::Backend;
