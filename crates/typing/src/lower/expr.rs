//! Expressions. `tail` says whether one is in tail position, which matches need to know.

use super::matching::{Failure, Subject};
use super::{Lets, Local, Lowerer};
use crate::budget::Bounded;
use crate::prelude::prelude;
use crate::tree::{Arm, Binding, CtorId, Node, NodeId, NodeKind, PatId, PatKind, VarId, VarKind};
use residua_core::{Binary, Literal, Span, TermId, TermKind, TypeId};
use residua_syntax::Result;
use residua_syntax::ast::Constant;

impl Lowerer<'_> {
    pub(super) fn expr(&mut self, id: NodeId, tail: bool) -> Result<TermId> {
        let (node, outer, blamed) = (&self.tables.nodes[id], self.span, self.budget.at);
        if self.tables.nodes.owns(id) {
            self.budget.at = node.span;
            self.span = self.has_spans.then_some(Span { start: node.span.start, end: node.span.end });
        }
        // The forms that come in long chains have their own small frames.
        let term = self.deeper(|this| match &node.kind {
            NodeKind::Var(var) => this.variable(*var, node),
            NodeKind::Constant(constant) => this.constant(constant),
            NodeKind::Apply(function, arguments) => this.application(*function, arguments, tail),
            NodeKind::Let(Binding::OnDemand { group, recursive }, body) => {
                this.expr(*body, tail).and_then(|body| this.define_group(*group, *recursive, body))
            }
            NodeKind::Let(Binding::Strict(pattern, value), body) => {
                this.let_in(*pattern, *value, *body, tail)
            }
            NodeKind::Seq(first, second) => {
                let (first, second) = (this.expr(*first, false)?, this.expr(*second, tail)?);
                this.seq(first, second)
            }
            NodeKind::If(test, yes, no) => {
                let (test, yes) = (this.expr(*test, false)?, this.expr(*yes, tail)?);
                let no = if let Some(no) = no { this.expr(*no, tail)? } else { this.unit()? };
                this.branch(test, yes, no)
            }
            _ => this.compound(node, tail),
        });
        (self.span, self.budget.at) = (outer, blamed);
        term
    }

    pub(super) fn operands(&mut self, nodes: &[NodeId]) -> Result<Vec<TermId>> {
        nodes.iter().map(|&node| self.expr(node, false)).collect()
    }

    pub(super) fn constant(&mut self, constant: &Constant) -> Result<TermId> {
        match constant {
            Constant::Int(value) => self.int(*value),
            Constant::Float(bits) => self.term(TermKind::Literal(Literal::Float(*bits)), TypeId::FLOAT),
            Constant::Char(byte) => self.scalar((*byte).into(), TypeId::CHAR),
            Constant::String(bytes) => {
                self.term(TermKind::Literal(Literal::String(bytes.clone())), TypeId::STRING)
            }
            Constant::Bool(value) => self.bool(*value),
            Constant::Unit => self.unit(),
        }
    }

    #[inline(never)]
    fn variable(&mut self, var: VarId, node: &Node) -> Result<TermId> {
        if let VarKind::Local = self.tables.vars[var].kind {
            return self.var(self.bound[&var]);
        }
        let ty = self.mono(node.ty)?;
        self.variable_at(var, ty)
    }

    pub(super) fn variable_at(&mut self, var: VarId, ty: TypeId) -> Result<TermId> {
        match self.tables.vars[var].kind {
            VarKind::Local | VarKind::Retyped(_) => self.retype(var, self.bound[&var], ty),
            VarKind::Intrinsic(intrinsic) => self.eta_expand(var, intrinsic, ty),
            VarKind::OnDemand { .. } => {
                let local = self.instance(var, ty);
                self.var(local)
            }
        }
    }

    /// The value of `var`, which is in `local`, as type `ty`. If that is another type, it is built anew.
    pub(super) fn retype(&mut self, var: VarId, local: Local, ty: TypeId) -> Result<TermId> {
        let value = self.var(local)?;
        let VarKind::Retyped(ctors) = &self.tables.vars[var].kind else { return Ok(value) };
        if self.type_of(value) == ty {
            return Ok(value);
        }
        let mut tags: Vec<_> = ctors.iter().map(|&ctor| self.tables.ctors[ctor].tag).collect();
        tags.sort_unstable();
        tags.dedup();
        let mut cases = Vec::new();
        for tag in tags {
            let fields = (0..self.types.core.fields(ty, tag).len() as u32)
                .map(|index| self.field_of(local, tag, index));
            let fields = fields.collect::<Result<Vec<_>>>()?;
            cases.push((tag.into(), self.construct(tag, fields, ty)?));
        }
        match cases.pop() {
            Some((_, only)) if cases.is_empty() => Ok(only),
            last => self.switch(value, cases, last.map(|(_, rebuilt)| rebuilt), ty),
        }
    }

    /// Makes `var` stand for `local`, which takes its name if it has none.
    pub(super) fn bind(&mut self, var: VarId, local: Local) {
        self.bound.insert(var, local);
        if self.locals[local].name.is_none() {
            self.locals[local].name = self.tables.vars[var].name.clone();
        }
    }

    /// Binds the variables of a passive pattern.
    pub(super) fn destructure(&mut self, pattern: PatId, local: Local, lets: &mut Lets) -> Result<()> {
        let mut pending = smallvec::SmallVec::<[_; 4]>::from_buf_and_len([(pattern, local); 4], 1);
        while let Some((pattern, local)) = pending.pop() {
            match &self.tables.pats[pattern].kind {
                PatKind::Bind(var, inner) => {
                    self.bind(*var, local);
                    pending.push((*inner, local));
                }
                PatKind::Fields(ctor, fields) => {
                    let tag = ctor.map_or(0, |ctor| self.tables.ctors[ctor].tag);
                    for &(index, field) in fields {
                        let value = self.field_of(local, tag, index)?;
                        pending.push((field, self.atom(value, lets)));
                    }
                }
                _ => {}
            }
        }
        Ok(())
    }

    #[inline(never)]
    fn let_in(&mut self, pattern: PatId, value: NodeId, body: NodeId, tail: bool) -> Result<TermId> {
        let (value, mut lets) = (self.expr(value, false)?, Lets::new());
        if pattern == PatId::ANY {
            return self.expr(body, tail).and_then(|body| self.seq(value, body));
        }
        let local = self.atom(value, &mut lets);
        let body =
            self.arms(Subject::Value(local), &[Arm { pattern, guard: None, body }], Failure::NoMatch, tail)?;
        self.lets(&lets, body)
    }

    #[inline(never)]
    fn compound(&mut self, node: &Node, tail: bool) -> Result<TermId> {
        match &node.kind {
            NodeKind::Construct(ctor, fields) => {
                self.operands(fields).and_then(|fields| self.build(*ctor, fields, node))
            }
            NodeKind::Update { ctor, base, fields } => self.update(*ctor, *base, fields, node),
            NodeKind::Tuple(components) => {
                let (components, ty) = (self.operands(components)?, self.mono(node.ty)?);
                self.construct(0, components, ty)
            }
            NodeKind::List(elements) => {
                let (elements, ty) = (self.operands(elements)?, self.mono(node.ty)?);
                let end = self.construct(0, [], ty)?;
                elements.into_iter().try_rfold(end, |rest, element| self.construct(1, [element, rest], ty))
            }
            NodeKind::Array(elements) => {
                let (elements, ty) = (self.operands(elements)?, self.mono(node.ty)?);
                self.term(TermKind::Array(elements.into()), ty)
            }
            NodeKind::Field(of, ctor, index) => {
                let (of, tag) = (self.expr(*of, false)?, self.tag(*ctor)?);
                self.field(of, tag, *index)
            }
            NodeKind::SetField(of, ctor, index, value) => {
                let (of, tag, value) = (self.expr(*of, false)?, self.tag(*ctor)?, self.expr(*value, false)?);
                let value = self.stored(value, self.type_of(of), tag, *index)?;
                self.term(TermKind::SetField { of, tag, index: *index, value }, TypeId::UNIT)
            }
            NodeKind::Function(arms) => self.function(arms, node),
            NodeKind::Match(subject, arms) => self.matching(*subject, arms, tail),
            NodeKind::Try(body, arms) => self.handle(*body, None, arms, tail),
            NodeKind::While(test, body) => self.while_loop(*test, *body),
            NodeKind::For { counter, first, last, upward, body } => {
                self.for_loop(*counter, [*first, *last], *upward, *body)
            }
            NodeKind::Assert(test) => self.assertion(*test, node),
            NodeKind::Hint(hint, inner) => {
                let inner = self.expr(*inner, false)?;
                self.term(TermKind::Hint(*hint, inner), self.type_of(inner))
            }
            NodeKind::Stamp => {
                let (unit, ty) = (self.unit()?, self.stamp_type());
                self.construct(0, [unit], ty)
            }
            NodeKind::Entry => self.entry_function(),
            _ => unreachable!("`expr` takes the other forms"),
        }
    }

    fn build(&mut self, ctor: CtorId, mut fields: Vec<TermId>, node: &Node) -> Result<TermId> {
        if let Some(stamp) = self.tables.ctors[ctor].stamp {
            fields.push(self.var(self.bound[&stamp])?);
        }
        let (tag, ty) = (self.tag(ctor)?, self.mono(node.ty)?);
        self.construct(tag, fields, ty)
    }

    #[inline(never)]
    fn update(
        &mut self,
        ctor: CtorId,
        base: NodeId,
        fields: &[Option<NodeId>],
        node: &Node,
    ) -> Result<TermId> {
        let (base, tag, mut lets) = (self.expr(base, false)?, self.tag(ctor)?, Lets::new());
        let base = self.atom(base, &mut lets);
        let fields = (0..).zip(fields).map(|(index, field)| match field {
            Some(value) => self.expr(*value, false),
            None => self.field_of(base, tag, index),
        });
        let fields = fields.collect::<Result<_>>()?;
        let record = self.build(ctor, fields, node)?;
        self.lets(&lets, record)
    }

    /// Nested functions become one, as long as matching the earlier parameters can wait.
    #[inline(never)]
    fn function(&mut self, arms: &[Arm], node: &Node) -> Result<TermId> {
        let (tables, mut arms) = (self.tables, arms);
        let (mut ty, mut parameters, mut lets) = (self.mono(node.ty)?, Vec::new(), Lets::new());
        let body = loop {
            let (parameter, result) = self.arrow_parts(ty);
            let parameter = self.local(None, parameter);
            parameters.push(parameter);
            match arms {
                [Arm { pattern, guard: None, body }]
                    if tables.pats[*pattern].passive
                        && let NodeKind::Function(inner) = &tables.nodes[*body].kind =>
                {
                    self.destructure(*pattern, parameter, &mut lets)?;
                    (arms, ty) = (inner, result);
                }
                _ => break self.arms(Subject::Value(parameter), arms, Failure::NoMatch, true)?,
            }
        };
        let body = self.lets(&lets, body)?;
        self.lambda(None, &parameters, body)
    }

    #[inline(never)]
    fn assertion(&mut self, test: NodeId, node: &Node) -> Result<TermId> {
        let ty = self.mono(node.ty)?;
        let failure = self.raise_located("Assert_failure", ty)?;
        if let NodeKind::Constant(Constant::Bool(false)) = self.tables.nodes[test].kind {
            return Ok(failure);
        }
        let (test, unit) = (self.expr(test, false)?, self.unit()?);
        self.branch(test, unit, failure)
    }

    /// The place in the payload is always `("", 0, 0)`, because programs that differ in layout share a handle.
    pub(super) fn raise_located(&mut self, exception: &str, ty: TypeId) -> Result<TermId> {
        let tag = self.tag(prelude().exception(exception))?;
        let place = [self.string("")?, self.int(0)?, self.int(0)?];
        let place = self.construct(0, place, self.types.core.fields(TypeId::EXN, tag)[0].ty)?;
        let exception = self.construct(tag, [place], TypeId::EXN)?;
        self.term(TermKind::Raise(exception), ty)
    }

    /// A loop's function and its parameter.
    fn loop_locals(&mut self, name: &str, parameter: TypeId) -> Result<(Local, Local)> {
        let ty = self.function_type([parameter].into_iter(), TypeId::UNIT)?;
        Ok((self.local(Some(name.into()), ty), self.local(None, parameter)))
    }

    fn define_loop(
        &mut self,
        (function, parameter): (Local, Local),
        body: TermId,
        start: TermId,
    ) -> Result<TermId> {
        let lambda = self.lambda(self.locals[function].name.clone(), &[parameter], body)?;
        self.let_rec(&[(function, lambda)], start)
    }

    #[inline(never)]
    fn while_loop(&mut self, test: NodeId, body: NodeId) -> Result<TermId> {
        let locals = self.loop_locals("while", TypeId::UNIT)?;
        let iterate = |this: &mut Self| this.unit().and_then(|unit| this.call(locals.0, &[unit]));
        let (test, body, again) = (self.expr(test, false)?, self.expr(body, false)?, iterate(self)?);
        let (body, done) = (self.seq(body, again)?, self.unit()?);
        let (body, start) = (self.branch(test, body, done)?, iterate(self)?);
        self.define_loop(locals, body, start)
    }

    /// The counter is tested before it is stepped, so a loop up to `max_int` ends.
    #[inline(never)]
    fn for_loop(
        &mut self,
        pattern: PatId,
        bounds: [NodeId; 2],
        upward: bool,
        body: NodeId,
    ) -> Result<TermId> {
        let mut lets = Lets::new();
        let first = self.expr(bounds[0], false).map(|first| self.atom(first, &mut lets))?;
        let last = self.expr(bounds[1], false).map(|last| self.atom(last, &mut lets))?;
        let locals @ (function, counter) = self.loop_locals("for", TypeId::INT)?;
        self.destructure(pattern, counter, &mut lets)?;
        let continue_if = |this: &mut Self, op: Binary, from: Local, next: TermId| {
            let (from, last) = (this.var(from)?, this.var(last)?);
            let test = if upward { this.binary(op, from, last)? } else { this.binary(op, last, from)? };
            let (iterate, done) = (this.call(function, &[next])?, this.unit()?);
            this.branch(test, iterate, done)
        };
        let body = self.expr(body, false)?;
        let next = self.against(if upward { Binary::Add } else { Binary::Sub }, counter, 1)?;
        let again = continue_if(self, Binary::Lt, counter, next)?;
        let (body, start) = (self.seq(body, again)?, self.var(first)?);
        let start = continue_if(self, Binary::Le, first, start)?;
        let whole = self.define_loop(locals, body, start)?;
        self.lets(&lets, whole)
    }
}
