//! When to run a kernel. Starting one and copying its inputs cost more than a short term does, so the term
//! is interpreted until it has taken as long as they would.

use super::{Kernel, Runner};
use crate::attempt::Specializer;
use crate::code::{Atom, Block, Stmt};
use crate::function::FunctionId;
use crate::machine::{Frame, Next, Outcome, Step, Stop, Thread};
use crate::value::Values;
use rustc_hash::FxHashMap;

/// The steps after which a term is long.
const PATIENCE: u64 = 600;

/// A term that has a kernel.
pub struct KernelSite<'a> {
    pub number: usize,
    pub kernel: &'a Kernel,
    pub run: Runner<'a>,
    pub inputs: &'a [Atom<'a>],
    pub body: Block<'a>,
}

#[derive(Default)]
pub struct Trials<'a> {
    current: Option<Trial<'a>>,
    /// For each kernel that has run: its steps, or 0 if the term has been interpreted since.
    costs: FxHashMap<usize, u64>,
}

impl Trials<'_> {
    pub fn has_run(&self, site: &KernelSite<'_>) -> bool {
        self.costs.contains_key(&site.number)
    }
}

/// A term that is being interpreted, and the state in which it began.
struct Trial<'a> {
    site: &'a KernelSite<'a>,
    stmt: &'a Stmt<'a>,
    inputs: Values<'a>,
    function: FunctionId,
    /// Of the frames, the one that waits for the term's value included.
    height: usize,
    thread: Thread<'a>,
    ops: u64,
    regions: usize,
    start: u64,
    /// The step at which the kernel is tried.
    due: u64,
}

/// Why a kernel gave no value.
pub enum Failure {
    /// Copying its inputs would take longer than the term has so far.
    TooEarly,
    Final,
}

impl<'a> Specializer<'a> {
    pub fn begin_trial(&mut self, site: &'a KernelSite<'a>, stmt: &'a Stmt<'a>) -> Outcome<'a, Step<'a>> {
        // The statement is none of the program's.
        self.meter.steps -= 1;
        if self.trials.current.as_ref().is_some_and(|trial| self.is_within(trial)) {
            return Ok(Step::Run(site.body));
        }
        self.trials.current = None;
        let inputs = self.atoms(site.inputs);
        if self.facts.all_generic || inputs.iter().any(|input| input.newest().unknown != 0) {
            return Ok(Step::Run(site.body));
        }
        self.m.push_frame(Next::Apply(&[]), stmt);
        let start = self.meter.steps;
        let trial = Trial {
            site,
            stmt,
            inputs,
            function: self.m.function,
            height: self.m.frames.len(),
            thread: self.m.thread.clone(),
            ops: self.m.out.ops,
            regions: self.m.regions.len(),
            start,
            due: start + PATIENCE,
        };
        // What was long last time is likely to be long again.
        let expected =
            self.trials.costs.get_mut(&site.number).map(std::mem::take).filter(|&steps| steps >= PATIENCE);
        self.decide(trial, expected).unwrap_or(Ok(Step::Run(site.body)))
    }

    /// `Some` if a kernel has finished the term that was being interpreted.
    pub fn switch_to_kernel(&mut self) -> Option<Outcome<'a, Step<'a>>> {
        let trial = self.trials.current.take().filter(|trial| self.is_within(trial))?;
        // Only what left no trace in the residual can be done over.
        let is_static = (trial.ops, trial.regions, trial.thread.block)
            == (self.m.out.ops, self.m.regions.len(), self.m.thread.block);
        let steps = self.meter.steps;
        let effort = (is_static && steps >= trial.due).then(|| steps - trial.start);
        self.decide(Trial { due: if is_static { trial.due } else { u64::MAX }, ..trial }, effort)
    }

    fn is_within(&self, trial: &Trial<'a>) -> bool {
        trial.function == self.m.function
            && matches!(self.m.frames.get(trial.height - 1), Some(Frame::Resume(frame))
                if std::ptr::eq(frame.from, trial.stmt) && matches!(frame.next, Next::Apply([])))
    }

    /// Tries the kernel if there is an `effort`, in steps, that copying its inputs may take.
    fn decide(&mut self, mut trial: Trial<'a>, effort: Option<u64>) -> Option<Outcome<'a, Step<'a>>> {
        if let Some(effort) = effort {
            let interpreted = std::mem::replace(&mut self.m.thread, trial.thread.clone());
            let (current, fuel) =
                (std::mem::replace(&mut self.current, trial.stmt), self.meter.steps_left_at(trial.start));
            match self.run_kernel(trial.site, &trial.inputs, fuel, effort) {
                Ok((ending, steps)) => {
                    self.meter.steps = self.meter.steps.max(trial.start + steps);
                    self.trials.costs.insert(trial.site.number, steps);
                    self.unwind_to(trial.height);
                    return Some(ending.map(Step::Return).map_err(Stop::Raise));
                }
                Err(Failure::TooEarly) => trial.due = trial.start + 2 * effort,
                Err(Failure::Final) => trial.due = u64::MAX,
            }
            (self.m.thread, self.current) = (interpreted, current);
        }
        self.meter.poll_by(trial.due);
        self.trials.current = Some(trial);
        None
    }
}
