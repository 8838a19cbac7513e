//! From bytes to accesses: undo compression, tell text from binary, then decode.

mod binary;
mod compression;
mod encoding;
mod text;

use std::io::{Cursor, Read};

pub(super) use text::references;

use super::recorder::Recorder;
use super::{Format, TraceOptions};
use crate::error::{Result, error};

type Input<'a> = Box<dyn Read + 'a>;

/// The bytes from which compression, encoding and binary layout are judged.
const HEAD: u64 = 4096;

pub(super) fn read(
    input: Input<'_>,
    name: &str,
    options: &TraceOptions,
    recorder: &mut Recorder,
) -> Result<()> {
    let (head, input) = compression::unpack(input)?;
    if head.is_empty() {
        return Err(error!("it is empty"));
    }
    let records = match options.format {
        Some(format) => binary::Records::of(format),
        None if encoding::is_text(&head) => None,
        None => {
            let format = binary::recognise(&head, name)?;
            recorder.note(format!("read as {format}"));
            binary::Records::of(format)
        }
    };
    match records {
        Some(records) => records.read(input, options, recorder),
        None => text::read(encoding::decode(&head, input)?, name, options, recorder),
    }
}

/// The first bytes of `input`, and a stream that still begins with them.
fn peek(mut input: Input<'_>) -> Result<(Vec<u8>, Input<'_>)> {
    let mut head = Vec::new();
    let read = input.by_ref().take(HEAD).read_to_end(&mut head);
    read.map_err(|cause| error!("byte {}: {cause}", head.len()))?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(input))))
}

/// Whether `name` holds the mark that files of `format` carry by custom.
fn is_named_for(format: Format, name: &str) -> bool {
    let mark = if format == Format::Arc { "lis" } else { "oraclegeneral" };
    let file = name.rsplit(['/', '\\']).next().unwrap_or(name);
    file.split('.').skip(1).any(|part| part.eq_ignore_ascii_case(mark))
}
