//! Policies that weigh recency against frequency by what they remember of past accesses.

#[cfg(feature = "arc")]
mod arc;
#[cfg(feature = "car")]
mod car;
#[cfg(any(feature = "arc", feature = "car"))]
mod directory;
mod lirs;
mod lru_k;
mod w_tinylfu;

#[cfg(feature = "arc")]
pub use arc::AdaptiveReplacement;
#[cfg(feature = "car")]
pub use car::Car;
pub use lirs::Lirs;
pub use lru_k::LruK;
pub use w_tinylfu::WTinyLfu;
