//! The components of one cache.

use std::sync::Arc;

use super::sequences::Sequences;
use crate::error::{Error, Result};
use crate::frame::Frames;
use crate::observe::Monitor;
use crate::pool::{PolicyFactory, Pool};
use crate::settings::Settings;
use crate::writeback::{Daemon, Writer};

/// What a request needs besides its file. Each component guards its own state, and clones share them.
#[derive(Clone)]
pub(crate) struct Context {
    pub(crate) pool: Arc<Pool>,
    pub(crate) frames: Arc<Frames>,
    pub(crate) monitor: Arc<Monitor>,
    pub(crate) writer: Arc<Writer>,
    pub(crate) daemon: Option<Arc<Daemon>>,
    pub(super) sequences: Arc<Sequences>,
}

impl Context {
    /// The components for a cache of `count` frames, which has none yet.
    pub(crate) fn new(count: usize, policy: PolicyFactory, settings: Settings) -> Result<Self> {
        let frames = Arc::new(Frames::new(count).map_err(|error| Error::allocation(count, error))?);
        let (monitor, has_daemon) = (Arc::new(Monitor::new(&settings)), settings.daemon);
        let pool = Arc::new(Pool::new(frames.clone(), count, policy, settings)?);
        let writer = Arc::new(Writer::new(pool.clone(), monitor.clone()));
        let daemon = has_daemon.then(|| Daemon::start(writer.clone()).map(Arc::new)).transpose()?;
        Ok(Self { pool, frames, monitor, writer, daemon, sequences: Arc::default() })
    }

    #[inline]
    pub(crate) fn settings(&self) -> &Settings {
        self.pool.settings()
    }
}
