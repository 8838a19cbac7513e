pub use super::S3Fifo as Auto;
