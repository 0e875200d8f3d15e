//! `residua bench`: what specializing costs, what it saves, and when it has paid for itself.

use crate::inputs::Inputs;
use crate::limits::ProgramLimits;
use crate::output::{self, count, time};
use crate::program::{Known, ProgramFile};
use crate::rows::{self, RowsFile};
use anyhow::{Result, ensure};
use residua_engine::Control;
use residua_proto::{CallParams, MeasureParams, MeasureResult};

/// Enough to be typical, and few enough to go round many times.
const MOST_ROWS: usize = 10_000;
/// A smaller gain is within the noise of a measurement.
const LEAST_SPEEDUP: f64 = 1.05;

#[derive(clap::Args)]
pub struct Bench {
    #[command(flatten)]
    program: ProgramFile,
    #[command(flatten)]
    known: Known,
    /// A dynamic input, to time one call rather than --rows
    #[arg(short, long = "arg", value_name = "NAME=VALUE", conflicts_with = "rows")]
    args: Vec<String>,
    /// Print the figures as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    rows: RowsFile,
    #[command(flatten)]
    limits: ProgramLimits,
}

impl Bench {
    pub fn run(self) -> Result<()> {
        let (engine, control, charset) = (self.limits.engine()?, Control::default(), self.program.charset);
        ensure!(!self.known.is_nothing(), "there is nothing to compare: give a known input with --static");
        engine.warm_up();
        let function =
            self.program.specialize(&self.known, |params| Ok(engine.specialize(params, &control)?))?;
        let handle = || function.handle.as_str().into();
        let rows = match self.rows.open(&function.params, charset)? {
            Some(rows) => rows.first(MOST_ROWS)?,
            None => Inputs::read("--arg", &self.args, charset)?.send(|args| {
                engine.call(
                    &CallParams { handle: handle(), args: Some(args), ..Default::default() },
                    &control,
                )?;
                Ok(vec![args.get().to_owned()])
            })?,
        };
        let json = rows::array(rows.iter().map(String::as_str))?;
        let params = MeasureParams { handle: handle(), rows: &json, timeout_ms: None, big_ints: None };
        let figures = engine.measure(&params, &control)?;
        if self.json { output::print_json(&figures) } else { output::print(&describe(&figures, rows.len())) }
    }
}

fn describe(figures: &MeasureResult, rows: usize) -> String {
    let MeasureResult { specialized_ns, generic_ns, speedup, specialize_us, break_even_calls, stats } =
        *figures;
    let micros = |amount: u64| time(amount as f64 * 1e3);
    let verdict = match break_even_calls {
        Some(calls) if speedup >= LEAST_SPEEDUP => {
            format!("Worth it from {} on: each is {speedup:.1} times as fast.", count(calls, "call"))
        }
        _ => "Not worth it: calls are no faster than with nothing static.".into(),
    };
    [
        format!("specialized     {} a call, over {}", time(specialized_ns), count(rows as u64, "row")),
        format!("nothing static  {} a call", time(generic_ns)),
        format!(
            "specializing    {} (check {}, specialize {}, optimize {}, compile {})",
            micros(specialize_us),
            micros(stats.check_us),
            micros(stats.specialize_us),
            micros(stats.optimize_us),
            micros(stats.compile_us),
        ),
        format!(
            "residual        {} in {}, {}, {} of code",
            count(stats.residual_ops, "operation"),
            count(stats.residual_functions, "function"),
            count(stats.allocation_sites, "allocation site"),
            count(stats.code_bytes, "byte"),
        ),
        verdict,
    ]
    .join("\n")
}
