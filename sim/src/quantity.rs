//! Numbers as people type them in flags and workloads.

use crate::error::{Result, error, excerpt};

const COUNT_UNITS: &[(&str, u64)] =
    &[("", 1), ("k", 1_000), ("m", 1_000_000), ("g", 1_000_000_000)];

const BYTE_UNITS: &[(&str, u64)] = &[
    ("", 1),
    ("b", 1),
    ("kb", 1_000),
    ("mb", 1_000_000),
    ("gb", 1_000_000_000),
    ("tb", 1_000_000_000_000),
    ("kib", 1 << 10),
    ("mib", 1 << 20),
    ("gib", 1 << 30),
    ("tib", 1 << 40),
];

const NANOSECOND_UNITS: &[(&str, u64)] =
    &[("ns", 1), ("us", 1_000), ("µs", 1_000), ("ms", 1_000_000), ("s", 1_000_000_000)];

/// A decimal number times its unit, as an exact numerator and denominator.
pub(crate) fn fraction(text: &str, units: &[(&str, u64)]) -> Option<(u128, u128)> {
    let text = text.trim().replace('_', "").to_ascii_lowercase();
    let end = text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len());
    let (number, unit) = text.split_at(end);
    let (_, scale) = units.iter().find(|(name, _)| *name == unit.trim())?;
    let (whole, decimals) = number.split_once('.').unwrap_or((number, ""));
    let digits: u64 = [whole, decimals].concat().parse().ok()?;
    let denominator = 10_u64.checked_pow(decimals.len().try_into().ok()?)?;
    Some((u128::from(digits) * u128::from(*scale), denominator.into()))
}

/// A whole number, with `k`, `m` or `g` for powers of 1,000.
pub fn parse_count(text: &str) -> Result<u64> {
    fraction(text, COUNT_UNITS)
        .filter(|(above, below)| above.is_multiple_of(*below))
        .and_then(|(above, below)| (above / below).try_into().ok())
        .ok_or_else(|| error!("{} is not a whole number such as 5000 or 1.5m", excerpt(text)))
}

/// A number of bytes, with a decimal or binary unit, rounded down.
pub fn parse_bytes(text: &str) -> Result<u64> {
    fraction(text, BYTE_UNITS)
        .and_then(|(above, below)| (above / below).try_into().ok())
        .ok_or_else(|| error!("{} is not a size such as 4096, 4KiB or 2GB", excerpt(text)))
}

/// A share from 0 to 1, or the same as a percentage.
pub fn parse_share(text: &str) -> Result<f64> {
    fraction(text, &[("", 100), ("%", 1)])
        .map(|(above, below)| above as f64 / (below * 100) as f64)
        .filter(|share| *share <= 1.0)
        .ok_or_else(|| error!("{} is not a share such as 0.2 or 20%", excerpt(text)))
}

/// A duration with its unit.
pub fn parse_nanoseconds(text: &str) -> Result<f64> {
    fraction(text, NANOSECOND_UNITS)
        .map(|(above, below)| above as f64 / below as f64)
        .ok_or_else(|| error!("{} is not a time such as 100ns, 80us or 10ms", excerpt(text)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn units_scale_exactly() {
        assert_eq!(parse_count("1.5M"), Ok(1_500_000));
        assert_eq!(parse_count("18_446_744_073_709_551_615"), Ok(u64::MAX));
        assert_eq!(parse_bytes("1.5 KiB"), Ok(1536));
        assert_eq!(parse_share("29%"), Ok(0.29));
        assert_eq!(parse_nanoseconds("0.5us"), Ok(500.0));
    }

    #[test]
    fn what_is_no_such_quantity_is_refused() {
        for text in ["", ".", "-1", "1.5", "1.2.3", "k", "20000000000000g", "1e3", "4KiB"] {
            assert!(parse_count(text).is_err(), "{text}");
        }
        assert!(parse_share("90").is_err() && parse_nanoseconds("10").is_err());
    }
}
