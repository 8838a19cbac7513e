//! One module for each subcommand.

mod catalog;
mod generate;
mod replay;
mod sim;
mod stats;
mod vm;

use anyhow::Result;
use clap::{CommandFactory, Subcommand};

use crate::output::{self, OutputArgs};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Count each policy's misses on traces or workloads, at one capacity or many
    #[command(after_help = sim::EXAMPLES)]
    Sim(Box<sim::SimArgs>),
    /// Run a trace through the real page cache on a scratch file, and check every page
    #[command(after_help = replay::EXAMPLES)]
    Replay(Box<replay::ReplayArgs>),
    /// Run traces or workloads as processes on a simulated virtual-memory system
    #[command(after_help = vm::EXAMPLES)]
    Vm(Box<vm::VmArgs>),
    /// Describe traces or workloads: keys, writes, sizes, skew and reuse
    Stats(Box<stats::StatsArgs>),
    /// Write a workload out as a trace
    Gen(generate::GenArgs),
    /// List the policies and their options
    Policies(OutputArgs),
    /// List the workloads and their options
    Workloads(OutputArgs),
    /// Print a completion script for a shell
    Completions {
        /// The shell that will load it
        shell: clap_complete::Shell,
    },
}

impl Command {
    pub(crate) fn run(self) -> Result<()> {
        match self {
            Self::Sim(args) => args.run(),
            Self::Replay(args) => args.run(),
            Self::Vm(args) => args.run(),
            Self::Stats(args) => args.run(),
            Self::Gen(args) => args.run(),
            Self::Policies(output) => catalog::policies(&output),
            Self::Workloads(output) => catalog::workloads(&output),
            Self::Completions { shell } => {
                // The generator panics if a write fails, so it writes to memory.
                let mut script = Vec::new();
                clap_complete::generate(
                    shell,
                    &mut crate::Cli::command(),
                    "clockhand",
                    &mut script,
                );
                output::to_stdout(|out| out.write_all(&script))
            }
        }
    }
}
