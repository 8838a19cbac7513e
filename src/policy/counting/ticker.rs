//! A timer interrupt in virtual time.

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Ticker {
    /// Accesses between ticks. By default one for each entry held, so that a tick that visits every
    /// entry costs O(1) an access.
    period: Option<u64>,
    elapsed: u64,
}

impl Ticker {
    pub(super) fn every(accesses: u64) -> Self {
        Self { period: Some(accesses.max(1)), elapsed: 0 }
    }

    pub(super) fn period(self) -> Option<u64> {
        self.period
    }

    pub(super) fn restarted(self) -> Self {
        Self { elapsed: 0, ..self }
    }

    /// Counts an access, and tells whether a tick follows it.
    #[inline]
    pub(super) fn advance(&mut self, entries: usize) -> bool {
        self.elapsed += 1;
        let due = self.elapsed >= self.period.unwrap_or(entries as u64);
        if due {
            self.elapsed = 0;
        }
        due
    }
}
