//! The law: however the inputs are split, the residual answers as the reference interpreter does.

use crate::pipeline::{self, Answer, Failure, Native};
use residua_core::Program;
use residua_ir::{Module, print};
use residua_specialize::Budgets;
use residua_testgen::{Case, Inputs, Random};
use serde::{Deserialize, Serialize};

/// Thousands of steps that the reference interpreter gets. A call that needs more is left out.
pub const PATIENCE: u64 = 400;

/// Everything that one check of the law depends on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trial {
    pub source: String,
    #[serde(rename = "static")]
    pub statics: Inputs,
    pub calls: Vec<Inputs>,
    pub options: Options,
}

/// The budgets that differ from their defaults.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Options {
    pub steps: Option<u64>,
    pub memory: Option<u64>,
    pub residual_ops: Option<u64>,
    pub unroll_ops: Option<u64>,
}

impl Options {
    /// Often so small that the specializer must roll back.
    pub fn random(random: &mut Random) -> Self {
        let chance = random.pick(&[0, 0, 30, 70]);
        let mut budget = |bits| {
            let scale = 1 << random.below(bits);
            random.percent(chance).then(|| random.below(scale) as u64)
        };
        // The full default takes too long to spend on each endless loop.
        let steps = budget(13).or(Some(200_000));
        Self { steps, memory: budget(14), residual_ops: budget(9), unroll_ops: budget(8) }
    }

    fn budgets(self) -> Budgets {
        let default = Budgets::default();
        Budgets {
            steps: self.steps.unwrap_or(default.steps),
            memory: self.memory.unwrap_or(default.memory),
            residual_ops: self.residual_ops.unwrap_or(default.residual_ops),
            unroll_ops: self.unroll_ops.unwrap_or(default.unroll_ops),
        }
    }
}

/// How the calls of a trial went under the reference interpreter.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    pub returned: usize,
    pub raised: usize,
    pub left_out: usize,
}

impl Trial {
    pub fn new(case: &Case, options: Options) -> Self {
        Self {
            source: case.source.to_string(),
            statics: case.statics.clone(),
            calls: case.calls.clone(),
            options,
        }
    }

    /// `entering` is told of each stage, so that a crash or a hang can be laid at its door.
    pub fn check(&self, entering: &dyn Fn(&str)) -> Result<Tally, Failure> {
        entering("the front end");
        let program = pipeline::load(&self.source, "main")?;
        entering("eval");
        let (mut tally, mut expected) = (Tally::default(), Vec::new());
        for call in &self.calls {
            let answer = pipeline::evaluate(&program, &with(&self.statics, call), PATIENCE)?;
            match answer {
                Answer::Value(_) => tally.returned += 1,
                Answer::Exception(_) => tally.raised += 1,
                Answer::Stopped(_) => {
                    tally.left_out += 1;
                    continue;
                }
            }
            expected.push((call, answer));
        }
        entering("the specializer");
        let residual = pipeline::specialize(&program, &self.statics, self.options.budgets())?;
        entering("the passes");
        let optimised = pipeline::optimize(residual.clone())?;
        let witness = Witness { program: &program, expected, entering };
        let (native, printed) = (witness.native(&optimised), witness.printed(&optimised));
        // Two back ends that are both wrong were given a wrong module.
        match (native, printed) {
            (Ok(()), Ok(())) => Ok(tally),
            (Err(failure), Ok(())) | (Ok(()), Err(failure)) => Err(failure),
            (Err(failure), Err(_)) if witness.native(&residual).is_ok() => {
                Err(Failure::new("wrong after the passes", failure))
            }
            (Err(failure), Err(_)) => Err(Failure::new("wrong from the specializer", failure)),
        }
    }
}

pub fn with(statics: &Inputs, call: &Inputs) -> Inputs {
    statics.clone().into_iter().chain(call.clone()).collect()
}

/// Holds each way of running a residual to the reference interpreter's answers.
struct Witness<'a> {
    program: &'a Program,
    expected: Vec<(&'a Inputs, Answer)>,
    entering: &'a dyn Fn(&str),
}

impl Witness<'_> {
    fn native(&self, module: &Module) -> Result<(), Failure> {
        (self.entering)("code generation");
        let native = Native::compile(self.program, module)?;
        for (stage, collect_always) in
            [("native code", false), ("native code collecting at every allocation", true)]
        {
            (self.entering)(stage);
            self.compare(stage, |call| native.call(call, collect_always))?;
        }
        Ok(())
    }

    fn printed(&self, module: &Module) -> Result<(), Failure> {
        (self.entering)("the printed residual");
        let program = match pipeline::reload(&print::ocaml(module), "main") {
            // The one known gap: `compare` uses `==` on a variant that is mutable only in part.
            Err(failure)
                if failure.detail.starts_with("error: physical comparisons")
                    && has_partly_mutable_type(module) =>
            {
                return Ok(());
            }
            program => program?,
        };
        self.compare("the printed residual", |call| pipeline::evaluate(&program, call, 200 * PATIENCE))
    }

    fn compare(&self, stage: &str, run: impl Fn(&Inputs) -> Result<Answer, Failure>) -> Result<(), Failure> {
        for (call, expected) in &self.expected {
            let answer = run(call)?;
            if !expected.admits(&answer) {
                let call = serde_json::json!(call);
                return Err(Failure::new(
                    stage,
                    format!("on {call}\n  eval gives {expected}\n  but this   {answer}"),
                ));
            }
        }
        Ok(())
    }
}

fn has_partly_mutable_type(module: &Module) -> bool {
    module.types.iter().any(|(ty, _)| {
        let blocks =
            || module.types.constructors(ty).iter().filter(|constructor| !constructor.fields.is_empty());
        blocks().any(|block| block.is_mutable()) && !blocks().all(|block| block.is_mutable())
    })
}
