//! The `residua` command.

mod bench;
mod inputs;
mod json;
mod limits;
mod load;
mod local;
mod output;
mod program;
mod remote;
mod rows;
mod serve;
mod stream;
mod text;

use clap::{CommandFactory, Parser};
use std::io::Write;
use std::process::ExitCode;

/// A compilation makes many small objects, and the system's allocator took a seventh of its time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
#[command(name = "residua", version, about)]
enum Command {
    /// Specialize a program and run it, with no daemon
    Run(local::Run),
    /// Run a program in the reference interpreter, compiling nothing
    Eval(local::Eval),
    /// Say what specializing did to a program, and why
    Explain(local::Explain),
    /// Print the long βη-normal form of a function of any type
    Normalize(local::Normalize),
    /// Measure whether specializing a program is worth it
    Bench(bench::Bench),
    /// Start the daemon
    Serve(serve::Serve),
    /// Specialize a program in the daemon, and print its handle
    Specialize(remote::Specialize),
    /// Call a handle in the daemon
    Call(remote::Call),
    /// Print the residual behind a handle in the daemon
    Inspect(remote::Inspect),
    /// Print the daemon's counters
    Stats(remote::Daemon),
    /// Check that the daemon answers
    Ping(remote::Daemon),
    /// Put a daemon under load, verify its answers, and report throughput and latency
    Load(load::Load),
    /// Print a script that completes commands and flags in a shell
    Completions { shell: clap_complete::Shell },
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Run(command) => command.run(),
        Command::Eval(command) => command.run(),
        Command::Explain(command) => command.run(),
        Command::Normalize(command) => command.run(),
        Command::Bench(command) => command.run(),
        Command::Serve(command) => command.run(),
        Command::Specialize(command) => command.run(),
        Command::Call(command) => command.run(),
        Command::Inspect(command) => command.run(),
        Command::Stats(daemon) => daemon.print(&residua_proto::StatsParams::default()),
        Command::Ping(daemon) => daemon.print(&residua_proto::PingParams::default()),
        Command::Load(command) => command.run(),
        Command::Completions { shell } => print_completions(shell),
    };
    outcome.map_or_else(|error| output::report(&error), |()| ExitCode::SUCCESS)
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Command::command(), "residua", &mut script);
    Ok(std::io::stdout().write_all(&script)?)
}

#[test]
fn the_flags_are_consistent() {
    Command::command().debug_assert();
}
