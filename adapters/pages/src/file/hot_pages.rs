//! Warm starts: saving which pages are cached, and loading them again.

use std::io::{BufRead, BufReader, BufWriter, Read, Write};

use super::PagedFile;
use crate::{Error, Result};

const HEADER: &str = "clockhand hot pages 1, page size ";
/// Longer than any line that means something, with room for stray spaces.
const MAX_LINE: u64 = 256;

impl PagedFile {
    /// Writes the numbers of the file's pages that are in use, roughly hottest first.
    ///
    /// The format is text: the line `clockhand hot pages 1, page size N`, then one decimal page number a line.
    ///
    /// # Errors
    /// The writer fails.
    pub fn save_hot_pages(&self, writer: impl Write) -> Result<()> {
        let engine = self.engine();
        let mut pool = engine.pool.lock();
        pool.tenant(self.state())?;
        let pages = pool.hot_pages(&engine.frames, self.state().owner);
        drop(pool);
        let mut writer = BufWriter::new(writer);
        writeln!(writer, "{HEADER}{}", self.page_size())
            .and_then(|()| pages.iter().try_for_each(|page| writeln!(writer, "{page}")))
            .and_then(|()| writer.flush())
            .map_err(|error| Error::io("save the hot pages", error))
    }

    /// Reads a list from [`save_hot_pages`](Self::save_hot_pages), and passes it to
    /// [`will_need`](Self::will_need). The list may be stale, or from a cache with other sizes.
    ///
    /// # Errors
    /// It is not such a list, and nothing is loaded; or a read fails.
    pub fn load_hot_pages(&self, reader: impl Read) -> Result<()> {
        let (mut reader, mut line) = (BufReader::new(reader), Vec::new());
        let (room, page_size, file_pages) =
            (self.room()?, self.page_size() as u64, self.page_count());
        let (mut saved_size, mut pages) = (None, Vec::new());
        for number in 1_u64.. {
            line.clear();
            let read = reader.by_ref().take(MAX_LINE).read_until(b'\n', &mut line);
            if read.map_err(|error| Error::io("read the hot pages", error))? == 0
                || pages.len() >= room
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
                    saved_size =
                        Some(size.ok_or_else(|| refuse(&format!("\"{HEADER}N\" in UTF-8")))?);
                }
                Some(size) => {
                    let start = text
                        .parse::<u64>()
                        .map_err(|_| refuse("a page number"))?
                        .saturating_mul(size);
                    let covering = start / page_size
                        ..start.saturating_add(size).div_ceil(page_size).min(file_pages);
                    pages.extend(covering.take(room));
                }
            }
        }
        saved_size.ok_or_else(|| {
            Error::invalid("the hot-page list is empty: it lacks even its first line".into())
        })?;
        self.will_need(pages)
    }
}
