//! The commands that need no daemon: `run`, `eval`, `explain` and `normalize`.

use crate::inputs::Inputs;
use crate::limits::ProgramLimits;
use crate::program::{Known, ProgramFile, View};
use crate::rows::RowsFile;
use crate::{output, stream};
use anyhow::{Result, bail};
use residua_engine::{Control, Engine};
use residua_proto::{
    AnalyzeParams, CallParams, EvalParams, InspectParams, NormalizeParams, RawValue, SpecializeParams,
};
use std::collections::BTreeMap;

#[derive(clap::Args)]
pub struct Run {
    #[command(flatten)]
    program: ProgramFile,
    #[command(flatten)]
    known: Known,
    /// A dynamic input, written like a static one
    #[arg(short, long = "arg", value_name = "NAME=VALUE", conflicts_with = "rows")]
    args: Vec<String>,
    /// Print these views of the specialization. It is then run only if there is an --arg or --rows
    #[arg(long, value_name = "VIEW", value_delimiter = ',')]
    show: Vec<View>,
    #[command(flatten)]
    rows: RowsFile,
    #[command(flatten)]
    limits: ProgramLimits,
}

impl Run {
    pub fn run(self) -> Result<()> {
        let (engine, control) = (self.limits.engine()?, Control::default());
        let mut args = Inputs::read("--arg", &self.args, self.program.charset)?;
        let function = self.program.specialize(&self.known, |params| {
            let statics: BTreeMap<String, &RawValue> =
                serde_json::from_str(params.statics.map_or("{}", RawValue::get))?;
            if let Some(name) = args.members().keys().find(|&&name| statics.contains_key(name)) {
                bail!("`{name}` is given both as --static and as --arg");
            }
            Ok(engine.specialize(params, &control)?)
        })?;
        print_views(&engine, &function.handle, &self.show)?;
        if let Some(rows) = self.rows.open(&function.params, self.program.charset)? {
            return stream::call_rows(&engine, &function, rows);
        }
        if self.args.is_empty() && !self.show.is_empty() {
            return Ok(());
        }
        let result = args.send(|args| {
            let handle = function.handle.as_str().into();
            Ok(engine.call(&CallParams { handle, args: Some(args), ..CallParams::default() }, &control)?)
        })?;
        output::print(result.value.get())
    }
}

fn print_views(engine: &Engine, handle: &str, views: &[View]) -> Result<()> {
    if views.is_empty() {
        return Ok(());
    }
    let show = views.iter().map(|view| view.show()).collect();
    let params = InspectParams { handle: handle.into(), show, big_ints: None };
    let texts = engine.inspect(&params, &Control::default())?;
    views.iter().try_for_each(|view| view.print(&texts))
}

#[derive(clap::Args)]
pub struct Eval {
    #[command(flatten)]
    program: ProgramFile,
    /// An input. VALUE is JSON, @FILE, `-` for standard input, or a bare word for a string
    #[arg(short, long = "arg", aliases = ["static"], short_alias = 's', value_name = "NAME=VALUE")]
    args: Vec<String>,
    #[command(flatten)]
    limits: ProgramLimits,
}

impl Eval {
    pub fn run(self) -> Result<()> {
        let (engine, program) = (self.limits.engine()?, self.program.read()?);
        let outcome = Inputs::read("--arg", &self.args, self.program.charset)?.send(|args| {
            let SpecializeParams { source, term, entry, .. } = program.params();
            let params = EvalParams { source, term, entry, args: Some(args), ..EvalParams::default() };
            Ok(engine.eval(&params, &Control::default())?)
        });
        output::print(outcome.map_err(|error| program.locate(error))?.value.get())
    }
}

#[derive(clap::Args)]
pub struct Explain {
    #[command(flatten)]
    program: ProgramFile,
    #[command(flatten)]
    known: Known,
    /// Instead, say what is sure to be static when these parameters are, whatever their values
    #[arg(long, value_name = "NAMES", value_delimiter = ',', conflicts_with_all = ["statics", "options"])]
    static_names: Option<Vec<String>>,
    #[command(flatten)]
    limits: ProgramLimits,
}

impl Explain {
    pub fn run(self) -> Result<()> {
        let (engine, control) = (self.limits.engine()?, Control::default());
        let Some(mut static_names) = self.static_names else {
            let function = self.program.specialize(&self.known, |it| Ok(engine.specialize(it, &control)?))?;
            return print_views(&engine, &function.handle, &[View::Decisions]);
        };
        static_names.retain(|name| !name.is_empty());
        let program = self.program.read()?;
        let SpecializeParams { source, term, entry, .. } = program.params();
        let params = AnalyzeParams { source, term, entry, static_names, ..AnalyzeParams::default() };
        let analysis = engine.analyze(&params, &control).map_err(|error| program.locate(error.into()))?;
        let schemes: String =
            analysis.functions.iter().map(|(name, it)| format!("{name} : {it}\n")).collect();
        output::print(&format!("{}\n\n{schemes}result : {}", analysis.annotated.trim_end(), analysis.returns))
    }
}

#[derive(clap::Args)]
pub struct Normalize {
    #[command(flatten)]
    program: ProgramFile,
    /// Take unknown functions to be pure, which gives the call-by-name form
    #[arg(long)]
    pure: bool,
    /// Print the normal form as OCaml and as a JSON term, with its type
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    limits: ProgramLimits,
}

impl Normalize {
    pub fn run(self) -> Result<()> {
        let program = self.program.read()?;
        let SpecializeParams { source, term, entry, .. } = program.params();
        let params = NormalizeParams { source, term, entry, pure: self.pure, ..NormalizeParams::default() };
        let outcome = self.limits.engine()?.normalize(&params, &Control::default());
        let normal = outcome.map_err(|error| program.locate(error.into()))?;
        if self.json { output::print_json(&normal) } else { output::print(&normal.ocaml) }
    }
}
