//! Functions: their definitions, their uses, and what they lose when calls share code.

use super::{Binding, Inference, Result};
use crate::calls::Meeting;
use crate::graph::{Reason, Strength, Var, Why};
use crate::layout::{Latent, Shape};
use crate::scheme::Scheme;
use residua_core::{Inlining, TermId, TermKind};

/// A recursion is analysed again until its schemes settle. Past these bounds, which keep that from taking
/// exponential time, its calls of itself all share one binding time for each slot.
const MAX_ROUNDS: u32 = 12;
const MAX_REPEATING: u32 = 3;

/// The function being analysed. Each variable is static unless what it names may happen.
#[derive(Clone, Copy)]
pub struct Frame {
    lambda: TermId,
    /// Its code also serves another call.
    shared: Var,
    escaped: Var,
    /// It jumps to itself under dynamic control.
    looping: Var,
    /// It makes a tail call that others may join, under dynamic control.
    forking: Var,
}

impl Inference<'_> {
    pub(super) fn variable(&mut self, id: TermId) -> Result<Shape> {
        let (calls, ty) = (self.calls, self.program.terms[id].ty);
        let binder = calls.binder[id];
        let mut depth = calls.functions[calls.binders[binder].owner].depth;
        // The functions of a `let rec` do not capture each other.
        let group = |lambda| calls.functions[calls.function[&lambda]].group.expand();
        if let Some(own) = calls.lambda(self.program, id).and_then(group)
            && self.frames.get(depth).is_some_and(|frame| group(frame.lambda) == Some(own))
        {
            depth += 1;
        }
        let is_captured = depth < self.frames.len();
        let shape = match self.bindings[binder] {
            Binding::Value(shape) if is_captured => self.copy(shape),
            Binding::Value(shape) => shape,
            Binding::Function(lambda) => {
                let shape = self.schemes[&lambda].instantiate(&mut self.graph, self.layouts, ty, id);
                self.uses.push((shape, lambda));
                shape
            }
        };
        if is_captured {
            self.graph.spend(self.frames.len() - depth)?;
            for at in depth..self.frames.len() {
                let Frame { shared, escaped, .. } = self.frames[at];
                self.unsettle(if self.origins.is_steady(binder) { escaped } else { shared }, self.top(shape));
            }
            match self.bindings[binder] {
                Binding::Value(original) => self.captured.extend(self.layouts.effects(original)),
                Binding::Function(_) => self.captured.push(self.layouts.latent(shape, Latent::Reach)),
            }
        }
        Ok(shape)
    }

    #[inline(never)]
    pub(super) fn lambda(&mut self, id: TermId, shape: Shape) -> Result<()> {
        let (layouts, TermKind::Lambda(lambda)) = (self.layouts, &self.program.terms[id].kind) else {
            return Ok(());
        };
        self.shapes[id] = shape;
        let [shared, looping, forking] = [(); 3].map(|()| self.graph.fresh(1));
        let arrows = std::iter::successors(Some(shape), |&arrow| Some(layouts.part(arrow, 0, 1)));
        let last = arrows.clone().take(lambda.params.len()).last().unwrap_or(shape);
        let [escaped, control, reach, raises] =
            [Latent::Escaped, Latent::Control, Latent::Reach, Latent::Raises]
                .map(|latent| layouts.latent(last, latent));
        let (held, result) = (layouts.latent(shape, Latent::Reach), layouts.part(last, 0, 1));
        self.unsettle(layouts.latent(last, Latent::Shared), shared);
        self.unsettle(escaped, shared);
        // A residual function takes objects and gives results on the heap, and may raise anything.
        let is_residual = lambda.inlining == Inlining::Residual;
        for lost in [reach, self.top(result), raises] {
            self.unsettle(if is_residual { Var::DYNAMIC } else { shared }, lost);
        }

        let mark = self.graph.mark();
        for (position, arrow) in arrows.take(lambda.params.len()).enumerate() {
            let (binder, mut parameter) = (self.calls.bound_by(id, position), layouts.part(arrow, 0, 0));
            layouts
                .effects(parameter)
                .for_each(|var| self.graph.add(reach, var, Strength::Effect, Reason::PLAIN));
            if !self.origins.is_steady(binder) {
                parameter = self.copy(parameter);
                self.unsettle(shared, self.top(parameter));
                if self.origins.is_changed(binder) {
                    self.unsettle(looping, self.top(parameter));
                }
            }
            self.bindings[binder] = Binding::Value(parameter);
            self.graph.spend(1)?;
        }
        let starts = (self.controlled.len(), self.captured.len());
        let outer = std::mem::replace(&mut self.raises, raises);
        self.frames.push(Frame { lambda: id, shared, escaped, looping, forking });
        let body = self.term(lambda.body)?;
        self.frames.pop();
        self.raises = outer;
        self.flow(body, result, Reason::PLAIN);

        let mut controlled = self.controlled.split_off(starts.0);
        if !shape.is_uniform {
            controlled.retain(|&var| var != raises);
        }
        controlled.retain(|var| ![shared, looping, forking].contains(var));
        for var in self.outside(controlled, mark)? {
            self.graph.add(control, var, Strength::Effect, Reason::PLAIN);
        }
        let captured = self.captured.split_off(starts.1);
        for var in self.outside(captured, mark)? {
            [held, reach]
                .into_iter()
                .for_each(|from| self.graph.add(from, var, Strength::Effect, Reason::PLAIN));
            self.captured.push(var);
        }
        Ok(())
    }

    #[inline(never)]
    pub(super) fn application(
        &mut self,
        id: TermId,
        function: TermId,
        arguments: &[TermId],
    ) -> Result<Shape> {
        let (layouts, mut callee) = (self.layouts, self.term(function)?);
        let mut causes = [Var::STATIC; 3];
        if let Some(&Frame { shared, looping, forking, .. }) = self.frames.last() {
            let under_control;
            (causes, under_control) = match self.calls.meeting[id] {
                Meeting::Never => (causes, None),
                Meeting::AsCaller => ([shared, looping, Var::STATIC], None),
                Meeting::Join => ([shared, looping, forking], Some(forking)),
                Meeting::Loop => ([shared, Var::STATIC, Var::STATIC], Some(looping)),
                Meeting::Recursion => ([shared, Var::STATIC, Var::STATIC], Some(shared)),
            };
            self.controlled.extend(under_control);
            if let Some(repeats) = under_control.filter(|_| self.calls.exited_by_raising.contains(id)) {
                self.unsettle(self.raises, repeats);
            }
        }
        for &argument in arguments {
            let given = self.term(argument)?;
            self.flow(given, layouts.part(callee, 0, 0), Reason::new(Why::Argument, argument));
            causes.iter().for_each(|&cause| self.unsettle(cause, layouts.latent(callee, Latent::Shared)));
            let control = layouts.latent(callee, Latent::Control);
            self.follow(self.top(callee), control, Reason::new(Why::Control, function));
            self.controlled.push(control);
            self.may_raise(&[self.top(callee), layouts.latent(callee, Latent::Raises)], id);
            callee = layouts.part(callee, 0, 1);
        }
        Ok(callee)
    }

    /// Analyses a `Lambda` and keeps its scheme.
    pub(super) fn generalise(&mut self, lambda: TermId) -> Result<()> {
        let scheme = self.scheme(lambda)?;
        self.schemes.insert(lambda, scheme);
        Ok(())
    }

    fn scheme(&mut self, lambda: TermId) -> Result<Scheme> {
        let mark = self.graph.mark();
        let shape = self.term(lambda)?;
        Scheme::new(&mut self.graph, self.layouts, shape, mark)
    }

    #[inline(never)]
    pub(super) fn group(&mut self, id: TermId, functions: &[TermId]) -> Result<()> {
        let is_loop = matches!(&self.program.terms[functions[0]].kind,
            TermKind::Lambda(lambda) if matches!(lambda.name.as_deref(), Some("for" | "while")));
        if !is_loop && self.repeating < MAX_REPEATING {
            self.repeating += 1;
            let is_settled = self.settle(id, functions)?;
            self.repeating -= 1;
            if is_settled {
                return Ok(());
            }
        }
        let mark = self.graph.mark();
        let shapes: Vec<_> =
            functions.iter().map(|&lambda| self.fresh(self.program.terms[lambda].ty)).collect();
        for (position, &shape) in shapes.iter().enumerate() {
            self.bindings[self.calls.bound_by(id, position)] = Binding::Value(shape);
        }
        functions.iter().zip(&shapes).try_for_each(|(&lambda, &shape)| self.lambda(lambda, shape))?;
        if let ([lambda], [shape], false) = (functions, &shapes[..], is_loop) {
            self.schemes.insert(*lambda, Scheme::new(&mut self.graph, self.layouts, *shape, mark)?);
            self.bindings[self.calls.bound_by(id, 0)] = Binding::Function(*lambda);
        } else {
            functions.iter().for_each(|lambda| _ = self.schemes.remove(lambda));
        }
        Ok(())
    }

    /// Starts from schemes that say nothing, and analyses the functions until a round adds nothing to them.
    fn settle(&mut self, id: TermId, functions: &[TermId]) -> Result<bool> {
        for (position, &lambda) in functions.iter().enumerate() {
            self.schemes.insert(lambda, Scheme::default());
            self.bindings[self.calls.bound_by(id, position)] = Binding::Function(lambda);
        }
        let (mark, uses, captured) = (self.graph.mark(), self.uses.len(), self.captured.len());
        for _ in 0..MAX_ROUNDS {
            let mut is_settled = true;
            for &lambda in functions {
                let scheme = self.scheme(lambda)?;
                is_settled &= scheme.says_the_same(&self.schemes[&lambda]);
                self.schemes.insert(lambda, scheme);
            }
            if is_settled {
                return Ok(true);
            }
            self.graph.roll_back(mark);
            self.uses.truncate(uses);
            self.captured.truncate(captured);
        }
        Ok(false)
    }
}
