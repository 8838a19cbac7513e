//! Futures that are polled in any order, and cancelled at any point, lose no write and leak no frame.
#![no_main]

use clockhand_models::{Dice, policies, tasks};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut dice = Dice::new(bytes);
    tasks::check(dice.pick(&policies()), dice);
});
