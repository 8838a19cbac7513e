//! Any text is refused with a printable message, or names a policy that prints back and keeps the rules.
#![no_main]

use clockhand::policy::AnyPolicy;
use clockhand_models::{Dice, map};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (text, operations) =
        bytes.split_at(bytes.iter().position(|&byte| byte == b'\n').unwrap_or(bytes.len()));
    let text = String::from_utf8_lossy(text);
    match text.parse::<AnyPolicy>() {
        Ok(policy) => {
            let plain: String = text.split_whitespace().collect();
            assert_eq!(policy.to_string(), plain.to_ascii_lowercase());
            assert_eq!(
                policy.to_string().parse::<AnyPolicy>().unwrap().to_string(),
                policy.to_string()
            );
            map::check_map(policy, Dice::new(operations));
        }
        Err(error) => assert!(!error.to_string().contains(char::is_control)),
    }
});
