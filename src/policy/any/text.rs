//! The text form of a policy: `name:option=value:option=value`.

use alloc::{format, string::String, vec::Vec};
use core::{fmt, ops::RangeInclusive, str::FromStr};

use super::AnyPolicy;
use super::registry::{CATALOG, Kind};

/// A policy that [`AnyPolicy`] knows.
#[derive(Clone, Copy, Debug)]
pub struct PolicyInfo {
    /// Its name in text.
    pub name: &'static str,
    /// What it does, in a line.
    pub summary: &'static str,
    /// What may follow the name.
    pub options: &'static [OptionInfo],
    pub(super) build: fn(&Settings<'_>) -> Result<Kind, ParsePolicyError>,
}

/// An option of a policy.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct OptionInfo {
    /// Its name in text.
    pub name: &'static str,
    /// Its default, for people to read.
    pub default: &'static str,
    /// What it sets, in a line.
    pub summary: &'static str,
}

/// Text that names no policy. The message lists what would be right.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParsePolicyError(String);

impl fmt::Display for ParsePolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl core::error::Error for ParsePolicyError {}

/// The options given for one policy. Each is known to it, and appears once.
pub(super) struct Settings<'a> {
    policy: &'static str,
    pairs: Vec<(&'a str, &'a str)>,
}

impl Settings<'_> {
    pub(super) fn get<T>(
        &self,
        option: &str,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>, ParsePolicyError>
    where
        T: FromStr + PartialOrd + fmt::Display,
    {
        let Some((_, text)) = self.pairs.iter().find(|(name, _)| *name == option) else {
            return Ok(None);
        };
        text.parse().ok().filter(|value| range.contains(value)).map(Some).ok_or_else(|| {
            let (policy, low, high) = (self.policy, range.start(), range.end());
            let whole = if "1".parse::<T>().is_ok() && "0.5".parse::<T>().is_err() {
                "whole numbers"
            } else {
                "values"
            };
            ParsePolicyError(format!(
                "option {option} of {policy} takes {whole} from {low} to {high}, not {text:?}"
            ))
        })
    }
}

/// The policy that `text` names, and the text in its plain form.
pub(super) fn parse(text: &str) -> Result<(Kind, String), ParsePolicyError> {
    let text = text.to_ascii_lowercase();
    let mut parts = text.split(':').map(str::trim);
    let name = parts.next().unwrap_or_default();
    let info = CATALOG.iter().find(|info| info.name == name).ok_or_else(|| {
        ParsePolicyError(format!(
            "unknown policy {name:?}; the policies are {}",
            AnyPolicy::NAMES.join(", ")
        ))
    })?;

    let mut settings = Settings { policy: info.name, pairs: Vec::new() };
    let mut plain = String::from(info.name);
    for part in parts {
        let (option, value) = part
            .split_once('=')
            .map_or((part, ""), |(option, value)| (option.trim(), value.trim()));
        if !info.options.iter().any(|known| known.name == option) {
            let known: Vec<&str> = info.options.iter().map(|known| known.name).collect();
            let advice = if known.is_empty() {
                "it takes none".into()
            } else {
                format!("its options are {}", known.join(", "))
            };
            return Err(ParsePolicyError(format!(
                "policy {name} has no option {option:?}; {advice}"
            )));
        }
        if settings.pairs.iter().any(|(seen, _)| *seen == option) {
            return Err(ParsePolicyError(format!("option {option} of {name} is given twice")));
        }
        settings.pairs.push((option, value));
        plain.extend([":", option, "=", value]);
    }
    Ok(((info.build)(&settings)?, plain))
}

/// The text for `name` with `options`, each given as its name, its value and its default. Defaults are left out.
pub(super) fn spell(name: &str, options: &[(&str, Option<String>, Option<String>)]) -> String {
    let mut text = String::from(name);
    for (option, value, _) in options.iter().filter(|(_, value, default)| value != default) {
        text.extend(value.iter().flat_map(|value| [":", option, "=", value]));
    }
    text
}
