//! The constraints of each term.
//!
//! Control is followed as an effect. A term lists the variables that depend on whether it runs, such as the
//! cells that it writes, and a test constrains those of its arms. What an arm has made itself is left out,
//! so a static loop with its own `ref` is static under any control.

mod data;
mod function;

use crate::Stopped;
use crate::calls::{BinderId, Calls};
use crate::graph::{Direction, Graph, Mark, Reason, Strength, Var, Why};
use crate::layout::{Layouts, Shape, Variance};
use crate::origins::Origins;
use crate::scheme::Scheme;
use cranelift_entity::SecondaryMap;
use residua_core::{Hint, Program, TermId, TermKind, TypeId};
use residua_syntax::with_stack;
use rustc_hash::FxHashMap;

const STEPS_BETWEEN_POLLS: usize = 50_000;

type Result<T> = std::result::Result<T, Stopped>;

pub struct Inferred {
    pub graph: Graph,
    pub shapes: SecondaryMap<TermId, Shape>,
    pub schemes: FxHashMap<TermId, Scheme>,
    pub result: Shape,
}

#[derive(Clone, Copy)]
enum Binding {
    Value(Shape),
    /// Each use copies the scheme of this `Lambda`.
    Function(TermId),
}

struct Inference<'a> {
    program: &'a Program,
    layouts: &'a Layouts,
    calls: &'a Calls,
    origins: Origins,
    graph: Graph,
    shapes: SecondaryMap<TermId, Shape>,
    schemes: FxHashMap<TermId, Scheme>,
    bindings: SecondaryMap<BinderId, Binding>,
    /// The copies of each `Lambda`'s scheme.
    uses: Vec<(Shape, TermId)>,
    /// The functions around the current term, outermost first.
    frames: Vec<function::Frame>,
    /// How many of them are being analysed over and over.
    repeating: u32,
    /// What depends on whether the terms so far are run.
    controlled: Vec<Var>,
    /// The objects that the variables captured so far lead to.
    captured: Vec<Var>,
    /// For the innermost function or `try`: whether it raises, and what.
    raises: Var,
    interrupted: &'a dyn Fn() -> bool,
    /// The graph's count of steps at which to ask that next.
    next_poll: usize,
}

pub fn infer(
    program: &Program,
    layouts: &Layouts,
    calls: &Calls,
    is_known: &[bool],
    interrupted: &dyn Fn() -> bool,
) -> Result<Inferred> {
    let mut this = Inference {
        program,
        layouts,
        calls,
        origins: Origins::new(program, layouts, calls),
        graph: Graph::new(),
        shapes: SecondaryMap::with_capacity(program.terms.len()),
        schemes: FxHashMap::default(),
        bindings: SecondaryMap::with_default(Binding::Value(Shape::default())),
        uses: Vec::new(),
        frames: Vec::new(),
        repeating: 0,
        controlled: Vec::new(),
        captured: Vec::new(),
        raises: Var::STATIC,
        interrupted,
        next_poll: STEPS_BETWEEN_POLLS,
    };
    let mut result = this.term(program.root)?;
    for (position, param) in program.params.iter().enumerate() {
        let argument = this.fresh(param.ty);
        if is_known.get(position) != Some(&true) {
            let reason = Reason { why: Why::Input, at: position as u32 };
            layouts.data(argument).for_each(|var| this.follow(Var::DYNAMIC, var, reason));
        }
        this.flow(argument, layouts.part(result, 0, 0), Reason::PLAIN);
        result = layouts.part(result, 0, 1);
        this.graph.spend(1)?;
    }
    // A function's own terms are as late as in the latest of its uses. This comes last, so that no scheme
    // takes these constraints in.
    for (copy, lambda) in std::mem::take(&mut this.uses) {
        for (index, slot) in layouts.slots(copy.ty).iter().enumerate() {
            if slot.variance != Variance::Out {
                this.follow(copy.slot(index), this.shapes[lambda].slot(index), Reason::PLAIN);
            }
        }
        this.graph.spend(1)?;
    }
    Ok(Inferred { graph: this.graph, shapes: this.shapes, schemes: this.schemes, result })
}

