//! Every text format is a choice of columns, so one decoder reads them all.

use std::{borrow::Cow, ops::Range};

use clockhand::internal::mix;

use super::fields::{Delimiter, unquote};
use super::values;
use crate::error::{Result, error, excerpt};
use crate::trace::recorder::Recorder;
use crate::trace::{Access, Format};

/// The bytes in a block of the ARC traces.
pub(super) const SECTOR: u64 = 512;

/// The page cache's header. A recording of one page size has only the first two columns.
const PAGE_COLUMNS: [&str; 3] = ["op", "key", "size"];

/// Columns are numbered from 0 here, and from 1 in messages.
pub(super) struct Layout {
    pub(super) format: Format,
    pub(super) delimiter: Delimiter,
    /// The records before the first request.
    pub(super) preamble: usize,
    /// The columns' names, if it has a header.
    pub(super) header: Vec<String>,
    /// The column of the key or the address.
    pub(super) key: usize,
    /// Further columns that tell keys apart, such as a host and a disk.
    pub(super) spaces: Vec<usize>,
    pub(super) size: Option<usize>,
    pub(super) op: Option<usize>,
    /// Whether the operation column says yes or no to a write.
    pub(super) op_is_flag: bool,
    /// Whether the keys so far were numbers, so that text among them is damage or a footer.
    pub(super) numeric: bool,
    /// A row with more fields than this has a stray delimiter, which moves its columns.
    pub(super) max_width: usize,
    /// The default for a format of addresses.
    pub(super) page_size: Option<u64>,
}

impl Layout {
    /// One key a record.
    pub(super) fn new(format: Format, delimiter: Delimiter) -> Self {
        Self {
            format,
            delimiter,
            preamble: 0,
            header: Vec::new(),
            key: 0,
            spaces: Vec::new(),
            size: None,
            op: None,
            op_is_flag: false,
            numeric: false,
            max_width: usize::MAX,
            page_size: None,
        }
    }

    /// What was concluded. A bare list of keys needs no words.
    pub(super) fn notes(
        &self,
        preamble: &[(u64, String)],
        page_size: Option<u64>,
    ) -> impl Iterator<Item = String> {
        let mut reading = format!("read as {}", self.format);
        if self.format == Format::Csv {
            let keys = self.spaces.iter().chain([&self.key]).map(|&column| ("key", column));
            let others = [("size", self.size), ("operation", self.op)];
            let others = others.into_iter().filter_map(|(role, column)| Some((role, column?)));
            for (role, column) in keys.chain(others) {
                reading += &format!(", {role} in {}", self.column_name(column));
            }
        }
        reading.extend(page_size.map(|size| format!(", in pages of {size} bytes")));

        let is_bare = matches!(self.format, Format::Plain | Format::Text);
        let titles = preamble
            .iter()
            .filter(|(_, record)| is_bare || self.delimiter.fields(record) != self.header);
        let skipped: Vec<_> = titles
            .map(|(line, record)| format!("skipped line {line}, {}, as a heading", excerpt(record)))
            .collect();
        (!is_bare || page_size.is_some()).then_some(reading).into_iter().chain(skipped)
    }

    /// Whether the header is the page cache's with sizes, and those are read.
    pub(super) fn has_page_sizes(&self) -> bool {
        self.header == PAGE_COLUMNS && self.size == Some(2)
    }

    fn column_name(&self, column: usize) -> String {
        match self.header.get(column) {
            Some(name) => format!("column {} ({})", column + 1, excerpt(name)),
            None => format!("column {}", column + 1),
        }
    }
}

pub(super) struct Decoder {
    layout: Layout,
    spans: Vec<Range<usize>>,
    /// False if the user chose the column of sizes, or none.
    finds_sizes: bool,
}

impl Decoder {
    pub(super) fn new(layout: Layout, finds_sizes: bool) -> Self {
        Self { layout, spans: Vec::new(), finds_sizes }
    }

    #[inline]
    pub(super) fn decode(&mut self, record: &str, recorder: &mut Recorder) -> Result<()> {
        let layout = &self.layout;
        if layout.format == Format::Plain
            && let Ok(key) = record.parse::<u64>()
        {
            return recorder.push(key.into());
        }
        if layout.format == Format::Lackey && is_valgrind_message(record) {
            return Ok(());
        }
        layout.delimiter.split(record, &mut self.spans);
        let row = Row { layout, record, spans: &self.spans };
        if !row.repeats_header() {
            return row.push(recorder);
        }
        let third = row.get(2).into_owned();
        match third.strip_prefix("size=") {
            Some(size) if layout.header == PAGE_COLUMNS[..2] => self.begin_sizes(size, recorder),
            _ => Ok(()),
        }
    }

    /// Follows a line such as `op,key,size=4096`, which the page cache writes when it gets a second page
    /// size. The rows before it have that size, and those after it have a third field.
    #[cold]
    fn begin_sizes(&mut self, size: &str, recorder: &mut Recorder) -> Result<()> {
        let size = values::number(size).filter(|&size| size > 0).ok_or_else(|| {
            error!("the page size {} should be a whole number from 1; mend it", excerpt(size))
        })?;
        if recorder.page_size().is_some() {
            return Err(error!(
                "the page cache recorded this, so its keys are pages and not byte addresses; leave out \
                 --page-size"
            ));
        }
        let layout = &mut self.layout;
        layout.header = PAGE_COLUMNS.map(String::from).into();
        layout.max_width = layout.max_width.max(PAGE_COLUMNS.len());
        if self.finds_sizes {
            layout.size = Some(2);
            recorder.expect_page_sizes();
            recorder.size_earlier(size)?;
            recorder.note(format!(
                "sizes begin partway, in column 3; the pages before that have {size} bytes"
            ));
        }
        Ok(())
    }
}

