//! Policies that keep entries in plain queues.

mod fifo;
mod lru;
mod mru;
mod random;
mod s3_fifo;
mod slru;
mod two_q;

pub use fifo::Fifo;
pub use lru::Lru;
pub use mru::Mru;
pub use random::Random;
pub use s3_fifo::S3Fifo;
pub use slru::Slru;
pub use two_q::TwoQ;
