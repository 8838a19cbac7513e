//! Any operations with up to four device faults lose nothing that a flush covered, and leak no frame.
#![no_main]

use clockhand_models::{Dice, faults, policies};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut dice = Dice::new(bytes);
    faults::check(
        dice.pick(&policies()),
        dice.pick(&[false, true]),
        &faults::plan(&mut dice),
        dice,
    );
});
