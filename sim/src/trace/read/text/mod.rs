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

/// The start of a file.
#[derive(Default)]
struct Head {
    /// The last comments before the first record, where some files keep their header.
    comments: Vec<String>,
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
            Line::Comment(comment) if self.records.is_empty() => {
                if self.comments.len() == MAX_PREAMBLE {
                    self.comments.remove(0);
                }
                self.comments.push(comment.into());
            }
            Line::Comment(_) => {}
        }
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
        let mut decoder = Decoder::new(layout);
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
    lines::each(input, options.format == Some(Format::Text), |number, line| {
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
    Ok(())
}

/// Records a reference string such as `A B* C`.
pub(in crate::trace) fn references(refs: &str, recorder: &mut Recorder) -> Result<()> {
    for word in refs.split(|c: char| c.is_whitespace() || c == ',' || c == ';') {
        let name = word.trim_end_matches('*');
        if !name.is_empty() {
            let key = values::key(name);
            recorder.label(key, || name.into());
            recorder.push(Access::new(key, name != word))?;
        }
    }
    Ok(())
}
