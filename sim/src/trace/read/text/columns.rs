//! Which column is the key, the size and the operation: by the user's word, else by the header, else
//! by what the columns hold.

use super::layout::Layout;
use super::table::{Kind, Table, mostly};
use super::values;
use crate::error::{Error, Result, error, excerpt};
use crate::trace::TraceOptions;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// A lower rank is a surer name.
    Key(u8),
    Size,
    Operation,
    /// Names an operation only if its values do.
    MaybeOperation,
    WriteFlag,
    /// Known not to be the key.
    Other,
    Unknown,
}

/// What a column of this name holds. Case, punctuation and a unit in brackets do not matter.
pub(super) fn role(name: &str) -> Role {
    match bare(name.split(['(', '[']).next().unwrap_or(name)).as_str() {
        "key" | "keys" | "cachekey" | "keyid" => Role::Key(0),
        "obj" | "object" | "objid" | "objectid" | "lbn" | "lba" | "sector" | "url" | "uri"
        | "page" | "pageid" | "pageno" | "pagenum" | "pagenumber" | "block" | "blockid"
        | "blockno" | "blocknum" | "blocknumber" | "item" | "itemid" | "address" | "addr"
        | "offset" => Role::Key(1),
        "id" | "path" | "file" | "filename" | "name" | "hash" => Role::Key(2),
        "size" | "bytes" | "sizebytes" | "objsize" | "objectsize" | "valuesize" | "iosize"
        | "requestsize" | "length" | "len" => Role::Size,
        "op" | "operation" | "opcode" | "optype" | "rw" | "readwrite" => Role::Operation,
        "type" | "iotype" | "method" | "command" | "cmd" | "action" | "access" | "mode" => {
            Role::MaybeOperation
        }
        "write" | "iswrite" | "dirty" => Role::WriteFlag,
        "time" | "timestamp" | "ts" | "date" | "datetime" | "clocktime" | "latency" | "ttl"
        | "seq" | "index" | "version" | "nextaccessvtime" => Role::Other,
        _ => Role::Unknown,
    }
}

fn bare(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The columns that the user gave by name.
pub(super) fn named(options: &TraceOptions) -> Vec<&str> {
    let given = options.key_columns.iter().chain(&options.size_column).chain(&options.op_column);
    given
        .map(String::as_str)
        .filter(|name| name.parse::<usize>().is_err() && !is_none(name))
        .collect()
}

fn is_none(name: &str) -> bool {
    name.eq_ignore_ascii_case("none")
}

/// Fills in the columns that the user left open.
pub(super) fn infer(table: &Table, options: &TraceOptions, layout: &mut Layout) -> Result<()> {
    let roles: Vec<_> = table.header.iter().map(|name| role(name)).collect();
    let with_role =
        |wanted: Role| (0..roles.len()).filter(|&at| roles[at] == wanted).collect::<Vec<_>>();
    let holds = |column, parse: fn(&str) -> Option<bool>| {
        mostly(table.column(column), 95, |field| parse(field).is_some())
    };
    let only = |columns: Vec<usize>, what: &str, flag: &str| match columns[..] {
        [] => Ok(None),
        [column] => Ok(Some(column)),
        _ => Err(error!(
            "several columns could be the {what}; choose with {flag} among {}",
            listing(table, &columns)
        )),
    };

    if options.size_column.is_none() {
        let mut sizes = with_role(Role::Size);
        sizes.retain(|&column| table.kinds.get(column).is_some_and(|&kind| kind != Kind::Empty));
        layout.size = only(sizes, "size", "--size-column")?;
    }
    let mut ops = with_role(Role::Operation);
    if ops.is_empty() {
        ops.extend(
            with_role(Role::MaybeOperation).into_iter().filter(|&at| holds(at, values::operation)),
        );
        ops.extend(
            with_role(Role::WriteFlag).into_iter().filter(|&at| holds(at, values::write_flag)),
        );
    }
    if ops.is_empty() && table.used().count() > 1 {
        let is_unnamed = |at: usize| roles.get(at).is_none_or(|&role| role == Role::Unknown);
        ops.extend(table.used().filter(|&at| is_unnamed(at) && holds(at, values::operation_word)));
    }
    if options.op_column.is_none() {
        layout.op = only(ops.clone(), "operation", "--op-column")?;
    }
    if !options.key_columns.is_empty() {
        return Ok(());
    }

    // R's tables have a column of row names that their header leaves out.
    let is_shifted =
        !roles.is_empty() && table.used().any(|at| at >= roles.len()) && layout.op.is_none();
    let mut keys = (0..3)
        .map(|rank| with_role(Role::Key(rank)))
        .find(|keys| !keys.is_empty())
        .unwrap_or_default();
    if keys.is_empty() || is_shifted {
        let is_open = |at: &usize| {
            !ops.contains(at) && roles.get(*at).is_none_or(|&role| role == Role::Unknown)
        };
        keys = table.used().filter(|at| is_shifted || is_open(at)).collect();
    }
    match keys[..] {
        [key] => layout.key = key,
        [] => return Err(unclear_key(table, &table.used().collect::<Vec<_>>())),
        _ => return Err(unclear_key(table, &keys)),
    }
    layout.numeric = table.is_numeric(layout.key);
    Ok(())
}

/// Sets the columns that the user gave.
pub(super) fn choose(table: &Table, options: &TraceOptions, layout: &mut Layout) -> Result<()> {
    let width = table.kinds.len().max(table.header.len());
    let find = |name: &str, flag: &str| {
        let by_number =
            name.trim().parse::<usize>().ok().filter(|number| (1..=width).contains(number));
        let by_name = || table.header.iter().position(|known| bare(known) == bare(name));
        by_number.map(|number| number - 1).or_else(by_name).ok_or_else(|| {
            let all: Vec<_> = (0..width).collect();
            error!(
                "{flag} {} is no column; the columns are {}",
                excerpt(name),
                listing(table, &all)
            )
        })
    };
    let optional =
        |name: &str, flag| if is_none(name) { Ok(None) } else { find(name, flag).map(Some) };

    if let Some((key, spaces)) = options.key_columns.split_last() {
        layout.key = find(key, "--key-column")?;
        layout.spaces =
            spaces.iter().map(|name| find(name, "--key-column")).collect::<Result<_>>()?;
    }
    if let Some(name) = &options.size_column {
        layout.size = optional(name, "--size-column")?;
    }
    if let Some(name) = &options.op_column {
        layout.op = optional(name, "--op-column")?;
    }
    let op_name = layout.op.and_then(|column| table.header.get(column));
    layout.op_is_flag = op_name.is_some_and(|name| role(name) == Role::WriteFlag);
    Ok(())
}

fn unclear_key(table: &Table, candidates: &[usize]) -> Error {
    error!(
        "it is not clear which column is the key; choose with --key-column among {}, or name the \
         format with --trace-format (text takes each whole line as a key)",
        listing(table, candidates)
    )
}

/// Columns by number, each with its name or else its first value.
fn listing(table: &Table, columns: &[usize]) -> String {
    const SHOWN: usize = 12;
    let describe = |&column: &usize| {
        let name = table.header.get(column).map(String::as_str);
        format!(
            "{} ({})",
            column + 1,
            excerpt(name.or_else(|| table.column(column).next()).unwrap_or(""))
        )
    };
    let more = (columns.len() > SHOWN).then(|| format!("and {} more", columns.len() - SHOWN));
    columns.iter().take(SHOWN).map(describe).chain(more).collect::<Vec<_>>().join(", ")
}
