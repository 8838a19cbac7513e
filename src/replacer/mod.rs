//! A policy with the bookkeeping that every owner needs: slots, weights, pins and dirty bits.

pub(crate) mod mark;
pub(crate) mod slab;
pub(crate) mod table;
mod views;

pub use table::Victim;
