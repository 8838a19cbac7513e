//! What each page should hold: a pattern that follows from its number and how often it was written.

use anyhow::{Result, ensure};
use clockhand::internal::mix;

fn words(page: u64, version: u64) -> impl Iterator<Item = u64> {
    let seed = mix(mix(page) ^ version);
    (0_u64..).map(move |at| seed.wrapping_add(at))
}

pub(super) fn fill(bytes: &mut [u8], page: u64, version: u64) {
    for (chunk, word) in bytes.as_chunks_mut().0.iter_mut().zip(words(page, version)) {
        *chunk = word.to_le_bytes();
    }
}

pub(super) fn check(bytes: &[u8], page: u64, version: u64) -> Result<()> {
    let pairs = bytes.as_chunks().0.iter().zip(words(page, version));
    let difference =
        pairs.fold(0, |difference, (chunk, word)| difference | (u64::from_le_bytes(*chunk) ^ word));
    ensure!(difference == 0, "page {page} does not hold what its write number {version} put there");
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stale_misplaced_or_damaged_page_is_caught() {
        let mut bytes = [0; 64];
        fill(&mut bytes, 5, 2);
        assert!(check(&bytes, 5, 2).is_ok());
        assert!(check(&bytes, 5, 3).is_err() && check(&bytes, 6, 2).is_err());
        bytes[63] ^= 1;
        assert!(check(&bytes, 5, 2).is_err());
    }
}
