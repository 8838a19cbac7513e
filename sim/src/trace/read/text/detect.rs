//! Which text format a file has. A format is recognised only by a shape that no other has.

use super::super::is_named_for;
use super::columns::{self, Role, role};
use super::fields::Delimiter;
use super::layout::{Layout, SECTOR, is_valgrind_message};
use super::table::{Kind, Table, mostly};
use super::{Head, values};
use crate::error::{Result, error};
use crate::trace::{Format, TraceOptions};

const PAGE: Option<u64> = Some(4096);

/// `head` has at least one record.
pub(super) fn layout(head: &Head, name: &str, options: &TraceOptions) -> Result<Layout> {
    let named = columns::named(options);
    let (line, first) = &head.records[0];
    let format = options.format.or_else(|| is_lackey(head).then_some(Format::Lackey));
    if format.is_none() && is_markup(first) {
        return Err(error!(
            "line {line}: this is JSON, XML or HTML; convert it to CSV, or take each whole line as a \
             key with --trace-format text"
        ));
    }
    let table = match format {
        Some(Format::Text) => return Ok(Layout::new(Format::Text, Delimiter::None)),
        Some(Format::Plain) => Table::new(head, Delimiter::None, &named),
        Some(Format::Lackey) => Table::new(head, Delimiter::SpacesAndCommas, &named),
        _ => Table::find(head, &named),
    };
    let format = match format {
        Some(format) => format,
        None if options.key_columns.is_empty() => recognise(&table, name),
        None => Format::Csv,
    };
    let table = match format {
        Format::Plain if table.delimiter != Delimiter::None => {
            Table::new(head, Delimiter::None, &named)
        }
        _ => table,
    };

    let (preamble, header) = (table.preamble, table.header.clone());
    let base = Layout { preamble, header, ..Layout::new(format, table.delimiter) };
    let mut layout = match format {
        Format::Plain => Layout { numeric: table.is_numeric(0), ..base },
        Format::Arc => Layout { size: Some(1), page_size: Some(SECTOR), ..base },
        Format::Msr => Layout {
            spaces: vec![1, 2],
            op: Some(3),
            key: 4,
            size: Some(5),
            page_size: PAGE,
            ..base
        },
        Format::Address => Layout { op: Some(0), key: 1, page_size: PAGE, ..base },
        Format::Lackey => {
            let base = Layout::new(format, table.delimiter);
            Layout { op: Some(0), key: 1, size: Some(2), page_size: PAGE, ..base }
        }
        _ => base,
    };
    let place = head.records.get(preamble).map_or(*line, |(line, _)| *line);
    if format == Format::Csv {
        if table.header.len() >= table.kinds.len() {
            layout.max_width = table.header.len();
        }
        columns::infer(&table, options, &mut layout).map_err(|error| error.at_line(place))?;
    }
    columns::choose(&table, options, &mut layout)?;
    Ok(layout)
}

fn recognise(table: &Table, name: &str) -> Format {
    use Kind::{Number, Operation};
    let all = |column, test: fn(&str) -> bool| mostly(table.column(column), 95, test);
    let is_bare = table.header.iter().all(|name| role(name) == Role::Unknown);
    let is_spaced = matches!(table.delimiter, Delimiter::Spaces | Delimiter::Byte(b'\t'));
    let varies = |&column: &usize| {
        table.column(column).zip(table.column(column).skip(1)).any(|(a, b)| a != b)
    };
    let used = table.used().last().map_or(0, |last| last + 1);
    match table.kinds[..used] {
        // A lone column that is named for something else is a table that has lost its key.
        _ if table.header.len() == 1
            && matches!(role(&table.header[0]), Role::Operation | Role::Size) =>
        {
            Format::Csv
        }
        _ if table.delimiter == Delimiter::None => Format::Plain,
        [_, _, Number, Operation, Number, Number, Number]
            if all(3, |op| op.eq_ignore_ascii_case("read") || op.eq_ignore_ascii_case("write"))
                && (table.header.is_empty()
                    || table
                        .header
                        .get(4)
                        .is_some_and(|name| name.eq_ignore_ascii_case("offset"))) =>
        {
            Format::Msr
        }
        [Number, Number, Number, Number]
            if is_bare
                && (is_named_for(Format::Arc, name)
                    || (is_spaced && all(2, |unused| unused == "0"))) =>
        {
            Format::Arc
        }
        [Operation, Number] | [Operation, Number, Number]
            if is_bare
                && all(0, |op| matches!(op, "l" | "s" | "L" | "S"))
                && all(1, |address| address.starts_with("0x") || address.starts_with("0X")) =>
        {
            Format::Address
        }
        // Keys such as `user 17` read the same whether the line or the column that varies is the key.
        [Kind::Text, ..]
            if table.header.is_empty()
                && table.used().count() > 1
                && !table.kinds.contains(&Operation)
                && table.used().filter(varies).count() == 1 =>
        {
            Format::Plain
        }
        _ => Format::Csv,
    }
}

fn is_lackey(head: &Head) -> bool {
    let is_access = |record: &str| {
        let Some((op, rest)) = record.split_once(' ') else { return false };
        let parts = rest.trim().split_once(',');
        matches!(op, "I" | "L" | "S" | "M")
            && parts.is_some_and(|(address, size)| {
                values::hexadecimal(address).is_some() && size.parse::<u32>().is_ok()
            })
    };
    mostly(head.records.iter(), 80, |(_, record)| is_valgrind_message(record) || is_access(record))
}

fn is_markup(first: &str) -> bool {
    let first = first.to_ascii_lowercase();
    matches!(first.as_str(), "[" | "{")
        || ["{\"", "{ \"", "[{", "<?xml", "<!doctype", "<html"]
            .iter()
            .any(|start| first.starts_with(start))
        || first
            .strip_prefix('[')
            .and_then(|rest| rest.strip_suffix(']'))
            .is_some_and(values::is_list)
}
