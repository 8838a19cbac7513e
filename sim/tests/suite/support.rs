//! Running the command, and finding the real traces.

use std::collections::HashMap;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Output, Stdio};

use clockhand_sim::{Access, Capacity, Error, Outcome, Trace, TraceOptions, Workload, compare};

/// A row of CSV results, by column name.
pub(crate) type Row = HashMap<String, String>;

/// The folder of real traces, or `None` after saying that the test is skipped.
pub(crate) fn real_traces() -> Option<PathBuf> {
    let folder = std::env::var_os("CLOCKHAND_TRACES").map(PathBuf::from);
    if folder.is_none() {
        // Unlike `eprintln!`, this is not hidden when the test passes.
        let test = std::thread::current().name().unwrap_or("a test").to_owned();
        let _ = writeln!(std::io::stderr(), "skipped {test}: CLOCKHAND_TRACES is not set");
    }
    folder
}

/// The command, with arguments split as a shell would.
pub(crate) fn clockhand(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_clockhand"));
    command.args(shlex::split(arguments).expect("quotes are balanced"));
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    command
}

/// What a command that must succeed prints.
#[track_caller]
pub(crate) fn stdout(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{command:?}: {}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

/// The results of a command that must succeed.
#[track_caller]
pub(crate) fn rows(command: &mut Command) -> Vec<Row> {
    let text = stdout(command.args(["--output", "csv"]));
    csv::Reader::from_reader(text.as_bytes()).deserialize().map(Result::unwrap).collect()
}

#[track_caller]
pub(crate) fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap()
}

pub(crate) fn generate(spec: &str, options: &TraceOptions) -> Trace {
    Trace::collect(spec, spec.parse::<Workload>().unwrap().accesses(), options).unwrap()
}

pub(crate) fn outcome(trace: &Trace, policy: &str, capacity: Capacity) -> Outcome {
    compare(trace, &[policy.parse().unwrap()], &[capacity], |_| {}).unwrap()[0][0]
}

/// Every request of `trace`, with its own key.
pub(crate) fn accesses(trace: &Trace) -> Vec<Access> {
    let mut all = Vec::new();
    let replayed = trace.replay(|block| {
        let key = |id: u32| trace.keys()[id as usize];
        all.extend(block.iter().map(|it| Access::new(key(it.id), it.write).with_size(it.size)));
        Ok::<_, Error>(())
    });
    replayed.unwrap();
    all
}