impl Inference<'_> {
    fn fresh(&mut self, ty: TypeId) -> Shape {
        self.layouts.fresh(&mut self.graph, ty)
    }

    fn flow(&mut self, from: Shape, to: Shape, reason: Reason) {
        self.layouts.flow(&mut self.graph, from, to, reason);
    }

    fn top(&self, shape: Shape) -> Var {
        self.layouts.top(shape)
    }

    /// `later` is known no earlier than `earlier`.
    fn follow(&mut self, earlier: Var, later: Var, reason: Reason) {
        self.graph.add(earlier, later, Strength::Full, reason);
    }

    /// `lost` may vary unless `cause` is static.
    fn unsettle(&mut self, cause: Var, lost: Var) {
        self.graph.add(cause, lost, Strength::Capped, Reason::PLAIN);
    }

    /// The same value, in variables that can be made later without changing the original's.
    fn copy(&mut self, shape: Shape) -> Shape {
        let copy = self.fresh(shape.ty);
        self.flow(shape, copy, Reason::PLAIN);
        copy
    }

    /// What `effects` stand for among the variables from before `mark`.
    fn outside(&mut self, mut effects: Vec<Var>, mark: Mark) -> Result<Vec<Var>> {
        self.graph.spend(effects.len())?;
        let inside = effects.extract_if(.., |var| *var >= mark.first);
        let reached = self.graph.search(inside, Direction::Forward, Strength::Effect, |var| var < mark.first);
        effects.extend(reached.iter().map(|reached| reached.var));
        effects.sort_unstable();
        effects.dedup();
        Ok(effects)
    }

    /// Whatever `arms` do, they do as `test` decides.
    fn under<T>(&mut self, test: Var, at: TermId, arms: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let (mark, start) = (self.graph.mark(), self.controlled.len());
        let result = arms(self)?;
        if test != Var::STATIC {
            let effects = self.controlled.split_off(start);
            for var in self.outside(effects, mark)? {
                self.follow(test, var, Reason::new(Why::Control, at));
                self.controlled.push(var);
            }
        }
        Ok(result)
    }

    /// The term `at` raises or not, as `causes` decide.
    fn may_raise(&mut self, causes: &[Var], at: TermId) {
        causes.iter().for_each(|&cause| self.follow(cause, self.raises, Reason::new(Why::Raised, at)));
        self.controlled.push(self.raises);
    }

    fn term(&mut self, id: TermId) -> Result<Shape> {
        self.graph.spend(1)?;
        if self.graph.steps() >= self.next_poll {
            self.next_poll = self.graph.steps() + STEPS_BETWEEN_POLLS;
            if (self.interrupted)() {
                return Err(Stopped::Interrupted);
            }
        }
        let shape = with_stack(|| self.inside(id))?;
        self.shapes[id] = shape;
        Ok(shape)
    }

    fn inside(&mut self, id: TermId) -> Result<Shape> {
        let ty = self.program.terms[id].ty;
        match &self.program.terms[id].kind {
            TermKind::Var(_) => self.variable(id),
            TermKind::Literal(_) => Ok(Shape::uniform(ty, Var::STATIC)),
            TermKind::Lambda(_) => {
                let shape = self.fresh(ty);
                self.lambda(id, shape).map(|()| shape)
            }
            TermKind::App(function, arguments) => self.application(id, *function, arguments),
            &TermKind::Let { value, body, .. } => {
                self.bindings[self.calls.bound_by(id, 0)] = match self.program.terms[value].kind {
                    TermKind::Lambda(_) => self.generalise(value).map(|()| Binding::Function(value))?,
                    _ => Binding::Value(self.term(value)?),
                };
                self.term(body)
            }
            TermKind::LetRec { functions, body } => self.group(id, functions).and_then(|()| self.term(*body)),
            &TermKind::Seq(first, second) => self.term(first).and_then(|_| self.term(second)),
            &TermKind::If(test, yes, no) => self.choice(id, test, &[yes, no]),
            TermKind::Switch { on, cases, default } => {
                let arms: Vec<_> = cases.iter().map(|case| case.1).chain(*default).collect();
                self.choice(id, *on, &arms)
            }
            &TermKind::Try { body, returned, raised } => self.handler(id, body, [returned, raised]),
            &TermKind::Raise(exception) => {
                let exception = self.term(exception)?;
                self.may_raise(&[self.top(exception)], id);
                Ok(self.fresh(ty))
            }
            &TermKind::Hint(Hint::Static, inner) => self.term(inner),
            &TermKind::Hint(Hint::Dynamic, inner) => {
                let shape = self.term(inner).map(|inner| self.copy(inner))?;
                self.follow(Var::DYNAMIC, self.top(shape), Reason::new(Why::Hint, id));
                Ok(shape)
            }
            _ => self.data(id),
        }
    }

    fn choice(&mut self, id: TermId, test: TermId, arms: &[TermId]) -> Result<Shape> {
        let decider = self.term(test).map(|test| self.top(test))?;
        self.arms(id, (decider, test), arms)
    }

    fn arms(&mut self, id: TermId, (decider, at): (Var, TermId), arms: &[TermId]) -> Result<Shape> {
        let shapes: Vec<_> =
            self.under(decider, at, |this| arms.iter().map(|&arm| this.term(arm)).collect())?;
        let result = self.fresh(self.program.terms[id].ty);
        for shape in shapes {
            self.flow(shape, result, Reason::PLAIN);
            self.graph.spend(1)?;
        }
        self.follow(decider, self.top(result), Reason::new(Why::Choice, at));
        Ok(result)
    }

    #[inline(never)]
    fn handler(&mut self, id: TermId, body: TermId, arms: [TermId; 2]) -> Result<Shape> {
        let (raises, start) = (self.graph.fresh(1), self.controlled.len());
        let outer = std::mem::replace(&mut self.raises, raises);
        let value = self.under(raises, body, |this| this.term(body))?;
        self.raises = outer;
        self.controlled.extract_if(start.., |var| *var == raises).for_each(drop);
        self.bindings[self.calls.bound_by(id, 0)] = Binding::Value(value);
        self.bindings[self.calls.bound_by(id, 1)] = Binding::Value(Shape::uniform(TypeId::EXN, raises));
        self.arms(id, (raises, body), &arms)
    }
}
