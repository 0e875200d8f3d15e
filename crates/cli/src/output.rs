//! Results to stdout, and errors to stderr.

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use residua_proto::Limit;
use std::io::{self, Write};
use std::process::ExitCode;

/// Prints `text` and one line end. Unlike `println!`, it does not panic when the reader has gone.
pub fn print(text: &str) -> Result<()> {
    Ok(writeln!(io::stdout(), "{}", text.trim_end())?)
}

pub fn print_json(value: &impl serde::Serialize) -> Result<()> {
    print(&serde_json::to_string(value)?)
}

pub fn print_stderr(text: &str) {
    let _nowhere_to_complain = writeln!(io::stderr(), "{}", text.trim_end());
}

pub fn warn(warnings: &[String]) {
    warnings.iter().for_each(|warning| print_stderr(&format!("warning: {warning}")));
}

pub fn report(error: &anyhow::Error) -> ExitCode {
    // As in `residua run … | head`.
    if error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    match refusal(error).and_then(|error| error.data.rendered.as_deref()) {
        Some(rendered) => print_stderr(rendered),
        None => print_stderr(&format!("error: {error:#}")),
    }
    if let Some(advice) = refusal(error).and_then(advice) {
        print_stderr(&format!("help: {advice}"));
    }
    ExitCode::FAILURE
}

/// The protocol's errors know nothing of flags.
fn advice(error: &residua_proto::Error) -> Option<String> {
    let data = &error.data;
    if data.found.as_deref() == Some("nothing") {
        let name = data.path.as_ref()?.strip_prefix("args.").filter(|name| !name.contains(['.', '[']))?;
        return Some(format!("give it as `--arg {name}=VALUE`"));
    }
    let flag = match data.limit.filter(|_| data.rendered.is_none() && !error.message.contains("--max-"))? {
        Limit::Time => "--max-time-ms, or for compiling --max-compile-ms",
        Limit::Memory => "--max-heap-mb",
        Limit::Stack => "--max-stack-mb",
        Limit::ReplySize => "--max-reply-mb",
        Limit::Nesting => "--max-nesting",
        _ => return None,
    };
    Some(format!("the limit is {flag}"))
}

/// The protocol's error, whether it came from an engine in this process or from a daemon.
pub fn refusal(error: &anyhow::Error) -> Option<&residua_proto::Error> {
    match error.downcast_ref() {
        Some(residua_client::Error::Daemon(error)) => Some(error),
        _ => error.downcast_ref(),
    }
}

/// Shown only when stderr is a terminal. Without a `total`, it counts.
pub fn progress_bar(total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (ProgressBar::new(total), "{bar:30} {percent:>3}%  {msg}  ({eta} left)"),
        None => (ProgressBar::new_spinner(), "{spinner} {msg}  ({elapsed})"),
    };
    let style = ProgressStyle::with_template(template).expect("the templates are well formed");
    bar.with_style(style).with_finish(ProgressFinish::AndClear)
}

/// A time to three digits, in the unit that suits it.
pub fn time(nanoseconds: f64) -> String {
    let units = [(1e9, "s"), (1e6, "ms"), (1e3, "µs")];
    let (scale, unit) = units.into_iter().find(|&(scale, _)| nanoseconds >= scale).unwrap_or((1.0, "ns"));
    let amount = nanoseconds / scale;
    let decimals = usize::from(amount < 100.0) + usize::from(amount < 10.0);
    format!("{amount:.decimals$} {unit}")
}

/// `3 rows`, `1 row`, `1,200 rows`.
pub fn count(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", indicatif::HumanCount(number), if number == 1 { "" } else { "s" })
}
