//! [`CacheMap`](crate::CacheMap)'s builder, iterators and results.

pub(crate) mod aliases;
mod builder;
pub(crate) mod cache;
pub(crate) mod cache_map;
pub(crate) mod equivalent;
mod growth;
pub(crate) mod hasher;
mod iter;
mod outcome;
mod recency;
pub(crate) mod store;
pub(crate) mod weigher;

pub use builder::Builder;
pub use iter::{IntoIter, Iter, IterMut};
pub(crate) use outcome::keep_second;
pub use outcome::{Fetched, Refused};
