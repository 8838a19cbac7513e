//! CSV and JSON, which carry the same columns under the same names.

use std::io::{self, Write};

use super::{Column, Value, printable};

pub(super) fn write_csv<R>(
    out: &mut dyn Write,
    columns: &[Column<R>],
    rows: &[R],
) -> io::Result<()> {
    // The writer's own errors would hide a closed pipe, so it writes to memory.
    let mut csv = csv::Writer::from_writer(Vec::new());
    csv.write_record(columns.iter().map(|column| column.name))?;
    for row in rows {
        csv.write_record(columns.iter().map(|column| match (column.value)(row) {
            Value::Text(text) => inert(&text),
            value => value.literal().unwrap_or_default(),
        }))?;
    }
    csv.flush()?;
    out.write_all(csv.get_ref())
}

/// Text that a spreadsheet will not run as a formula.
fn inert(text: &str) -> String {
    let text = printable(text);
    if text.trim_start().starts_with(['=', '+', '-', '@']) { format!("'{text}") } else { text }
}

/// An array with an object for each row, one to a line.
pub(super) fn write_json<R>(
    out: &mut dyn Write,
    columns: &[Column<R>],
    rows: &[R],
) -> io::Result<()> {
    write!(out, "[")?;
    for (at, row) in rows.iter().enumerate() {
        let members: Vec<_> = columns
            .iter()
            .map(|column| {
                let value = match (column.value)(row) {
                    Value::Text(text) => serde_json::Value::String(text).to_string(),
                    value => value.literal().unwrap_or_else(|| "null".into()),
                };
                format!("\"{}\": {value}", column.name)
            })
            .collect();
        write!(out, "{}\n  {{{}}}", if at == 0 { "" } else { "," }, members.join(", "))?;
    }
    writeln!(out, "\n]")
}
