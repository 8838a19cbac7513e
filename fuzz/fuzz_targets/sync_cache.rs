//! `SyncCache` keeps its rules under every policy, with pins, weights, resizes and panics.
#![no_main]

use clockhand_models::{Dice, map, policies};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut dice = Dice::new(bytes);
    map::check_sync(dice.pick(&policies()), dice);
});
