//! `residua load`: drives a live daemon for a bounded time.
//!
//! Each sender picks a key, specializes to it, makes some calls, and starts again. There is one sender for
//! each place in each connection's pipeline.

mod amortization;
mod pace;
mod report;
mod sender;
mod workload;

use crate::output::{self, count};
use crate::program::Known;
use crate::remote::{Connection, Daemon};
use crate::rows::RowsFile;
use crate::text::Charset;
use anyhow::{Result, bail};
use clap::{ValueHint, value_parser};
use pace::Pace;
use report::Report;
use sender::{Run, Tally};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use tokio::task::JoinSet;
use workload::Workload;

/// How long the replies to the last requests are awaited.
const GRACE: Duration = Duration::from_secs(15);

#[derive(clap::Args)]
pub struct Load {
    /// The program to call [default: a small built-in one]
    #[arg(value_hint = ValueHint::FilePath)]
    file: Option<PathBuf>,
    /// The top-level function to start from [default: main]
    #[arg(short, long, value_name = "NAME", requires = "file")]
    entry: Option<String>,
    #[command(flatten)]
    known: Known,
    /// A dynamic input, to make the same call each time rather than those of --rows
    #[arg(short, long = "arg", value_name = "NAME=VALUE", conflicts_with = "rows", requires = "file")]
    args: Vec<String>,
    /// The static `int` parameter that takes each key's number, from 0
    #[arg(long, value_name = "NAME", requires = "file")]
    key: Option<String>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    charset: Charset,
    #[command(flatten)]
    daemon: Daemon,
    #[command(flatten)]
    shape: Shape,
    #[command(flatten)]
    rows: RowsFile,
}

#[derive(clap::Args, Clone, Copy)]
#[command(next_help_heading = "Load")]
struct Shape {
    /// Connections to the daemon
    #[arg(long, value_name = "N", default_value_t = 4, value_parser = value_parser!(u32).range(1..=10_000))]
    connections: u32,
    /// Requests in flight on each connection
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=1024))]
    pipeline: u32,
    /// Rows in each request; more than one makes it a `call_batch`
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=1_000_000))]
    batch: u32,
    /// Distinct specializations
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u32).range(1..=10_000_000))]
    keys: u32,
    /// The Zipf exponent of the keys' popularity: 0 is even, 1 is typical of caches
    #[arg(long, value_name = "S", default_value_t = 0.0, value_parser = between(0.0, 10.0))]
    skew: f64,
    /// Requests that call a key after each `specialize`
    #[arg(long, value_name = "N", default_value_t = 100)]
    calls_per_key: u32,
    /// Requests a second, over all connections [default: flat out]
    #[arg(long, value_name = "N", value_parser = between(0.1, 1e7))]
    rate: Option<f64>,
    /// How long to run: seconds, or as in 500ms, 30s, 5m or 1h
    #[arg(long, value_name = "TIME", default_value_t = 10.0, value_parser = seconds)]
    duration: f64,
}

fn between(least: f64, most: f64) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let number = text.parse().ok().filter(|number| (least..=most).contains(number));
        number.ok_or_else(|| format!("expected a number from {least} to {most}"))
    }
}

fn seconds(text: &str) -> Result<f64, &'static str> {
    let units = [("ms", 1e-3), ("s", 1.0), ("m", 60.0), ("h", 3600.0), ("", 1.0)];
    let read = |(unit, scale): (&str, f64)| Some(text.strip_suffix(unit)?.parse::<f64>().ok()? * scale);
    let seconds = units.into_iter().find_map(read).filter(|seconds| (0.01..=86_400.0).contains(seconds));
    seconds.ok_or("expected a time from 10ms to 24h")
}

impl Load {
    pub fn run(self) -> Result<()> {
        let daemon = self.daemon.connect()?;
        let workload = Arc::new(Workload::prepare(&self, &daemon)?);
        let Connection { client, runtime } = &daemon;
        let (tally, seconds) = runtime.block_on(self.drive(workload.clone()))?;
        let comparison =
            async { tokio::time::timeout(GRACE, amortization::measure(client, &workload)).await };
        let amortization = runtime.block_on(comparison).ok().and_then(Result::ok);
        let wrong = tally.inconsistent + workload.verify(&tally.answers)?;
        let report = Report::new(&self.shape, &tally, seconds, wrong, amortization);
        if self.json { output::print_json(&report) } else { output::print(&report.to_string()) }?;
        if wrong > 0 {
            bail!("the daemon gave {}", count(wrong, "wrong answer"));
        }
        if tally.specializations == 0 || (tally.rows == 0 && self.shape.calls_per_key > 0) {
            bail!("no call was answered");
        }
        Ok(())
    }

    async fn drive(&self, workload: Arc<Workload>) -> Result<(Tally, f64)> {
        let mut clients = Vec::new();
        for _ in 0..self.shape.connections {
            clients.push(self.daemon.client().await?);
        }
        let duration = Duration::from_secs_f64(self.shape.duration);
        let run = Arc::new(Run::new(self.shape, workload, || Pace::start(self.shape.rate, duration)));
        let places =
            clients.iter().flat_map(|client| std::iter::repeat_n(client, self.shape.pipeline as usize));
        let mut senders: JoinSet<()> =
            (0..).zip(places).map(|(seed, client)| run.clone().send(client.clone(), seed)).collect();
        let bar = output::progress_bar(Some(duration.as_millis() as u64));
        let mut ticks = tokio::time::interval(Duration::from_millis(100));
        while !senders.is_empty() && run.pace.elapsed() < duration + GRACE {
            tokio::select! {
                _ = senders.join_next() => {}
                _ = ticks.tick() => {
                    bar.set_position(run.pace.elapsed().as_millis() as u64);
                    bar.set_message(count(run.tally().requests, "request"));
                }
            }
        }
        let seconds = run.pace.elapsed().as_secs_f64();
        Ok((run.finish(senders.len() as u64), seconds))
    }
}
