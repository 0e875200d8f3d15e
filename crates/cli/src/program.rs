//! The flags that name a program and say what is known of its inputs.

use crate::inputs::{Inputs, Strays, claim_stdin};
use crate::json;
use crate::output::{self, refusal};
use crate::text::{self, Charset};
use anyhow::{Context, Result, anyhow};
use clap::ValueHint;
use residua_proto::{InspectResult, Options, RawValue, Show, SpecializeParams, SpecializeResult};
use std::borrow::Cow;
use std::path::{Path, PathBuf};

#[derive(clap::Args)]
pub struct ProgramFile {
    /// OCaml source or a JSON term; `-` for standard input
    #[arg(value_hint = ValueHint::FilePath)]
    file: PathBuf,
    /// The top-level function to start from [default: main]
    #[arg(short, long, value_name = "NAME")]
    entry: Option<String>,
    #[command(flatten)]
    pub charset: Charset,
    #[command(flatten)]
    _strays: Strays,
}

#[derive(clap::Args)]
pub struct Known {
    /// A known input. VALUE is JSON, @FILE, `-` for standard input, or a bare word for a string
    #[arg(short, long = "static", value_name = "NAME=VALUE")]
    statics: Vec<String>,
    /// A budget of the specializer: steps, memory, residual_ops or unroll_ops
    #[arg(long = "option", value_name = "NAME=N", value_parser = budget)]
    options: Vec<(String, u64)>,
}

pub struct Program {
    name: String,
    source: Option<String>,
    term: Option<Box<RawValue>>,
    entry: Option<String>,
}

impl ProgramFile {
    pub fn read(&self) -> Result<Program> {
        Program::read(&self.file, self.entry.clone(), self.charset)
    }

    /// Has `request` specialize the program, and prints its warnings.
    pub fn specialize(
        &self,
        known: &Known,
        mut request: impl FnMut(&SpecializeParams) -> Result<SpecializeResult>,
    ) -> Result<SpecializeResult> {
        let (program, options) = (self.read()?, known.options()?);
        let outcome = known.statics(self.charset)?.send(|statics| {
            request(&SpecializeParams { statics: Some(statics), options, ..program.params() })
        });
        outcome.inspect(|result| output::warn(&result.warnings)).map_err(|error| program.locate(error))
    }
}

impl Known {
    pub fn is_nothing(&self) -> bool {
        self.statics.is_empty()
    }

    pub fn statics(&self, charset: Charset) -> Result<Inputs> {
        Inputs::read("--static", &self.statics, charset)
    }

    pub fn options(&self) -> Result<Option<Options>> {
        if self.options.is_empty() {
            return Ok(None);
        }
        let members = self.options.iter().map(|(name, amount)| (name.clone(), *amount));
        serde_json::from_value(members.collect()).context("--option")
    }
}

fn budget(text: &str) -> Result<(String, u64), String> {
    let (name, amount) = text.split_once('=').ok_or("expected NAME=N")?;
    let amount = amount.replace('_', "").parse().map_err(|_| "N must be a whole number")?;
    Ok((name.replace('-', "_"), amount))
}

impl Program {
    pub fn read(path: &Path, entry: Option<String>, charset: Charset) -> Result<Self> {
        claim_stdin(path)?;
        let (name, text) = (text::name(path), charset.read(path)?);
        // No definition starts with a brace.
        if text.trim_start().starts_with('{') {
            let term = json::parse(&text).with_context(|| format!("{name} is not a JSON term"))?;
            return Ok(Self { name, source: None, term: Some(term), entry });
        }
        Ok(Self { name, source: Some(text), term: None, entry })
    }

    pub fn from_source(name: &str, source: &str) -> Self {
        Self { name: name.into(), source: Some(source.into()), term: None, entry: None }
    }

    /// The members that name the program, which every method that takes one spells alike.
    pub fn params(&self) -> SpecializeParams<'_> {
        SpecializeParams {
            source: self.source.as_deref().map(Cow::from),
            term: self.term.as_deref(),
            entry: self.entry.as_deref().map(Cow::from),
            ..SpecializeParams::default()
        }
    }

    /// Puts the file's name into a diagnostic, as `power.ml:3:7`, which editors can follow.
    pub fn locate(&self, error: anyhow::Error) -> anyhow::Error {
        let Some(mut refusal) = refusal(&error).cloned() else { return error };
        let data = &mut *refusal.data;
        if let (Some(rendered), Some(line), Some(column), Some(_)) =
            (&mut data.rendered, data.line, data.column, &self.source)
        {
            *rendered = with_place(rendered, &format!("{}:{line}:{column}", self.name));
        }
        anyhow!(refusal)
    }
}

/// The place goes above the excerpt, in line with its gutter.
fn with_place(rendered: &str, place: &str) -> String {
    let mut lines: Vec<Cow<str>> = rendered.lines().map(Cow::from).collect();
    let gutter = lines.iter().position(|line| line.trim() == "|");
    let indent = gutter.and_then(|at| lines[at].find('|')).unwrap_or(2).saturating_sub(1);
    lines.insert(gutter.unwrap_or(lines.len()), format!("{:indent$}--> {place}", "").into());
    lines.join("\n")
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum View {
    /// The residual program
    Ocaml,
    /// The residual as a C function
    C,
    /// Residua's intermediate form
    Ir,
    /// Cranelift's
    Clif,
    /// Machine code
    Asm,
    /// What the specializer chose, and why
    Decisions,
}

impl View {
    pub fn show(self) -> Show {
        match self {
            Self::Ocaml => Show::Ocaml,
            Self::C => Show::C,
            Self::Ir => Show::Ir,
            Self::Clif => Show::Clif,
            Self::Asm => Show::Asm,
            Self::Decisions => Show::Decisions,
        }
    }

    pub fn print(self, views: &InspectResult) -> Result<()> {
        let text = match self {
            Self::Ocaml => &views.ocaml,
            Self::C => &views.c,
            Self::Ir => &views.ir,
            Self::Clif => &views.clif,
            Self::Asm => &views.asm,
            Self::Decisions => &views.decisions,
        };
        output::print(text.as_deref().context("the reply lacks the view that was asked for")?)
    }
}
