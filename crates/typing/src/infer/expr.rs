//! Expressions.

use super::Checker;
use super::because::Because;
use super::record::inline_record_escapes;
use super::unify::{Arguments, Instance};
use crate::budget::Bounded;
use crate::intrinsic::Intrinsic;
use crate::scope::{Meaning, Namespace};
use crate::tree::{
    Arm, Binding, CtorId, DeclId, DeclKind, Head, Node, NodeId, NodeKind, PatId, PatKind, Purity, Ty, VarKind,
};
use residua_syntax::ast::{Case, Constant, Expr, ExprId, Item, ItemId};
use residua_syntax::{Error, Result, Span};
use smallvec::SmallVec;

pub fn constant_type(constant: &Constant) -> Ty {
    match constant {
        Constant::Int(_) => Ty::INT,
        Constant::Float(_) => Ty::FLOAT,
        Constant::Char(_) => Ty::CHAR,
        Constant::String(_) => Ty::STRING,
        Constant::Bool(_) => Ty::BOOL,
        Constant::Unit => Ty::UNIT,
    }
}

pub fn count_arguments(count: usize) -> String {
    format!("{count} argument{}", if count == 1 { "" } else { "s" })
}

impl<'s> Checker<'_, 's> {
    pub(super) fn node(&mut self, kind: NodeKind, ty: Ty, span: Span) -> NodeId {
        let purity = self.purity(&kind);
        self.tables.nodes.push(Node { kind, ty, span, purity })
    }

    fn purity(&self, kind: &NodeKind) -> Purity {
        let tables = &self.tables;
        let of = |nodes: &[NodeId]| {
            nodes.iter().map(|&node| tables.nodes[node].purity).min().unwrap_or(Purity::Value)
        };
        let allocating = |mutable: bool| if mutable { Purity::Allocation } else { Purity::Value };
        match kind {
            NodeKind::Var(_) | NodeKind::Constant(_) | NodeKind::Function(_) => Purity::Value,
            NodeKind::Construct(ctor, fields) => of(fields).min(allocating(tables.ctors[*ctor].is_mutable())),
            NodeKind::Update { ctor, base, fields } => {
                let least =
                    fields.iter().flatten().fold(of(&[*base]), |least, &field| least.min(of(&[field])));
                least.min(allocating(tables.ctors[*ctor].is_mutable()))
            }
            NodeKind::Tuple(parts) | NodeKind::List(parts) => of(parts),
            NodeKind::Array(elements) => of(elements).min(allocating(!elements.is_empty())),
            NodeKind::Field(inner, ..)
            | NodeKind::Hint(_, inner)
            | NodeKind::Let(Binding::OnDemand { .. }, inner) => of(&[*inner]),
            NodeKind::Let(Binding::Strict(pattern, value), body) if tables.pats[*pattern].passive => {
                of(&[*value, *body])
            }
            NodeKind::If(test, yes, Some(no)) => of(&[*test, *yes, *no]),
            NodeKind::Apply(function, arguments) => match tables.nodes[*function].kind {
                NodeKind::Var(var) if matches!(tables.vars[var].kind, VarKind::Intrinsic(Intrinsic::Ref)) => {
                    of(arguments).min(Purity::Allocation)
                }
                _ => Purity::Effect,
            },
            _ => Purity::Effect,
        }
    }

    pub(super) fn expr(&mut self, id: ExprId, expected: Ty) -> Result<NodeId> {
        let &(ref expr, span) = &self.ast.exprs[id];
        self.budget.at = span;
        self.budget.spend(4, "it has too many expressions")?;
        // The forms that come in long chains have their own small frames.
        match expr {
            Expr::Var(_) | Expr::Index(_) => {
                let node = self.variable(id)?;
                let ty = self.tables.nodes[node].ty;
                if self
                    .tables
                    .decl_of(ty)
                    .is_some_and(|decl| self.tables.decls[decl].kind == DeclKind::InlineRecord)
                {
                    return Err(inline_record_escapes(span));
                }
                self.require(ty, expected, span).map(|()| node)
            }
            Expr::Constant(constant) => {
                let ty = constant_type(constant);
                self.require(ty, expected, span)?;
                Ok(self.node(NodeKind::Constant(constant.clone()), ty, span))
            }
            Expr::Apply(function, arguments) => {
                self.deeper(|this| this.application(*function, arguments, expected, span))
            }
            Expr::Let(item, body) => self.deeper(|this| this.let_in(*item, *body, expected, span)),
            _ => self.deeper(|this| this.compound(expr, expected, span)),
        }
    }

    fn infer(&mut self, id: ExprId) -> Result<NodeId> {
        let ty = self.fresh();
        self.expr(id, ty)
    }

    fn all(&mut self, ids: &[ExprId], expected: Ty) -> Result<Box<[NodeId]>> {
        let first = ids.first().and_then(|&first| self.decided_by(first, "element", expected));
        (0..).zip(ids).map(|(at, &id)| self.expr_because(id, expected, first.filter(|_| at > 0))).collect()
    }

    /// The arguments of `expected`, which is made to have this head.
    fn require_shape(&mut self, expected: Ty, head: Head, count: usize, span: Span) -> Result<Arguments> {
        let (ty, arguments) = self.shaped(expected, head, count);
        self.require(ty, expected, span).map(|()| arguments)
    }

    /// An `Expr::Var` or `Expr::Index`.
    pub(super) fn variable(&mut self, id: ExprId) -> Result<NodeId> {
        let &(ref expr, span) = &self.ast.exprs[id];
        let meaning = match expr {
            Expr::Var(path) => Some(self.lookup(Namespace::Value, path)?),
            Expr::Index(index) => {
                let binder = self.scope.entries().iter().rev().nth(*index as usize);
                binder.filter(|entry| entry.name.is_empty()).map(|entry| entry.meaning)
            }
            _ => None,
        };
        let Some(Meaning::Value(var)) = meaning else {
            let binders = self.scope.entries().iter().filter(|entry| entry.name.is_empty()).count();
            let label = format!("the number of binders around it is {binders}");
            return Err(Error::typing(span, "unbound variable: this index is too large")
                .label(label)
                .help("the innermost binder has index 0"));
        };
        if self.tables.vars.owns(var) {
            self.resolution.uses[id] = self.resolution.binders.get(&var).copied().into();
        }
        let mut ty = self.tables.vars[var].ty;
        if self.tables.vars[var].polymorphic {
            ty = self.instantiate(ty, &mut Instance::default())?;
        }
        let ty = self.find(ty);
        Ok(self.node(NodeKind::Var(var), ty, span))
    }

    fn application(
        &mut self,
        function: ExprId,
        arguments: &[ExprId],
        expected: Ty,
        span: Span,
    ) -> Result<NodeId> {
        let function = match self.ast.exprs[function].0 {
            Expr::Var(_) => self.variable(function)?,
            _ => self.infer(function)?,
        };
        if let Some((function, argument)) = self.piped(function, arguments) {
            return self.deeper(|this| this.application(function, &[argument], expected, span));
        }
        let mut ty = self.tables.nodes[function].ty;
        let mut parameters = Arguments::new();
        for (given, &argument) in arguments.iter().enumerate() {
            let (parameter, result) = match self.tables.arrow_parts(ty) {
                Some(parts) => parts,
                None if self.tables.view(ty).is_none() => {
                    self.require_shape(ty, Head::Arrow, 2, span).map(|it| (it[0], it[1]))?
                }
                None => return Err(self.too_many_arguments(function, given, argument)),
            };
            parameters.push(parameter);
            ty = result;
        }
        let because = Some(Because::Argument { function, is_partial: self.tables.arrow_parts(ty).is_some() });
        let arguments = arguments.iter().zip(parameters).map(|(&id, ty)| self.expr_because(id, ty, because));
        let arguments = arguments.collect::<Result<_>>()?;
        self.require(ty, expected, span)?;
        Ok(self.node(NodeKind::Apply(function, arguments), ty, span))
    }

    /// OCaml checks `f @@ x`, and `x |> f` unless `f` needs a type to be checked against, as `f x`.
    fn piped(&self, operator: NodeId, arguments: &[ExprId]) -> Option<(ExprId, ExprId)> {
        let NodeKind::Var(var) = self.tables.nodes[operator].kind else { return None };
        let stands_alone = |id: ExprId| {
            matches!(
                self.ast.exprs[id].0,
                Expr::Var(_) | Expr::Apply(..) | Expr::Field(..) | Expr::Annotated(..)
            )
        };
        match (&self.tables.vars[var].kind, arguments) {
            (VarKind::Intrinsic(Intrinsic::Pipe), &[argument, function]) if stands_alone(function) => {
                Some((function, argument))
            }
            (VarKind::Intrinsic(Intrinsic::Apply), &[function, argument]) => Some((function, argument)),
            _ => None,
        }
    }

    #[cold]
    fn too_many_arguments(&self, function: NodeId, takes: usize, extra: ExprId) -> Error {
        let Node { ty, span, .. } = self.tables.nodes[function];
        let (ty, extra) = (self.show(ty), self.ast.exprs[extra].1);
        let error = match takes {
            0 => Error::typing(span, format!("this expression has type `{ty}`: it is not a function"))
                .label(format!("expected a function, found `{ty}`"))
                .related(extra, "it is applied to this"),
            _ => Error::typing(extra, format!("too many arguments for a function of type `{ty}`"))
                .label("one too many")
                .related(span, format!("this takes {}", count_arguments(takes))),
        };
        error.help("a `;` or a pair of parentheses may be missing")
    }

    fn let_in(&mut self, item: ItemId, body: ExprId, expected: Ty, span: Span) -> Result<NodeId> {
        if let Item::Let { recursive: false, bindings } = &self.ast.items[item]
            && let [only] = bindings[..]
            && self.has_constructor(only.pattern)
        {
            let subject = self.infer(only.value)?;
            let case = Case { pattern: only.pattern, guard: None, body };
            let arms = self.cases(&[case], self.tables.nodes[subject].ty, expected, false)?;
            return Ok(self.node(NodeKind::Match(subject, arms), expected, span));
        }
        let (mark, mut bindings) = (self.scope.mark(), Vec::new());
        self.item(item, &mut bindings)?;
        let body = self.expr(body, expected)?;
        self.scope.restore(mark);
        Ok(self.enclose(&bindings, body, Some(span)))
    }

    fn cases(&mut self, cases: &[Case], subject: Ty, result: Ty, exceptions: bool) -> Result<Box<[Arm]>> {
        let first_bound = self.bound.len();
        let mut patterns = SmallVec::<[(PatId, u32); 4]>::new();
        for case in cases {
            patterns.push((self.whole_pattern(case.pattern, subject, exceptions)?, self.bound.len() as u32));
        }
        let (mut arms, mut start) = (Vec::with_capacity(cases.len()), first_bound);
        let first = self.decided_by(cases[0].body, "case", result);
        for (case, (pattern, end)) in cases.iter().zip(patterns) {
            let mark = self.scope.mark();
            self.introduce(start..end as usize)?;
            let guard = case.guard.map(|guard| self.expr(guard, Ty::BOOL)).transpose()?;
            let body = match self.expr_because(case.body, result, first.filter(|_| !arms.is_empty())) {
                Err(error) if !self.tables.pats[pattern].passive => {
                    Err(self.explain_stray_case(error, case.body))
                }
                body => body,
            };
            arms.push(Arm { pattern, guard, body: body? });
            self.scope.restore(mark);
            start = end as usize;
        }
        self.bound.truncate(first_bound);
        Ok(arms.into())
    }

    #[inline(never)]
    fn matching(&mut self, subject: ExprId, cases: &[Case], expected: Ty, span: Span) -> Result<NodeKind> {
        let subject = self.infer(subject)?;
        let arms = self.cases(cases, self.tables.nodes[subject].ty, expected, true)?;
        let catches = |pattern: &PatId| matches!(self.tables.pats[*pattern].kind, PatKind::Exception(_));
        let only_catches = |arm: &Arm| match &self.tables.pats[arm.pattern].kind {
            PatKind::Or(alternatives) => alternatives.iter().all(catches),
            _ => catches(&arm.pattern),
        };
        if arms.iter().all(only_catches) {
            return Err(
                Error::typing(span, "this `match` has no case for a value").help("use `try ... with`")
            );
        }
        Ok(NodeKind::Match(subject, arms))
    }

    #[inline(never)]
    fn compound(&mut self, expr: &Expr<'s>, expected: Ty, span: Span) -> Result<NodeId> {
        let kind = match expr {
            Expr::Construct(path, argument) => return self.construct(path, *argument, expected, span),
            Expr::Record { base, fields } => return self.record(*base, fields, expected, span),
            Expr::List(elements) => {
                let element = self.require_shape(expected, Head::Named(DeclId::LIST), 1, span)?[0];
                NodeKind::List(self.all(elements, element)?)
            }
            Expr::Cons(head, tail) => {
                let element = self.require_shape(expected, Head::Named(DeclId::LIST), 1, span)?[0];
                NodeKind::Construct(
                    CtorId::CONS,
                    [self.expr(*head, element)?, self.expr(*tail, expected)?].into(),
                )
            }
            Expr::Array(elements) => {
                let element = self.require_shape(expected, Head::Named(DeclId::ARRAY), 1, span)?[0];
                NodeKind::Array(self.all(elements, element)?)
            }
            Expr::Tuple(components) => NodeKind::Tuple(self.tuple(components, expected, span)?),
            Expr::Field(record, label) => {
                let (record, ctor, index, ty) = self.selection(*record, label)?;
                self.require(ty, expected, span)?;
                NodeKind::Field(record, ctor, index)
            }
            Expr::Function(cases) => {
                let parts = self.require_shape(expected, Head::Arrow, 2, span)?;
                NodeKind::Function(self.cases(cases, parts[0], parts[1], false)?)
            }
            Expr::If(test, yes, Some(no)) => {
                let (test, because) =
                    (self.expr(*test, Ty::BOOL)?, self.decided_by(*yes, "branch", expected));
                NodeKind::If(
                    test,
                    self.expr(*yes, expected)?,
                    Some(self.expr_because(*no, expected, because)?),
                )
            }
            Expr::Match(subject, cases) => self.matching(*subject, cases, expected, span)?,
            Expr::Try(body, cases) => {
                NodeKind::Try(self.expr(*body, expected)?, self.cases(cases, Ty::EXN, expected, false)?)
            }
            Expr::Seq(first, second) => NodeKind::Seq(self.infer(*first)?, self.expr(*second, expected)?),
            Expr::Assert(test)
                if matches!(self.ast.exprs[*test].0, Expr::Constant(Constant::Bool(false))) =>
            {
                NodeKind::Assert(self.expr(*test, Ty::BOOL)?)
            }
            Expr::Annotated(inner, written) => {
                let ty = self.annotation(*written)?;
                let inner = self.expr_because(*inner, ty, Some(Because::Annotation(*written)))?;
                return self.require(ty, expected, span).map(|()| inner);
            }
            Expr::Hint(hint, inner) => NodeKind::Hint(*hint, self.expr(*inner, expected)?),
            _ => self.statement(expr, expected, span)?,
        };
        Ok(self.node(kind, expected, span))
    }

    fn tuple(&mut self, components: &[ExprId], expected: Ty, span: Span) -> Result<Box<[NodeId]>> {
        let (ty, types) = self.shaped(expected, Head::Tuple, components.len());
        let nodes = components.iter().zip(types).map(|(&id, ty)| self.expr(id, ty)).collect::<Result<_>>()?;
        self.require(ty, expected, span).map(|()| nodes)
    }

    /// The forms whose type is `unit`.
    #[inline(never)]
    fn statement(&mut self, expr: &Expr<'s>, expected: Ty, span: Span) -> Result<NodeKind> {
        let kind = match expr {
            Expr::SetField(record, label, value) => {
                let (record, ctor, index, ty) = self.selection(*record, label)?;
                if !self.tables.ctors[ctor].fields[index as usize].mutable {
                    return Err(Error::typing(label.span(), format!("the field `{label}` is not mutable"))
                        .label("cannot be assigned")
                        .help(format!("declare it as `mutable {}`", label.name.text)));
                }
                NodeKind::SetField(record, ctor, index, self.expr(*value, ty)?)
            }
            Expr::If(test, yes, _) => NodeKind::If(
                self.expr(*test, Ty::BOOL)?,
                self.expr_because(*yes, Ty::UNIT, Some(Because::NoElse))?,
                None,
            ),
            Expr::While(test, body) => NodeKind::While(self.expr(*test, Ty::BOOL)?, self.infer(*body)?),
            &Expr::For { counter, first, last, upward, body } => {
                let (first, last, result) =
                    (self.expr(first, Ty::INT)?, self.expr(last, Ty::INT)?, self.fresh());
                let arm =
                    self.cases(&[Case { pattern: counter, guard: None, body }], Ty::INT, result, false)?[0];
                NodeKind::For { counter: arm.pattern, first, last, upward, body: arm.body }
            }
            Expr::Assert(test) => NodeKind::Assert(self.expr(*test, Ty::BOOL)?),
            _ => unreachable!("`expr` and `compound` take the other forms"),
        };
        self.require(Ty::UNIT, expected, span).map(|()| kind)
    }
}
