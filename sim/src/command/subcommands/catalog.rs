//! `clockhand policies` and `clockhand workloads`.

use anyhow::Result;
use clockhand::policy::AnyPolicy;
use clockhand_sim::internal::{COMMON_OPTIONS, PATTERNS};

use crate::output::{self, Align, Column, OutputArgs, Value};

/// A policy or a workload, or one of its options with its default.
struct Row {
    name: &'static str,
    option: Option<(&'static str, &'static str)>,
    summary: &'static str,
}

const COLUMNS: &[Column<Row>] = &[
    Column::data("name", |row| Value::text(row.name)),
    Column::data("option", |row| Value::maybe(row.option.map(|option| option.0), Value::text)),
    Column::data("default", |row| Value::maybe(row.option.map(|option| option.1), Value::text)),
    Column::data("summary", |row| Value::text(row.summary)),
];

pub(super) fn policies(output: &OutputArgs) -> Result<()> {
    let mut rows = Vec::new();
    for info in AnyPolicy::CATALOG {
        let options =
            info.options.iter().map(|option| (option.name, option.default, option.summary));
        rows.extend(entry(info.name, info.summary, options));
    }
    rows.extend(entry(
        "opt",
        "Evicts the farthest next use: the yardstick, in the simulator only",
        [],
    ));
    print(output, &rows, "Options follow the name, as in lru-k:k=3:history=2.")
}

pub(super) fn workloads(output: &OutputArgs) -> Result<()> {
    let mut rows = Vec::new();
    for info in PATTERNS {
        rows.extend(entry(info.name, info.summary, info.options.iter().copied()));
    }
    rows.extend(entry("(any)", "Options of every workload", COMMON_OPTIONS.iter().copied()));
    let syntax = "+ mixes and `then` starts a phase, as in \"zipf:keys=10k:weight=3 + scan then loop:keys=5k\".";
    print(output, &rows, syntax)
}

fn entry(
    name: &'static str,
    summary: &'static str,
    options: impl IntoIterator<Item = (&'static str, &'static str, &'static str)>,
) -> impl Iterator<Item = Row> {
    let options = options.into_iter().map(move |(option, default, summary)| Row {
        name,
        option: Some((option, default)),
        summary,
    });
    [Row { name, option: None, summary }].into_iter().chain(options)
}

fn print(output: &OutputArgs, rows: &[Row], syntax: &str) -> Result<()> {
    if !output.is_table() {
        return output.print(COLUMNS, rows);
    }
    let lines = rows.iter().map(|row| match row.option {
        None => vec![row.name.into(), row.summary.into()],
        Some((option, default)) => {
            vec![format!("  :{option}"), format!("  {} [default: {default}]", row.summary)]
        }
    });
    output::to_stdout(|out| writeln!(out, "{}\n\n{syntax}", output::grid(lines, |_| Align::Left)))
}
