//! redb on the page cache, checked against a model and against stock redb.

mod contract;
mod crashes;
mod interchange;
mod locking;
mod support;
