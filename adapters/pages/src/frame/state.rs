//! The one atomic word that holds a frame's latch and flags.

use std::ops::BitOr;

use crate::error::Error;

/// A value of the word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct State(pub(super) u64);

impl State {
    pub(crate) const NONE: Self = Self(0);

    // The latch.

    /// The number of shared latches.
    pub(crate) const READERS: Self = Self((1 << 20) - 1);
    /// The top bit of that number. Readers stop there, so that leaked guards cannot overflow it.
    pub(crate) const CROWDED: Self = Self(1 << 19);
    pub(crate) const EXCLUSIVE: Self = Self(1 << 20);
    /// Writeback is copying the bytes. Like a shared latch, but not a pin.
    pub(crate) const COPYING: Self = Self(1 << 21);
    /// The upgradable latch: like a shared one, but there is only one, and it can turn exclusive.
    pub(crate) const UPGRADER: Self = Self(1 << 38);
    /// The exclusive latch belongs to a device read.
    pub(crate) const LOADING: Self = Self(1 << 22);

    // The page's standing. With none of these, it is in use under the policy.

    /// The frame holds no page.
    pub(crate) const VACANT: Self = Self(1 << 23);
    /// The page was evicted or read ahead. The next request clears this as it takes its latch, and tells the pool.
    pub(crate) const IDLE: Self = Self(1 << 24);
    /// Only scans have asked for the page. Any other request clears this, and tells the pool.
    pub(crate) const SCANNED: Self = Self(1 << 25);
    /// The idle page was read ahead, and nobody has asked for it yet.
    pub(crate) const AHEAD: Self = Self(1 << 32);

    // The page's bytes.

    /// The bytes must not be read or written back: a thread panicked with the exclusive latch, or `UNLOGGED`.
    pub(crate) const POISONED: Self = Self(1 << 26);
    /// The page is poisoned because it was changed without a log sequence number, in a file that requires one.
    pub(crate) const UNLOGGED: Self = Self(1 << 39);
    /// Changed since the last copy for writeback.
    pub(crate) const DIRTY: Self = Self(1 << 33);
    /// A copy is on its way to the device. The frame keeps its page until that ends.
    pub(crate) const WRITING: Self = Self(1 << 34);

    // Who is waiting.

    /// A truncation or discard waits for the frame, so new latches must ask its fence.
    pub(crate) const FENCED: Self = Self(1 << 27);
    /// A writer waits, so new readers stand back.
    pub(crate) const WRITER_WAITING: Self = Self(1 << 28);
    /// Someone has waited long, so new writers stand back.
    pub(crate) const OVERDUE: Self = Self(1 << 35);
    /// A flush waits, so no writer enters until it has its copy.
    pub(crate) const FLUSH_WAITING: Self = Self(1 << 36);
    /// A task waits for the page that was loaded for it, so the page is not evicted.
    pub(crate) const RESERVED: Self = Self(1 << 37);
    /// The pool found the frame pinned, so the last guard must tell the pool.
    pub(crate) const PARKED: Self = Self(1 << 29);
    /// Someone sleeps on this word, so whoever changes it must wake them.
    pub(crate) const SLEEPERS: Self = Self(1 << 30);

    pub(crate) const PINNED: Self = Self::READERS.or(Self::UPGRADER).or(Self::EXCLUSIVE);
    /// The bits that only latches change.
    pub(super) const LATCHES: Self = Self::PINNED.or(Self::COPYING).or(Self::LOADING);
    /// The frame cannot go to a pool, even as a victim.
    pub(crate) const STUCK: Self = Self::PINNED.or(Self::POISONED).or(Self::RESERVED);
    /// The page differs from the device.
    pub(crate) const UNWRITTEN: Self = Self::DIRTY.or(Self::WRITING);
    /// The flags that belong to a page, and go with it.
    pub(crate) const RESET: Self = Self(!0).without(Self::LATCHES.or(Self::SLEEPERS));

    pub(crate) const fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(crate) const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// These flags if `condition` holds, and otherwise none.
    #[inline]
    pub(crate) const fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::NONE }
    }

    /// Whether any of `flags` is set.
    #[inline]
    pub(crate) const fn has(self, flags: Self) -> bool {
        self.0 & flags.0 != 0
    }

    /// The error for a page that is poisoned.
    pub(crate) fn poison_error(self, page: u64) -> Error {
        if self.has(Self::UNLOGGED) { Error::Unlogged { page } } else { Error::Poisoned { page } }
    }
}

impl BitOr for State {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        self.or(other)
    }
}
