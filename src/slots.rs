//! What policies and their collections see of the entries that they order.

use crate::invariant::{InvariantError, ensure};

/// The number of an entry's place in its owner: dense, stable while the entry stays, then reused.
pub type Slot = u32;

/// What a policy may ask the owner of the slots.
///
/// A slot can be asked about from its [`insert`](crate::policy::Policy::insert) until its
/// [`remove`](crate::policy::Policy::remove) or [`evict`](crate::policy::Policy::evict) returns.
///
/// Implement it to drive a policy from a structure of your own. Methods added later will have defaults.
pub trait Slots {
    /// A bound above every slot in use. It grows geometrically, so size per-slot arrays to it.
    fn span(&self) -> usize;

    /// Whether the policy should be tracking `slot`. Any number may be asked about.
    fn is_tracked(&self, slot: Slot) -> bool;

    /// The hash of the entry's key. It may be poorly mixed: a page number, say.
    fn hash(&self, slot: Slot) -> u64;

    /// Hits counted since the mark was last set, for [marking](crate::policy::Hits::Marked) policies. Zero in a
    /// new entry. Other threads may raise it at any time, so a search must bound its own length.
    fn mark(&self, slot: Slot) -> u8;

    /// Overwrites the mark.
    fn set_mark(&mut self, slot: Slot, mark: u8);

    /// The entry's weight. The weights of all entries together fit in a `usize`.
    fn weight(&self, _slot: Slot) -> usize {
        1
    }

    /// Whether any weight may differ from 1. If not, the capacity is a number of entries.
    fn is_weighted(&self) -> bool {
        false
    }

    /// Whether the entry must be written somewhere before it can leave.
    fn is_dirty(&self, _slot: Slot) -> bool {
        false
    }

    /// Asks for a dirty entry to be written soon, so that it is clean when its turn comes. An owner may ignore
    /// it, and does during a [`hit`](crate::policy::Policy::hit).
    fn schedule_write(&mut self, _slot: Slot) {}
}

/// An owner in the middle of a `Policy::exchange`. It is not public API.
pub trait Exchange: Slots {
    /// What the owner needs to know of the entry that left.
    type Departed;

    /// Starts to fetch the entry that is likely to be the next victim.
    #[inline(always)]
    fn prefetch(&self, _slot: Slot) {}

    /// Gives `slot` to a new entry.
    fn renew(&mut self, slot: Slot, hash: u64) -> Self::Departed;
}

/// Checks that `members` are the tracked slots, each once.
pub(crate) fn check_members(
    members: impl Iterator<Item = Slot>,
    slots: &impl Slots,
) -> Result<(), InvariantError> {
    let mut seen = alloc::vec![false; slots.span()];
    for slot in members {
        ensure(slots.is_tracked(slot), "the policy tracks a slot that it should not")?;
        ensure(
            !core::mem::replace(&mut seen[slot as usize], true),
            "the policy tracks a slot twice",
        )?;
    }
    ensure(
        (0..).zip(seen).all(|(slot, seen)| seen || !slots.is_tracked(slot)),
        "the policy has lost a slot",
    )
}

/// Clears the reference bit of `slot`, and tells whether it was set.
#[inline]
pub(crate) fn take_mark(slot: Slot, slots: &mut impl Slots) -> bool {
    let referenced = slots.mark(slot) != 0;
    if referenced {
        slots.set_mark(slot, 0);
    }
    referenced
}
