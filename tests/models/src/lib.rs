//! Random operations checked against simple models. Each model turns a string of bytes into a run, and
//! panics if the real thing disagrees. The property tests supply seeded bytes; the fuzzers search for them.

pub mod expiry;
pub mod faults;
pub mod file;
pub mod map;
pub mod tasks;
mod tripwire;
mod unruly;

use arbitrary::Unstructured;
use clockhand::policy::AnyPolicy;

/// Every policy with its defaults, and the extremes of the options.
pub fn policies() -> Vec<AnyPolicy> {
    let extremes = [
        "clock:referenced=true",
        "nth-chance:n=5:dirty=1",
        "2q:kin=0:kout=0",
        "2q:kin=1:kout=4",
        "lru-k:k=1:correlated=0:history=0",
        "lru-k:k=4:correlated=3:history=3",
        "two-handed-clock:spread=0",
        "two-handed-clock:spread=1",
        "nru:tick=1",
        "aging:bits=64:tick=2",
        "wsclock:tau=0",
        "wsclock:tau=1000",
        "lirs:history=0",
        "slru:protected=1",
    ];
    AnyPolicy::NAMES.iter().chain(&extremes).map(|text| text.parse().expect(text)).collect()
}

/// Choices read from bytes. Once they run out, every choice is the first.
#[derive(Debug)]
pub struct Dice<'a>(Unstructured<'a>);

impl<'a> Dice<'a> {
    /// Choices from `bytes`.
    pub fn new(bytes: &'a [u8]) -> Self {
        Self(Unstructured::new(bytes))
    }

    /// One of `options`.
    pub fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())].clone()
    }

    fn below(&mut self, bound: usize) -> usize {
        self.0.int_in_range(0..=bound - 1).unwrap_or(0)
    }

    fn flip(&mut self) -> bool {
        self.below(2) == 1
    }

    fn is_spent(&self) -> bool {
        self.0.is_empty()
    }
}
