//! The devices. They count and time what they are asked to do, and decide nothing about frames.

pub(super) mod disk;
pub(super) mod page_table;
pub(super) mod tlb;
