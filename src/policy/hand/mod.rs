//! Policies that sweep a hand over reference bits. None needs a lock for a hit.

mod clock;
mod clock_pro;
mod nth_chance;
mod sieve;
mod two_handed;

pub use clock::Clock;
pub use clock_pro::ClockPro;
pub use nth_chance::NthChance;
pub use sieve::Sieve;
pub use two_handed::TwoHandedClock;
