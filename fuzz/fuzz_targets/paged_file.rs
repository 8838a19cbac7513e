//! Cached files equal byte vectors under any operations, policy and cache size.
#![no_main]

use clockhand_models::{Dice, file, policies};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut dice = Dice::new(bytes);
    file::check(dice.pick(&policies()), file::Backend::Memory, dice);
});
