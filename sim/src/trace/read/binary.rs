//! Formats of fixed-size records.

use std::io::{self, ErrorKind, Read};

use super::{Input, is_named_for};
use crate::error::{Result, error};
use crate::trace::recorder::Recorder;
use crate::trace::{Access, Format, TraceOptions};

const RECORDS_PER_READ: usize = 4096;

/// The reader of one binary format.
pub(super) struct Records(fn(Input<'_>, &mut Recorder) -> Result<()>);

impl Records {
    /// `None` for a text format.
    pub(super) fn of(format: Format) -> Option<Self> {
        Some(Self(match format {
            Format::OracleGeneral => |input, to| each(input, to, |bytes| Oracle::new(bytes).access),
            Format::U32Le => |input, to| each(input, to, |key| u64::from(u32::from_le_bytes(key))),
            Format::U32Be => |input, to| each(input, to, |key| u64::from(u32::from_be_bytes(key))),
            Format::U64Le => |input, to| each(input, to, u64::from_le_bytes),
            Format::U64Be => |input, to| each(input, to, u64::from_be_bytes),
            _ => return None,
        }))
    }

    pub(super) fn read(
        self,
        input: Input<'_>,
        options: &TraceOptions,
        to: &mut Recorder,
    ) -> Result<()> {
        if !options.key_columns.is_empty()
            || options.size_column.is_some()
            || options.op_column.is_some()
        {
            return Err(error!("a binary trace has no columns to choose; drop the column flags"));
        }
        self.0(input, to)
    }
}

fn each<const WIDTH: usize, A: Into<Access>>(
    mut input: Input<'_>,
    recorder: &mut Recorder,
    decode: impl Fn([u8; WIDTH]) -> A,
) -> Result<()> {
    let mut bytes = vec![0; WIDTH * RECORDS_PER_READ];
    let mut offset = 0_u64;
    loop {
        let (len, read) = fill(&mut input, &mut bytes);
        let (records, rest) = bytes[..len].as_chunks::<WIDTH>();
        recorder.push_all(records, |record| decode(record).into()).map_err(|(at, error)| {
            error.within(format!("byte {}", offset + (at * WIDTH) as u64))
        })?;
        if recorder.is_full() {
            return Ok(());
        }
        offset += size_of_val(records) as u64;
        read.map_err(|cause| error!("byte {offset}: {cause}"))?;
        if !rest.is_empty() {
            return Err(error!(
                "byte {offset}: the last record has {} of its {WIDTH} bytes; the file is cut off, or \
                 --trace-format should name another format",
                rest.len()
            ));
        }
        if records.len() < RECORDS_PER_READ {
            return Ok(());
        }
    }
}

/// Reads until `bytes` is full, the input ends or it fails, and tells how much came first.
fn fill(input: &mut Input<'_>, bytes: &mut [u8]) -> (usize, io::Result<()>) {
    let mut len = 0;
    while len < bytes.len() {
        match input.read(&mut bytes[len..]) {
            Ok(0) => break,
            Ok(count) => len += count,
            Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
            Err(cause) => return (len, Err(cause)),
        }
    }
    (len, Ok(()))
}

/// A record of libCacheSim's `oracleGeneral`.
struct Oracle {
    time: u32,
    access: Access,
    /// Only helps to recognise the format. OPT works it out anew, since a part of a trace keeps the
    /// positions of the whole.
    next: i64,
}

impl Oracle {
    #[inline]
    fn new(record: [u8; 24]) -> Self {
        fn field<const N: usize>(record: &[u8; 24], at: usize) -> [u8; N] {
            std::array::from_fn(|byte| record[at + byte])
        }
        let size = u32::from_le_bytes(field(&record, 12));
        Self {
            time: u32::from_le_bytes(field(&record, 0)),
            access: Access::from(u64::from_le_bytes(field(&record, 4))).with_size(size.into()),
            next: i64::from_le_bytes(field(&record, 16)),
        }
    }
}

/// Only `oracleGeneral` has enough structure to be recognised: bare keys fit every width.
pub(super) fn recognise(head: &[u8], name: &str) -> Result<Format> {
    let records: Vec<_> = head.as_chunks().0.iter().copied().map(Oracle::new).collect();
    let mostly = |count: usize| count * 10 >= (records.len() - 1) * 9;
    let plausible = records.len() >= 4
        && records.iter().all(|record| matches!(record.next, -2..0x100_0000_0000 | i64::MAX))
        && mostly(records.iter().filter(|record| record.access.size > 0).count())
        && mostly(records.windows(2).filter(|pair| pair[0].time <= pair[1].time).count())
        // Bare 32-bit keys under 256 pass the tests above. They do not make real positions.
        && records.iter().any(|record| matches!(record.next, ..0x1_0000_0000 | i64::MAX))
        && mostly((0..).zip(&records).filter(|(at, record)| record.next < 0 || record.next > *at).count());
    if plausible || is_named_for(Format::OracleGeneral, name) {
        return Ok(Format::OracleGeneral);
    }
    Err(error!(
        "byte {}: it is binary, and its content does not show the layout; if it is a trace, name the \
         layout with --trace-format u32le, u32be, u64le, u64be or oracle-general",
        head.iter().position(|&byte| super::encoding::is_binary(byte)).unwrap_or(0)
    ))
}
