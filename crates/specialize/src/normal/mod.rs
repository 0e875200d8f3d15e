//! Type-directed normalisation, on the specializer's machine.
//!
//! The term is wrapped in the η-expansion of its type and evaluated. That one coercion is both reify and
//! reflect, since binding times are found online. Threads never merge, so the code is a tree, which is read
//! back as a term. What the first-order IR has no operation for is emitted as a call of a [`Foreign`].

mod expand;
mod read_back;
mod term;
mod tidy;

pub use term::{Form, NormalForm, Part, Variable};

use crate::api::{Budgets, Error, Statics};
use crate::attempt::{Specializer, Task};
use crate::code::Stmt;
use crate::facts::Facts;
use crate::machine::{Next, Outcome, Step, Stop, Thread};
use crate::store::State;
use crate::value::{Node, Value, Values};
use bumpalo::Bump;
use cranelift_entity::EntityRef;
use residua_core::{Pool, Prim, Program, Type, TypeId};
use residua_ir::{BlockId, FuncId, Terminator, ValueId};

#[derive(Clone, Copy)]
pub enum Foreign {
    /// Of an unknown function, to one argument.
    Apply,
    /// It makes its own checks.
    Prim(Prim),
    /// The block takes the parameter, and sees the values around the call.
    Lambda(BlockId),
}

#[derive(Default)]
pub struct Normalising<'a> {
    pure: bool,
    foreign: Vec<Foreign>,
    /// Functions whose bodies are yet to be evaluated.
    bodies: Vec<(Thread<'a>, Value<'a>, Value<'a>)>,
}

/// The long βη-normal form of a program without parameters. Calls of unknown functions are kept, in order,
/// unless they are declared `pure`. [`Error::TooLarge`] if it has none within the budgets.
pub fn normalize(
    program: &Program,
    pure: bool,
    budgets: Budgets,
    interrupted: &dyn Fn() -> bool,
) -> Result<NormalForm, Error> {
    let (program, arena, pool) = (&expand::expanded(program)?, Bump::new(), Pool::new());
    let (code, facts) =
        (crate::lower::lower(program, None, &arena), Facts { all_generic: true, ..Facts::default() });
    let inputs = crate::inputs::load(program, Statics { pool: &pool, values: &[] }, &code, &facts, &arena);
    let mut machine =
        Specializer::new(Task { program, code: &code, budgets, interrupted }, &inputs, facts, &arena);
    machine.normalising = Some(Normalising { pure, ..Normalising::default() });
    match machine.evaluate_everywhere() {
        Ok(()) => {}
        Err(Stop::Fail(error)) => return Err(*error),
        Err(_) => return Err(Error::Internal("normalisation made a guess".into())),
    }
    let foreign = machine.normalising.take().unwrap_or_default().foreign;
    let (function, data) = (&machine.m.out.function, &machine.constants.pool);
    read_back::read_back(&program.types, data, function, &foreign, pure).map(tidy::tidy)
}

impl<'a> Specializer<'a> {
    fn evaluate_everywhere(&mut self) -> Outcome<'a, ()> {
        let (root, mut first) = (self.current, self.start_entry());
        loop {
            self.run_to_end(first)?;
            self.unwind_to(0);
            if self.is_over_budget() {
                return Err(Stop::Fail(Box::new(Error::TooLarge)));
            }
            let Some((thread, closure, argument)) =
                self.normalising.as_mut().and_then(|state| state.bodies.pop())
            else {
                return Ok(());
            };
            self.m.thread = thread;
            self.m.stack.clear();
            first = self.apply(closure, &[argument], root);
        }
    }

    fn foreign(&mut self, what: Foreign, operands: &[Value<'a>], ty: TypeId, may_raise: bool) -> ValueId {
        let args = operands.iter().map(|&operand| self.operand(operand)).collect();
        let all = &mut self.normalising.get_or_insert_default().foreign;
        let (callee, block) = (FuncId::new(all.len()), self.m.thread.block);
        all.push(what);
        let returned = self.m.out.new_block(Some(block));
        let raised = (may_raise && !self.m.tries.is_empty()).then(|| self.m.out.new_block(Some(block)));
        self.m.out.end(block, Terminator::Call { callee, args, returned, raised });
        if let Some(raised) = raised {
            let exception = self.m.out.add_param(raised, TypeId::EXN);
            self.raise_from(raised, Value::Unknown(exception, TypeId::EXN));
        }
        self.m.thread.block = returned;
        self.m.out.add_param(returned, ty)
    }

    /// Reifies a closure. What it can write has to exist by then, as it may run at any time.
    pub fn abstraction(&mut self, closure: &'a Node<'a>) -> ValueId {
        for object in self.m.thread.store.reachable(Value::Node(closure)) {
            self.operand(Value::Node(object));
        }
        let Type::Fun(ty, _) = self.program.types[closure.ty] else { return self.m.out.unused(closure.ty) };
        let block = self.m.out.new_block(None);
        let argument = Value::Unknown(self.m.out.add_param(block, ty), ty);
        let body = (Thread { block, ..self.m.thread.clone() }, Value::Node(closure), argument);
        self.normalising.get_or_insert_default().bodies.push(body);
        self.foreign(Foreign::Lambda(block), &[], closure.ty, false)
    }

    pub fn apply_neutral(&mut self, mut callee: Value<'a>, arguments: &[Value<'a>]) -> Step<'a> {
        let may_raise = self.normalising.as_ref().is_some_and(|state| !state.pure);
        for &argument in arguments {
            let ty = self.result_type(callee.ty(), 1);
            callee = Value::Unknown(self.foreign(Foreign::Apply, &[callee, argument], ty, may_raise), ty);
        }
        Step::Return(callee)
    }

    /// `None` if the operands are known well enough to evaluate it.
    pub fn neutral_prim(&mut self, prim: Prim, operands: &[Value<'a>], ty: TypeId) -> Option<Value<'a>> {
        let store = &self.m.thread.store;
        let is_known = |operand: &Value<'a>| match operand {
            Value::Node(node) if node.object().is_some() => match store.state(node) {
                Some(State::Virtual(cells, _)) => node.ty != TypeId::BYTES || cells.newest().is_ground(),
                _ => false,
            },
            _ => operand.as_unknown().is_none(),
        };
        let is_stored = |index: usize| matches!((prim, index), (Prim::Set, 2) | (Prim::Make, 1));
        if operands.iter().enumerate().all(|(index, operand)| is_stored(index) || is_known(operand)) {
            return None;
        }
        let result = self.foreign(Foreign::Prim(prim), operands, ty, read_back::may_raise(prim));
        Some(if ty == TypeId::UNIT { Value::UNIT } else { Value::Unknown(result, ty) })
    }

    /// Every call is unfolded. A tail call may not take the slots of a call whose other threads still wait.
    pub fn unfold_always(&mut self, values: Values<'a>, from: &'a Stmt<'a>) -> Outcome<'a, Step<'a>> {
        if self.m.in_tail_position() {
            if self.m.region_here().is_none() {
                return self.enter(&values, from.term);
            }
            self.m.push_frame(Next::Apply(&[]), from);
        }
        self.begin_activation(values, from)
    }
}
