//! The reference interpreter: what a program means.
//!
//! It keeps its own stacks and heap, so that no program can overflow the host's stack or leak its memory.
//! A frame is a term that waits for its operands. Once they are on the operand stack the frame is popped,
//! and replaced by a value or by the subterm in tail position: that is all there is to tail calls.

mod heap;
mod primitives;
#[cfg(test)]
mod tests;

use crate::{Fault, Ground, Literal, Pool, Program, TermId, TermKind};
use heap::{Clock, Env, Heap, Shape, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Bytes of live data.
    pub memory: usize,
    /// How many small frames the stack holds.
    pub frames: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { memory: 256 << 20, frames: 1_000_000 }
    }
}

/// What a call with a few variables and pending operations takes.
const SMALL_FRAME_BYTES: usize = 256;

/// How a run ended, when the program had the last word.
#[derive(Clone, Debug)]
pub struct Outcome {
    /// Keeps the result's sharing and cycles. A function in an exception's payload is given as `()`.
    pub pool: Pool,
    /// The value returned, or the exception raised.
    pub result: Result<Ground, Ground>,
}

/// Why a run was cut short. A program cannot catch these.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    Interrupted,
    Memory,
    Stack,
    /// The program or its arguments break the rules of [`crate::term`]: a fault in whatever made them.
    IllTyped,
}

/// Applies the program's entry to `arguments`, one for each of its parameters, whose data is in `pool`.
/// `interrupted` is asked every few microseconds.
pub fn run(
    program: &Program,
    pool: &Pool,
    arguments: &[Ground],
    limits: Limits,
    interrupted: &dyn Fn() -> bool,
) -> Result<Outcome, Stop> {
    let mut clock = Clock::new(interrupted);
    let heap = Heap::import(pool, &mut clock)?;
    let operands = arguments.iter().rev().map(|&argument| argument.into()).collect();
    let frames = vec![Frame { task: Task::Apply, env: Env::EMPTY, base: 0 }];
    let mut machine = Machine { program, limits, clock, heap, frames, operands, collect_at: 0 };
    machine.enter(program.root, Env::EMPTY);
    let (value, raised) = match machine.finish() {
        Ok(value) => (value, false),
        Err(Abrupt::Raised(exception)) => (exception, true),
        Err(Abrupt::Stopped(stop)) => return Err(stop),
    };
    let (pool, ground) = machine.heap.export(value, &mut machine.clock)?;
    Ok(Outcome { pool, result: if raised { Err(ground) } else { Ok(ground) } })
}

#[derive(Clone, Copy)]
struct Frame {
    task: Task,
    env: Env,
    /// Its operands are those from this height up.
    base: usize,
}

#[derive(Clone, Copy)]
enum Task {
    Evaluate(TermId),
    /// Applies the topmost operand to those below it.
    Apply,
}

enum Abrupt {
    Raised(Value),
    Stopped(Stop),
}

impl From<Stop> for Abrupt {
    fn from(stop: Stop) -> Self {
        Self::Stopped(stop)
    }
}

struct Machine<'a> {
    program: &'a Program,
    limits: Limits,
    clock: Clock<'a>,
    heap: Heap,
    frames: Vec<Frame>,
    /// Operands are evaluated right to left, so a term's first is on top.
    operands: Vec<Value>,
    /// The size of stacks and heap together at which garbage is next collected.
    collect_at: usize,
}

/// The subterm to evaluate once `done` others have been, if any is left.
fn next_operand(term: &TermKind, done: usize) -> Option<TermId> {
    use TermKind::*;
    match term {
        Var(_) | Literal(_) | Lambda(_) | LetRec { .. } | Hint(..) => None,
        App(function, arguments) => arguments.iter().rev().chain([function]).nth(done).copied(),
        Construct { fields: terms, .. } | Array(terms) | Prim(_, terms) => {
            terms.iter().rev().nth(done).copied()
        }
        SetField { of, value, .. } => [*value, *of].get(done).copied(),
        Let { value: first, .. }
        | Seq(first, _)
        | If(first, ..)
        | Switch { on: first, .. }
        | Field { of: first, .. }
        | Raise(first)
        | Try { body: first, .. } => (done == 0).then_some(*first),
    }
}

