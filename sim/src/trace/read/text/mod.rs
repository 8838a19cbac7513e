//! Text formats. The first records decide on a layout, which then decodes every record.

mod columns;
mod detect;
mod fields;
mod layout;
mod lines;
mod table;
mod values;

use std::ops::ControlFlow;

use layout::Decoder;
use lines::Line;

use super::Input;
use crate::error::Result;
use crate::trace::recorder::Recorder;
use crate::trace::{Access, Format, TraceOptions};

/// The records, and their bytes, from which the layout is judged.
const HEAD_RECORDS: usize = 1000;
const HEAD_BYTES: usize = 1 << 20;

/// The most lines of title and header.
const MAX_PREAMBLE: usize = 30;

/// Bounds on the comments that are kept as possible headers.
const COMMENTS_KEPT: usize = 8;
const HEADER_CHARS: usize = 4096;

/// The start of a file.
#[derive(Default)]
struct Head {
    /// The last comments before the records get going, where some files keep their header. Each has
    /// the number of records before it.
    comments: Vec<(usize, String)>,
    /// Each with its line number.
    records: Vec<(u64, String)>,
    bytes: usize,
}

impl Head {
    fn add(&mut self, number: u64, line: Line<'_>) {
        match line {
            Line::Record(record) => {
                self.bytes += record.len();
                self.records.push((number, record.into()));
            }
            Line::Comment(comment) if self.records.len() < MAX_PREAMBLE => {
                let place = self.records.len();
                // Of a long run of comments, only the last few can be the header.
                if self.comments.iter().filter(|comment| comment.0 == place).count()
                    == COMMENTS_KEPT
                {
                    self.comments.remove(self.comments.len() - COMMENTS_KEPT);
                }
                self.comments.push((place, comment.chars().take(HEADER_CHARS).collect()));
            }
            Line::Comment(_) => {}
        }
    }

    /// Whether `line` is where a recording of the page cache gains its column of sizes. The layout must be
    /// judged from the rows before it alone.
    fn ends_before(&self, line: Line<'_>) -> bool {
        matches!(line, Line::Record(record) if record.starts_with("op,key,size="))
            && self.records.iter().any(|(_, record)| record == "op,key")
    }

    /// Chooses the layout, and decodes the records so far.
    fn start(
        &self,
        name: &str,
        options: &TraceOptions,
        recorder: &mut Recorder,
    ) -> Result<Decoder> {
        let layout = detect::layout(self, name, options)?;
        recorder.default_page_size(layout.page_size);
        let (preamble, records) = self.records.split_at(layout.preamble);
        layout.notes(preamble, recorder.page_size()).for_each(|note| recorder.note(note));
        // Other programs write byte addresses under the same header, so --page-size cannot be refused.
        match (layout.has_page_sizes(), recorder.page_size()) {
            (true, None) => recorder.expect_page_sizes(),
            (true, Some(_)) => recorder.note(
                "--page-size takes the keys as byte addresses; if the page cache recorded this trace, \
                 they are pages and the results are wrong, so leave it out"
                    .into(),
            ),
            (false, _) => {}
        }
        let mut decoder = Decoder::new(layout, options.size_column.is_none());
        for (number, record) in records {
            if !recorder.is_full() {
                decoder.decode(record, recorder).map_err(|error| error.at_line(*number))?;
            }
        }
        Ok(decoder)
    }
}

pub(super) fn read(
    input: Input<'_>,
    name: &str,
    options: &TraceOptions,
    recorder: &mut Recorder,
) -> Result<()> {
    let mut head = Head::default();
    let mut decoder: Option<Decoder> = None;
    // The first line and the number of comments that could be data, such as `#tag` or a spreadsheet's `#N/A`.
    let mut doubtful: Option<(u64, u64)> = None;
    lines::each(input, options.format == Some(Format::Text), |number, line| {
        if matches!(line, Line::Comment(text) if text.starts_with(char::is_alphanumeric)) {
            doubtful.get_or_insert((number, 0)).1 += 1;
        }
        if decoder.is_none() && head.ends_before(line) {
            decoder = Some(head.start(name, options, recorder)?);
        }
        match (&mut decoder, line) {
            (Some(decoder), Line::Record(record)) => {
                decoder.decode(record, recorder).map_err(|error| error.at_line(number))?;
            }
            (Some(_), Line::Comment(_)) => {}
            (None, line) => {
                head.add(number, line);
                if head.records.len() == HEAD_RECORDS || head.bytes > HEAD_BYTES {
                    decoder = Some(head.start(name, options, recorder)?);
                }
            }
        }
        Ok(if recorder.is_full() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    })?;
    if decoder.is_none() && !head.records.is_empty() {
        head.start(name, options, recorder)?;
    }
    if let Some((first, count)) = doubtful {
        recorder.note(format!("skipped lines that begin with # as comments ({count}, from line {first}); quote a field that begins so, or use --trace-format text"));
    }
    Ok(())
}

/// Records a reference string such as `A B* C`.
pub(in crate::trace) fn references(refs: &str, recorder: &mut Recorder) -> Result<()> {
    for word in refs.split(|c: char| c.is_whitespace() || c == ',' || c == ';') {
        let name = word.trim_end_matches('*');
        if !name.is_empty() && !recorder.is_full() {
            let key = values::key(name);
            recorder.label(key, || name.into());
            recorder.push(Access::new(key, name != word))?;
        }
    }
    Ok(())
}
