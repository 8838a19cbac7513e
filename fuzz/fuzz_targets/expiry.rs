//! Entries of a `SyncCache` expire and are refreshed by the rules, under every policy.
#![no_main]

use clockhand_models::{Dice, expiry, policies};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut dice = Dice::new(bytes);
    expiry::check(dice.pick(&policies()), dice);
});
