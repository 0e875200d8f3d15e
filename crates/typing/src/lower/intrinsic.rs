//! Applications, and the terms that intrinsics become.

use super::instances::Source;
use super::{Lets, Lowerer};
use crate::intrinsic::{Intrinsic, Relation};
use crate::tree::{NodeId, NodeKind, VarId, VarKind};
use residua_core::{Binary, TermId, TermKind, TypeId, Unary};
use residua_syntax::Result;
use smallvec::SmallVec;

impl Lowerer<'_> {
    fn intrinsic_of(&self, node: NodeId) -> Option<Intrinsic> {
        let NodeKind::Var(var) = self.tables.nodes[node].kind else { return None };
        if let VarKind::Intrinsic(intrinsic) = self.tables.vars[var].kind { Some(intrinsic) } else { None }
    }

    /// Sees through `(f a) b`, `b |> f a` and `f a @@ b`, which all evaluate in the order of `f a b`.
    fn flatten(&self, mut function: NodeId, arguments: &[NodeId]) -> (NodeId, SmallVec<[NodeId; 4]>) {
        let mut reversed: SmallVec<[NodeId; 4]> = arguments.iter().rev().copied().collect();
        loop {
            let count = reversed.len();
            function = match (self.intrinsic_of(function), &self.tables.nodes[function].kind) {
                (Some(Intrinsic::Pipe), _) if count >= 2 => reversed.remove(count - 2),
                (Some(Intrinsic::Apply), _) if count >= 2 => reversed.remove(count - 1),
                (_, NodeKind::Apply(inner, more))
                    if !matches!(self.intrinsic_of(*inner), Some(Intrinsic::AndAlso | Intrinsic::OrElse)) =>
                {
                    reversed.extend(more.iter().rev().copied());
                    *inner
                }
                _ => break,
            };
        }
        reversed.reverse();
        (function, reversed)
    }

    #[inline(never)]
    pub(super) fn application(
        &mut self,
        function: NodeId,
        arguments: &[NodeId],
        tail: bool,
    ) -> Result<TermId> {
        let (function, arguments) = self.flatten(function, arguments);
        let Some(intrinsic) =
            self.intrinsic_of(function).filter(|intrinsic| intrinsic.arity() <= arguments.len())
        else {
            let (function, arguments) = (self.expr(function, false)?, self.operands(&arguments)?);
            return self.apply(function, &arguments);
        };
        let is_lazy = matches!(intrinsic, Intrinsic::AndAlso | Intrinsic::OrElse);
        let mut operands = SmallVec::<[TermId; 4]>::new();
        for (index, &argument) in arguments.iter().enumerate() {
            operands.push(self.expr(argument, tail && is_lazy && index == 1)?);
        }
        let (own, more) = operands.split_at(intrinsic.arity());
        let result =
            own.iter().try_fold(self.tables.nodes[function].ty, |ty, _| Some(self.tables.arrow_parts(ty)?.1));
        let result = result.map_or(Ok(TypeId::UNIT), |result| self.mono(result))?;
        let term = self.intrinsic(intrinsic, own, result)?;
        self.apply(term, more)
    }

    pub(super) fn eta_expand(&mut self, var: VarId, intrinsic: Intrinsic, ty: TypeId) -> Result<TermId> {
        let (parameters, result) = self.parameters(ty, intrinsic.arity());
        let operands = self.vars(&parameters)?;
        let body = self.intrinsic(intrinsic, &operands, result)?;
        self.lambda(self.tables.vars[var].name.clone(), &parameters, body)
    }

    #[inline(never)]
    fn intrinsic(&mut self, intrinsic: Intrinsic, operands: &[TermId], ty: TypeId) -> Result<TermId> {
        let (first, last) = (operands[0], operands[operands.len() - 1]);
        let mut lets = Lets::new();
        let term = match intrinsic {
            Intrinsic::Prim(prim, _) => self.prim(prim, operands, ty),
            Intrinsic::Identity => Ok(first),
            Intrinsic::Ignore => self.unit().and_then(|unit| self.seq(first, unit)),
            Intrinsic::Raise => self.term(TermKind::Raise(first), ty),
            Intrinsic::Negate => self.int(0).and_then(|zero| self.binary(Binary::Sub, zero, first)),
            Intrinsic::AndAlso => self.bool(false).and_then(|no| self.branch(first, last, no)),
            Intrinsic::OrElse => self.bool(true).and_then(|yes| self.branch(first, yes, last)),
            Intrinsic::Pipe => self.apply(last, &[first]),
            Intrinsic::Apply => self.apply(first, &[last]),
            Intrinsic::Ref => self.construct(0, [first], ty),
            Intrinsic::Assign => {
                self.term(TermKind::SetField { of: first, tag: 0, index: 0, value: last }, ty)
            }
            Intrinsic::Step(step) => {
                let cell = self.atom(first, &mut lets);
                let (old, one) = (self.field_of(cell, 0, 0)?, self.int(1)?);
                let value = self.binary(if step > 0 { Binary::Add } else { Binary::Sub }, old, one)?;
                self.var(cell)
                    .and_then(|of| self.term(TermKind::SetField { of, tag: 0, index: 0, value }, ty))
            }
            Intrinsic::Field(index) => self.field(first, 0, index.into()),
            Intrinsic::Relation(relation) => self.relate(relation, first, last),
            Intrinsic::NotEqual => match self.type_of(first) {
                TypeId::FLOAT => self.binary(Binary::FNe, first, last),
                operand if operand.is_scalar() => self.binary(Binary::Ne, first, last),
                _ => {
                    self.relate(Relation::Equal, first, last).and_then(|equal| self.unary(Unary::Not, equal))
                }
            },
            Intrinsic::Less { or_equal, swapped: false } => self.less(or_equal, first, last),
            Intrinsic::Less { or_equal, swapped: true } => {
                let is_inert =
                    |term: TermId| matches!(self.terms[term].kind, TermKind::Var(_) | TermKind::Literal(_));
                let early = match is_inert(first) || is_inert(last) {
                    true => last,
                    false => {
                        let early = self.atom(last, &mut lets);
                        self.var(early)?
                    }
                };
                self.less(or_equal, early, first)
            }
            Intrinsic::Same { negated } => {
                let same = self.same(first, last)?;
                if negated { self.unary(Unary::Not, same) } else { Ok(same) }
            }
            Intrinsic::Hash => self.call_global(Source::Hash, operands, ty),
            Intrinsic::Shape => self.call_global(Source::Shape, operands, ty),
        }?;
        self.lets(&lets, term)
    }
}
