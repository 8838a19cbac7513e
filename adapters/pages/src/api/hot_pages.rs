//! The stored format of a list of hot pages.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};

use crate::error::{Error, Result};

const HEADER: &str = "clockhand hot pages 1, page size ";
/// Longer than any line that means something, with room for stray spaces.
const MAX_LINE: u64 = 256;

pub(super) fn save(writer: impl Write, page_size: usize, pages: &[u64]) -> io::Result<()> {
    let mut writer = BufWriter::new(writer);
    writeln!(writer, "{HEADER}{page_size}")?;
    pages.iter().try_for_each(|page| writeln!(writer, "{page}"))?;
    writer.flush()
}

/// The pages that a list covers in a file of this shape. It stops reading once it has `room` of them.
pub(super) fn load(
    reader: impl Read,
    page_size: u64,
    file_pages: u64,
    room: usize,
) -> Result<Vec<u64>> {
    let (mut reader, mut line) = (BufReader::new(reader), Vec::new());
    let (mut saved_size, mut pages) = (None, Vec::new());
    for number in 1_u64.. {
        line.clear();
        let read = reader.by_ref().take(MAX_LINE).read_until(b'\n', &mut line);
        if read.map_err(|error| Error::io("read the hot pages", error))? == 0 || pages.len() >= room
        {
            break;
        }
        let text = String::from_utf8_lossy(&line);
        let text = text.trim_start_matches('\u{feff}').trim();
        let refuse = |wanted: &str| {
            Error::invalid(format!(
                "line {number} of the hot-page list should be {wanted}, not {text:?}"
            ))
        };
        match saved_size {
            _ if line.len() as u64 == MAX_LINE => return Err(refuse("shorter")),
            _ if text.is_empty() => {}
            None => {
                let size = text
                    .strip_prefix(HEADER)
                    .and_then(|size| size.parse::<u64>().ok())
                    .filter(|size| size.is_power_of_two());
                saved_size = Some(size.ok_or_else(|| refuse(&format!("\"{HEADER}N\" in UTF-8")))?);
            }
            Some(size) => {
                let start =
                    text.parse::<u64>().map_err(|_| refuse("a page number"))?.saturating_mul(size);
                let covering = start / page_size
                    ..start.saturating_add(size).div_ceil(page_size).min(file_pages);
                pages.extend(covering.take(room));
            }
        }
    }
    saved_size.ok_or_else(|| {
        Error::invalid("the hot-page list is empty: it lacks even its first line".into())
    })?;
    Ok(pages)
}
