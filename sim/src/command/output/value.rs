//! A cell of results, as people and as programs read it.

use super::printable;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Value {
    /// Does not apply: blank in a table and CSV, and `null` in JSON.
    Empty,
    Text(String),
    Flag(bool),
    Count(u64),
    Bytes(u64),
    /// From 0 to 1. A table shows a percentage.
    Ratio(f64),
    /// A difference of ratios. A table shows percentage points.
    Points(f64),
    Real(f64),
    Nanoseconds(f64),
}

impl Value {
    pub(crate) fn text(text: impl ToString) -> Self {
        Self::Text(text.to_string())
    }

    /// `kind(value)`, or `Empty`.
    pub(crate) fn maybe<T>(value: Option<T>, kind: fn(T) -> Self) -> Self {
        value.map_or(Self::Empty, kind)
    }

    /// For people.
    pub(crate) fn display(&self) -> String {
        match *self {
            Self::Empty | Self::Flag(false) => String::new(),
            Self::Flag(true) => "yes".into(),
            Self::Text(ref text) => printable(text),
            Self::Count(count) => grouped(count),
            Self::Bytes(bytes) => {
                scaled(bytes as f64, 1024.0, &["B", "KiB", "MiB", "GiB", "TiB", "PiB"], 4)
            }
            Self::Ratio(ratio) => format!("{:.2}%", 100.0 * ratio),
            Self::Points(0.0) => "0".into(),
            Self::Points(difference) => format!("{:+.2}", 100.0 * difference),
            Self::Real(real) => format!("{real:.2}"),
            Self::Nanoseconds(time) => scaled(time, 1000.0, &["ns", "µs", "ms", "s"], 5),
        }
    }

    /// For programs: a number in a form that CSV and JSON share, or `None` for anything else.
    pub(super) fn literal(&self) -> Option<String> {
        match *self {
            Self::Empty | Self::Text(_) => None,
            Self::Flag(flag) => Some(flag.to_string()),
            Self::Count(count) | Self::Bytes(count) => Some(count.to_string()),
            Self::Ratio(real) | Self::Points(real) | Self::Real(real) | Self::Nanoseconds(real) => {
                real.is_finite().then(|| trimmed(real, 9))
            }
        }
    }
}

fn grouped(count: u64) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

/// `value` in the largest of `units` that keeps it at 1 or more, to so many significant `digits`.
pub(super) fn scaled(mut value: f64, step: f64, units: &[&str], digits: usize) -> String {
    let mut unit = 0;
    while value >= step && unit + 1 < units.len() {
        (value, unit) = (value / step, unit + 1);
    }
    let whole = value.max(1.0).log10() as usize + 1;
    format!("{} {}", trimmed(value, digits.saturating_sub(whole)), units[unit])
}

/// At most so many `decimals`, with no zeros at the end.
pub(super) fn trimmed(value: f64, decimals: usize) -> String {
    let text = format!("{value:.decimals$}");
    if decimals == 0 { text } else { text.trim_end_matches('0').trim_end_matches('.').into() }
}