/// Whether a line begins like `==1234==` or `--1234--`.
pub(super) fn is_valgrind_message(line: &str) -> bool {
    ["==", "--", "**"].iter().any(|mark| {
        let inner = line.strip_prefix(mark).and_then(|rest| rest.split_once(mark));
        inner.is_some_and(|(process, _)| process.ends_with(|c: char| c.is_ascii_digit()))
    })
}

struct Row<'a> {
    layout: &'a Layout,
    record: &'a str,
    spans: &'a [Range<usize>],
}

impl<'a> Row<'a> {
    #[inline]
    fn get(&self, column: usize) -> Cow<'a, str> {
        let field = self.spans.get(column).map_or("", |span| &self.record[span.clone()]);
        if self.layout.format == Format::Text { field.trim().into() } else { unquote(field) }
    }

    /// Files that were joined, and printed pages, have their header again further down.
    #[inline]
    fn repeats_header(&self) -> bool {
        let Layout { header, numeric, .. } = self.layout;
        // A lone column of text keys may hold its own name as a key.
        (header.len() > 1 || (header.len() == 1 && *numeric))
            && header.iter().enumerate().all(|(column, name)| self.get(column) == *name)
    }

    /// Parses a column, or says what it should have held and what to do.
    #[inline]
    fn parse<T>(
        &self,
        column: usize,
        parse: impl FnOnce(&str) -> Option<T>,
        expected: &str,
        advice: &str,
    ) -> Result<T> {
        let field = self.get(column);
        (!field.is_empty()).then(|| parse(&field)).flatten().ok_or_else(|| {
            let advice = match self.layout.format {
                Format::Csv | Format::Plain | Format::Text => advice,
                Format::Lackey => "keep the program's own output apart with valgrind's --log-file",
                _ => "mend the line, or name another format with --trace-format",
            };
            let (place, record) = (self.layout.column_name(column), excerpt(self.record));
            error!("{place} of {record} should be {expected}; {advice}")
        })
    }

    #[inline]
    fn push(&self, recorder: &mut Recorder) -> Result<()> {
        let layout = self.layout;
        if (layout.max_width..self.spans.len()).any(|column| !self.get(column).is_empty()) {
            return Err(error!(
                "{} has {} fields where the header has {}; quote the field that holds a delimiter",
                excerpt(self.record),
                self.spans.len(),
                layout.max_width
            ));
        }
        let write = layout.op.map_or(Ok(false), |column| {
            let parse = if layout.op_is_flag { values::write_flag } else { values::operation };
            let advice = "mend it, or ignore the column with --op-column none";
            self.parse(column, parse, "an operation such as R, W, get or set", advice)
        })?;
        let mut size = layout.size.map_or(Ok(0), |column| {
            let advice = "mend it, or ignore the column with --size-column none";
            self.parse(column, values::number, "a size, as a whole number", advice)
        })?;
        let space = layout.spaces.iter().fold(0, |space: u64, &column| {
            mix(!space).wrapping_add(mix(values::key(&self.get(column))))
        });
        let mut key = if recorder.page_size().is_some() { self.address()? } else { self.key()? };

        if layout.format == Format::Arc {
            if size == 0 {
                return Ok(());
            }
            let bytes = key.checked_mul(SECTOR).zip(size.checked_mul(SECTOR));
            (key, size) = bytes.ok_or_else(|| {
                error!("{size} blocks from block {key} pass the last 64-bit address")
            })?;
        } else if recorder.page_size().is_none() {
            let columns = layout.spaces.iter().chain([&layout.key]);
            recorder.label(key ^ space, || {
                columns.map(|&at| self.get(at)).collect::<Vec<_>>().join(":")
            });
        }
        recorder.push_in(space, Access { key, size, write })
    }

    fn address(&self) -> Result<u64> {
        let Layout { format, key, .. } = *self.layout;
        let advice = "--page-size needs addresses in decimal, or in hexadecimal after 0x";
        match format {
            Format::Address | Format::Lackey => {
                self.parse(key, values::hexadecimal, "a hexadecimal address", advice)
            }
            _ => self.parse(key, values::number, "an address, as a whole number", advice),
        }
    }

    #[inline]
    fn key(&self) -> Result<u64> {
        let layout = self.layout;
        let field = self.get(layout.key);
        if layout.format == Format::Text {
            return Ok(values::hash(&field));
        }
        if let Some(number) = values::number(&field) {
            return Ok(number);
        }
        if values::scientific(&field).is_some() {
            return Err(error!(
                "the key {} may have lost digits, as long numbers do in a spreadsheet; export the column as text",
                excerpt(&field)
            ));
        }
        let is_plain = layout.format == Format::Plain;
        let (expected, fits) = match () {
            () if layout.numeric => ("a number like the other keys", values::is_numeric(&field)),
            () if is_plain => ("one key", !values::is_list(&field)),
            () => ("a key", true),
        };
        let advice = match () {
            () if is_plain => "mend the line, or take every line as a key with --trace-format text",
            () if field.is_empty() => "mend or remove the line",
            () => "mend the line, or accept any text by naming the column with --key-column",
        };
        self.parse(layout.key, |field| fits.then(|| values::hash(field)), expected, advice)
    }
}
