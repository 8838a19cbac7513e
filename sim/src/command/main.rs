//! The `clockhand` command. Results go to standard output; progress, notes and errors to standard error.

mod input;
mod output;
mod policy_list;
mod progress;
mod subcommands;

use std::{io, process::ExitCode};

use clap::Parser;

/// Compares cache-replacement policies on real traces and synthetic workloads
#[derive(Parser)]
#[command(name = "clockhand", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: subcommands::Command,
}

/// It takes memory in huge pages, which saves page faults and TLB misses on the arrays of keys.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    match Cli::parse().command.run() {
        Ok(()) => ExitCode::SUCCESS,
        // The reader, such as `head`, has seen all that it wants.
        Err(error) if error.is::<io::Error>() && error.chain().any(is_closed_pipe) => {
            ExitCode::SUCCESS
        }
        Err(error) => {
            output::remark("error", &format!("{error:#}"));
            ExitCode::FAILURE
        }
    }
}

fn is_closed_pipe(cause: &(dyn std::error::Error + 'static)) -> bool {
    cause.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
