//! The one atomic word that holds a frame's latch and flags.

use std::ops::BitOr;

/// A value of the word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct State(pub(super) u32);

impl State {
    pub(crate) const NONE: Self = Self(0);
    /// The number of shared latches.
    pub(crate) const READERS: Self = Self((1 << 20) - 1);
    /// The top bit of that number. Readers stop there, so that leaked guards cannot overflow it.
    pub(crate) const CROWDED: Self = Self(1 << 19);
    pub(crate) const EXCLUSIVE: Self = Self(1 << 20);
    /// Writeback is copying the bytes. Like a shared latch, but not a pin.
    pub(crate) const COPYING: Self = Self(1 << 21);
    /// The exclusive latch belongs to a device read.
    pub(crate) const LOADING: Self = Self(1 << 22);
    /// Changed since the last copy for writeback.
    pub(crate) const DIRTY: Self = Self(1 << 23);
    /// A copy is on its way to the device. The frame keeps its page until that ends.
    pub(crate) const WRITING: Self = Self(1 << 24);
    /// A thread panicked with the exclusive latch.
    pub(crate) const POISONED: Self = Self(1 << 25);
    /// Not in use: only the holder of the pool lock may latch it.
    pub(crate) const IDLE: Self = Self(1 << 26);
    /// The pool found it pinned, so the last guard must tell the pool.
    pub(crate) const PARKED: Self = Self(1 << 27);
    /// A truncation or discard is waiting for it: no new latches.
    pub(crate) const FENCED: Self = Self(1 << 28);
    /// A flush is waiting for it: no new exclusive latches.
    pub(crate) const FLUSH_WAITING: Self = Self(1 << 29);
    /// A writer is waiting for it: no new readers, except those that already hold a guard.
    pub(crate) const WRITER_WAITING: Self = Self(1 << 30);
    /// Someone sleeps on this word, so whoever changes it must wake them.
    pub(crate) const SLEEPERS: Self = Self(1 << 31);

    pub(crate) const PINNED: Self = Self::READERS.or(Self::EXCLUSIVE);
    /// The frame cannot go to a pool, even as a victim.
    pub(crate) const STUCK: Self = Self::PINNED.or(Self::POISONED);
    /// The page differs from the device.
    pub(crate) const UNWRITTEN: Self = Self::DIRTY.or(Self::WRITING);
    /// The flags that belong to a page, and go with it.
    pub(crate) const RESET: Self =
        Self(!0).without(Self::PINNED.or(Self::COPYING).or(Self::LOADING).or(Self::SLEEPERS));

    pub(crate) const fn or(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(crate) const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// Whether any of `flags` is set.
    #[inline]
    pub(crate) const fn has(self, flags: Self) -> bool {
        self.0 & flags.0 != 0
    }
}

impl BitOr for State {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        self.or(other)
    }
}
