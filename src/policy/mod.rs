//! Replacement policies: the [`Policy`] trait, every implementation, and [`AnyPolicy`], which picks
//! one from text.
//!
//! Each policy's documentation begins with its name in text. Settings are builder methods named like
//! the text's options: `LruK::default().k(3)` is `lru-k:k=3`. With weights, every share of the
//! capacity is a share of weight. A release changes a named policy's decisions only to follow its paper or
//! its documentation more closely; [`Auto`] may also improve.

/// Implements `try_reserve` for a policy whose per-slot state is in these fields.
macro_rules! reserves {
    ($($($field:tt).+),+) => {
        fn try_reserve(&mut self, span: usize) -> Reserved {
            $(self.$($field).+.reserve_for(span)?;)+
            Ok(())
        }
    };
}

/// Lets the registry read back what a policy's builder methods set. Each option has an `Option` of its value,
/// which is `None` where a default that is no constant applies. A builder method must clamp its value to the
/// range in the registry, so that the value's text parses.
macro_rules! settings {
    (|$policy:ident| { $($option:ident: $value:expr),+ $(,)? }) => {
        pub(in crate::policy) fn setting(&self, option: &str) -> Option<alloc::string::String> {
            let $policy = self;
            match option {
                $(stringify!($option) => $value.map(|value| alloc::format!("{value}")),)+
                _ => None,
            }
        }
    };
}

/// Implements [`Policy`] for newtypes of a policy whose hits are exclusive and that keeps no ghosts.
macro_rules! delegate_policy {
    ($($outer:ty),*) => {$(
        impl Policy for $outer {
            fn insert(&mut self, slot: Slot, slots: &mut impl Slots) {
                self.0.insert(slot, slots);
            }
            fn hit(&mut self, slot: Slot, slots: &mut impl Slots) {
                self.0.hit(slot, slots);
            }
            fn victim(&mut self, slots: &mut impl Slots) -> Option<Slot> {
                self.0.victim(slots)
            }
            fn remove(&mut self, slot: Slot, slots: &mut impl Slots) {
                self.0.remove(slot, slots);
            }
            fn try_reserve(&mut self, span: usize) -> Reserved {
                self.0.try_reserve(span)
            }
            fn clear(&mut self) {
                self.0.clear();
            }
            fn check_invariants(&self, slots: &impl Slots) -> Result<(), InvariantError> {
                self.0.check_invariants(slots)
            }
        }
    )*};
}

/// Implements `remove` and `reweigh` for a policy that keeps every entry in this `Queues` field.
macro_rules! entries_are_in {
    ($($field:ident).+) => {
        #[inline]
        fn remove(&mut self, slot: Slot, slots: &mut impl Slots) {
            self.$($field).+.remove(slot, slots);
        }

        fn reweigh(&mut self, slot: Slot, old: usize, slots: &mut impl Slots) {
            self.$($field).+.reweigh(slot, old, slots);
        }
    };
}

mod adaptive;
pub(crate) mod any;
mod auto;
mod contract;
mod counting;
mod hand;
mod queue;
mod share;

pub use adaptive::*;
pub use any::{AnyPolicy, OptionInfo, ParsePolicyError, PolicyInfo};
pub use auto::Auto;
pub use contract::{Hits, Policy};
pub use counting::*;
pub use hand::*;
pub use queue::*;

pub use crate::slots::{Slot, Slots};

/// What a policy's file needs.
mod prelude {
    pub(crate) use core::mem::take;

    pub(crate) use super::contract::{Hits, Policy, hand_over};
    pub(crate) use super::share::Share;
    pub(crate) use crate::collections::{Reserve, Reserved};
    pub(crate) use crate::invariant::{InvariantError, ensure};
    pub(crate) use crate::slots::{Exchange, Slot, Slots, check_members, take_mark};
}
