//! The names of the trace formats.

use std::{fmt, str::FromStr};

use crate::error::{Error, error, excerpt};

macro_rules! formats {
    ($($variant:ident $name:literal $summary:literal)*) => {
        /// The layout of a trace file.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Format {
            $(#[doc = concat!("`", $name, "`: ", $summary, ".")] $variant,)*
        }

        impl Format {
            /// Every format.
            pub const ALL: &'static [Self] = &[$(Self::$variant),*];

            /// Its name in text.
            pub const fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }

            /// Its layout, in a line.
            pub const fn summary(self) -> &'static str {
                match self { $(Self::$variant => $summary,)* }
            }
        }
    };
}

formats! {
    Plain "plain" "One key a line, perhaps under a title or a header"
    Text "text" "Every line that is not blank is a key, whatever it holds"
    Csv "csv" "Columns between commas, semicolons, tabs, bars or spaces"
    Arc "arc" "First block, block count and two unused numbers"
    Msr "msr" "MSR Cambridge: time, host, disk, Read or Write, byte offset, bytes, latency"
    Address "address" "l or s, then a hexadecimal byte address"
    Lackey "lackey" "The log of valgrind's lackey tool, with memory tracing on"
    OracleGeneral "oracle-general" "libCacheSim's 24-byte records of time, key, size and next access"
    U32Le "u32le" "Little-endian 32-bit keys"
    U32Be "u32be" "Big-endian 32-bit keys"
    U64Le "u64le" "Little-endian 64-bit keys"
    U64Be "u64be" "Big-endian 64-bit keys"
}

impl FromStr for Format {
    type Err = Error;

    /// Ignores letter case and hyphens. `lirs` is another name for `plain`, and `tsv` for `csv`.
    fn from_str(text: &str) -> Result<Self, Error> {
        let bare = |name: &str| name.trim().replace(['-', '_'], "").to_ascii_lowercase();
        match bare(text).as_str() {
            "lirs" => Ok(Self::Plain),
            "tsv" => Ok(Self::Csv),
            name => Self::ALL.iter().copied().find(|known| bare(known.name()) == name).ok_or_else(
                || {
                    let names: Vec<_> = Self::ALL.iter().map(|known| known.name()).collect();
                    error!("unknown format {}; the formats are {}", excerpt(text), names.join(", "))
                },
            ),
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
