//! The values that only `vm`'s flags take.

use std::{fmt, ops::RangeInclusive, str::FromStr};

use anyhow::{Context, Error, Result, bail, ensure};
use clockhand_sim::internal::{MAX_PROCESSES, parse_count, parse_share};
use clockhand_sim::vm::Allocator;

const ALLOCATORS: [(&str, Allocator); 6] = [
    ("global", Allocator::Global),
    ("equal", Allocator::Equal),
    ("proportional", Allocator::Proportional),
    ("priority", Allocator::Priority),
    ("working-set", Allocator::WorkingSet),
    ("fault-frequency", Allocator::FaultFrequency { lower: 0.001, upper: 0.01 }),
];

/// An allocator in text: its name, then `:option=value` pairs, like a policy.
#[derive(Clone, Copy)]
pub(super) struct NamedAllocator(pub(super) Allocator);

impl FromStr for NamedAllocator {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim().to_ascii_lowercase();
        let mut parts = text.split(':');
        let name = parts.next().unwrap_or_default();
        let Some(&(_, mut allocator)) = ALLOCATORS.iter().find(|known| known.0 == name) else {
            bail!("the allocators are {}", ALLOCATORS.map(|known| known.0).join(", "));
        };
        for option in parts {
            let Allocator::FaultFrequency { lower, upper } = &mut allocator else {
                bail!("{name} takes no options");
            };
            match option.split_once('=') {
                Some(("lower", value)) => *lower = parse_share(value)?,
                Some(("upper", value)) => *upper = parse_share(value)?,
                _ => bail!("the options of {name} are lower and upper, as in {name}:upper=2%"),
            }
        }
        Ok(Self(allocator))
    }
}

impl fmt::Display for NamedAllocator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (ALLOCATORS.iter().find(|known| known.1 == self.0), self.0) {
            (Some((name, _)), _) => f.write_str(name),
            (None, Allocator::FaultFrequency { lower, upper }) => {
                write!(f, "fault-frequency:lower={lower}:upper={upper}")
            }
            (None, other) => write!(f, "{other:?}"),
        }
    }
}

/// A number or two with a dash between, in decimal or in hexadecimal after `0x`.
pub(super) fn range(text: &str) -> Result<RangeInclusive<u64>> {
    let number = |text: &str| match text.trim().strip_prefix("0x") {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        None => parse_count(text).ok(),
    };
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let (first, last) =
        number(first).zip(number(last)).context("give a number, or a range such as 1-8")?;
    ensure!(first <= last, "the range runs backwards");
    Ok(first..=last)
}

pub(super) fn process_counts(text: &str) -> Result<RangeInclusive<u64>> {
    let counts = range(text)?;
    ensure!(
        *counts.start() >= 1 && *counts.end() <= MAX_PROCESSES as u64,
        "a machine runs 1 to {MAX_PROCESSES} processes"
    );
    Ok(counts)
}

pub(super) fn free_pool(text: &str) -> Result<(u64, u64)> {
    let (low, high) = text.split_once(',').context("give two numbers of frames, such as 16,32")?;
    Ok((parse_count(low)?, parse_count(high)?))
}

pub(super) fn ways(text: &str) -> Result<u64> {
    if text.eq_ignore_ascii_case("full") { Ok(u64::MAX) } else { Ok(parse_count(text)?) }
}
