//! Stands in for `ring.rs` where there is no `io_uring`.

use std::sync::Arc;

use super::activity::Activity;
use super::job::Job;
use super::workers::Workers;

pub(super) enum Ring {}

impl Ring {
    pub(super) fn new(_depth: usize, _: Arc<Activity>, _: Arc<Workers>) -> Option<Self> {
        None
    }

    pub(super) fn is_working(&self) -> bool {
        match *self {}
    }

    pub(super) fn take(&self, _: &mut Vec<Box<dyn Job>>) {
        match *self {}
    }
}