impl Machine<'_> {
    fn finish(&mut self) -> Result<Value, Abrupt> {
        while !self.frames.is_empty() {
            self.clock.spend(1)?;
            self.reserve(0)?;
            match self.step() {
                Err(Abrupt::Raised(exception)) => self.unwind(exception)?,
                other => other?,
            }
        }
        Ok(self.pop()?)
    }

    fn step(&mut self) -> Result<(), Abrupt> {
        let Frame { task, env, base } = *self.frames.last().ok_or(Stop::IllTyped)?;
        if let Task::Evaluate(term) = task
            && let Some(operand) = next_operand(&self.program.terms[term].kind, self.operands.len() - base)
        {
            self.enter(operand, env);
            return Ok(());
        }
        self.frames.pop();
        match task {
            Task::Evaluate(term) => self.reduce(term, env, base),
            Task::Apply => Ok(self.apply(base)?),
        }
    }

    /// Replaces a term's operands by its value, or goes on with its subterm in tail position.
    fn reduce(&mut self, term: TermId, env: Env, base: usize) -> Result<(), Abrupt> {
        match &self.program.terms[term].kind {
            TermKind::Var(index) => {
                self.clock.spend(index.0 as usize / 8)?;
                self.operands.push(self.heap.look_up(env, *index)?);
            }
            TermKind::Literal(Literal::Int(number)) => self.operands.push(Value::Int(*number)),
            TermKind::Literal(Literal::Float(bits)) => self.operands.push(Value::Float(*bits)),
            TermKind::Literal(Literal::String(text)) => {
                self.clock.spend(text.len() / 8)?;
                self.operands.push(self.heap.new_text(text));
            }
            TermKind::Lambda(_) => self.operands.push(Value::Closure { lambda: term, env, applied: 0 }),
            TermKind::App(..) => self.apply(base)?,
            TermKind::Let { body, .. } | TermKind::Try { returned: body, .. } => {
                let value = self.pop()?;
                let env = self.heap.bind(env, value);
                self.enter(*body, env);
            }
            TermKind::LetRec { functions, body } => {
                self.clock.spend(functions.len())?;
                let env = self.heap.bind_recursive(env, functions);
                self.enter(*body, env);
            }
            TermKind::Seq(_, second) => {
                self.pop()?;
                self.enter(*second, env);
            }
            TermKind::If(_, yes, no) => {
                let holds = self.pop()?.int()? != 0;
                self.enter(if holds { *yes } else { *no }, env);
            }
            TermKind::Switch { cases, default, .. } => {
                let on = self.pop()?;
                let key = self.heap.discriminant(on)?;
                let case = cases.binary_search_by_key(&key, |case| case.0).ok().map(|at| cases[at].1);
                self.enter(case.or(*default).ok_or(Stop::IllTyped)?, env);
            }
            TermKind::Construct { tag, fields } if fields.is_empty() => self.operands.push(Value::Tag(*tag)),
            TermKind::Construct { tag, .. } => self.construct(Shape::Block(*tag), base),
            TermKind::Array(_) => self.construct(Shape::Array, base),
            TermKind::Field { tag, index, .. } => {
                let of = self.pop()?;
                self.operands.push(*self.heap.field(of, *tag, *index)?);
            }
            TermKind::SetField { tag, index, .. } => {
                let (of, value) = (self.pop()?, self.pop()?);
                *self.heap.field(of, *tag, *index)? = value;
                self.operands.push(Value::UNIT);
            }
            TermKind::Prim(prim, operands) => {
                let first = operands.first().ok_or(Stop::IllTyped)?;
                let (first, result) = (self.program.terms[*first].ty, self.program.terms[term].ty);
                let value = self.primitive(*prim, first, result)?;
                self.operands.truncate(base);
                self.operands.push(value);
            }
            TermKind::Raise(_) => return Err(Abrupt::Raised(self.pop()?)),
            TermKind::Hint(_, inner) => self.enter(*inner, env),
        }
        Ok(())
    }

    /// Gives a closure one argument after another. Any that it has no parameter for go to its result.
    fn apply(&mut self, base: usize) -> Result<(), Stop> {
        let function = self.pop()?;
        if self.operands.len() == base {
            self.operands.push(function);
            return Ok(());
        }
        let Value::Closure { lambda, mut env, mut applied } = function else { return Err(Stop::IllTyped) };
        let TermKind::Lambda(code) = &self.program.terms[lambda].kind else { return Err(Stop::IllTyped) };
        while (applied as usize) < code.params.len() {
            if self.operands.len() == base {
                self.operands.push(Value::Closure { lambda, env, applied });
                return Ok(());
            }
            let argument = self.pop()?;
            env = self.heap.bind(env, argument);
            applied += 1;
        }
        if self.operands.len() > base {
            self.frames.push(Frame { task: Task::Apply, env: Env::EMPTY, base });
        }
        self.enter(code.body, env);
        Ok(())
    }

    /// Pops frames down to the nearest `Try`, which is on the stack just while its body runs.
    fn unwind(&mut self, exception: Value) -> Result<(), Abrupt> {
        while let Some(Frame { task, env, base }) = self.frames.pop() {
            if let Task::Evaluate(term) = task
                && let TermKind::Try { raised, .. } = self.program.terms[term].kind
            {
                self.operands.truncate(base);
                let env = self.heap.bind(env, exception);
                self.enter(raised, env);
                return Ok(());
            }
        }
        Err(Abrupt::Raised(exception))
    }

    fn enter(&mut self, term: TermId, env: Env) {
        self.frames.push(Frame { task: Task::Evaluate(term), env, base: self.operands.len() });
    }

    fn pop(&mut self) -> Result<Value, Stop> {
        self.operands.pop().ok_or(Stop::IllTyped)
    }

    fn construct(&mut self, shape: Shape, base: usize) {
        let value = self.heap.new_object(shape, self.operands.drain(base..).rev());
        self.operands.push(value);
    }

    fn fault(&mut self, fault: Fault) -> Abrupt {
        Abrupt::Raised(match fault.parts() {
            (tag, None) => Value::Tag(tag),
            (tag, Some(message)) => {
                let message = self.heap.new_text(message.as_bytes());
                self.heap.new_object(Shape::Block(tag), [message])
            }
        })
    }

    fn stack_bytes(&self) -> usize {
        size_of_val(&self.frames[..]) + size_of_val(&self.operands[..])
    }

    /// Makes room for `bytes` more. Only values on the stacks survive it.
    #[inline]
    fn reserve(&mut self, bytes: usize) -> Result<(), Stop> {
        let wanted = bytes.saturating_add(self.stack_bytes() + self.heap.bytes());
        if wanted > self.collect_at { self.collect(bytes) } else { Ok(()) }
    }

    /// Collects garbage, and holds what is left to the limits.
    fn collect(&mut self, reserving: usize) -> Result<(), Stop> {
        let envs = self.frames.iter_mut().map(|frame| &mut frame.env);
        let variables = self.heap.collect(envs, &mut self.operands, &mut self.clock)?;
        let stack = self.stack_bytes() + variables;
        let live = reserving.saturating_add(self.heap.bytes() - variables);
        if stack > self.limits.frames.saturating_mul(SMALL_FRAME_BYTES) {
            return Err(Stop::Stack);
        }
        if live > self.limits.memory.min(heap::MAX_BYTES) {
            return Err(Stop::Memory);
        }
        self.collect_at = (stack + live) * 3 / 2 + (self.limits.memory / 4).min(256 << 10);
        Ok(())
    }
}
