//! Making core terms.

use super::{Lets, Local, Lowerer};
use crate::tree::Tables;
use cranelift_entity::EntityRef;
use residua_core::{
    Binary, Binder, Index, Inlining, Lambda, Literal, Name, Prim, Term, TermId, TermKind, Type, TypeId, Unary,
};
use residua_syntax::Result;

/// The steps that a term costs, which allows a little over a million of them.
const TERM_STEPS: usize = 32;

impl Lowerer<'_> {
    pub(super) fn term(&mut self, kind: TermKind, ty: TypeId) -> Result<TermId> {
        self.budget.spend(
            TERM_STEPS,
            "its code, with a copy of each function for each type it is used at, is too long",
        )?;
        Ok(self.terms.push(Term { kind, ty, span: self.span }))
    }

    pub(super) fn type_of(&self, term: TermId) -> TypeId {
        self.terms[term].ty
    }

    pub(super) fn local(&mut self, name: Option<Name>, ty: TypeId) -> Local {
        self.locals.push(Binder { name, ty })
    }

    pub(super) fn var(&mut self, local: Local) -> Result<TermId> {
        self.term(TermKind::Var(Index(local.0)), self.locals[local].ty)
    }

    /// A variable that holds the value of `term`.
    pub(super) fn atom(&mut self, term: TermId, lets: &mut Lets) -> Local {
        if let TermKind::Var(Index(local)) = self.terms[term].kind {
            return Local(local);
        }
        let local = self.local(None, self.type_of(term));
        lets.push((local, term));
        local
    }

    pub(super) fn scalar(&mut self, value: i64, ty: TypeId) -> Result<TermId> {
        self.term(TermKind::Literal(Literal::Int(value)), ty)
    }

    pub(super) fn int(&mut self, value: i64) -> Result<TermId> {
        self.scalar(value, TypeId::INT)
    }

    pub(super) fn bool(&mut self, value: bool) -> Result<TermId> {
        self.scalar(value.into(), TypeId::BOOL)
    }

    pub(super) fn unit(&mut self) -> Result<TermId> {
        self.scalar(0, TypeId::UNIT)
    }

    pub(super) fn string(&mut self, text: &str) -> Result<TermId> {
        self.term(TermKind::Literal(Literal::String(text.as_bytes().into())), TypeId::STRING)
    }

    pub(super) fn prim(&mut self, prim: Prim, operands: &[TermId], ty: TypeId) -> Result<TermId> {
        self.term(TermKind::Prim(prim, operands.into()), ty)
    }

    pub(super) fn unary(&mut self, op: Unary, operand: TermId) -> Result<TermId> {
        self.prim(Prim::Unary(op), &[operand], op.result())
    }

    pub(super) fn binary(&mut self, op: Binary, left: TermId, right: TermId) -> Result<TermId> {
        self.prim(Prim::Binary(op), &[left, right], op.result(self.type_of(left)))
    }

    /// `local op constant`.
    pub(super) fn against(&mut self, op: Binary, local: Local, constant: i64) -> Result<TermId> {
        let (left, right) = (self.var(local)?, self.scalar(constant, self.locals[local].ty)?);
        self.binary(op, left, right)
    }

    pub(super) fn branch(&mut self, test: TermId, yes: TermId, no: TermId) -> Result<TermId> {
        self.term(TermKind::If(test, yes, no), self.type_of(yes))
    }

    pub(super) fn seq(&mut self, first: TermId, second: TermId) -> Result<TermId> {
        self.term(TermKind::Seq(first, second), self.type_of(second))
    }

    pub(super) fn switch(
        &mut self,
        on: TermId,
        mut cases: Vec<(i64, TermId)>,
        default: Option<TermId>,
        ty: TypeId,
    ) -> Result<TermId> {
        cases.sort_unstable();
        self.term(TermKind::Switch { on, cases: cases.into(), default }, ty)
    }

    pub(super) fn construct(
        &mut self,
        tag: u32,
        fields: impl Into<Box<[TermId]>>,
        ty: TypeId,
    ) -> Result<TermId> {
        let mut fields = fields.into();
        for (index, field) in (0..).zip(&mut fields) {
            *field = self.stored(*field, ty, tag, index)?;
        }
        self.term(TermKind::Construct { tag, fields }, ty)
    }

    /// `value` as a field holds it.
    pub(super) fn stored(&mut self, value: TermId, of: TypeId, tag: u32, index: u32) -> Result<TermId> {
        if !self.is_delayed(of, tag, index) || self.type_of(value) != self.field_type(of, tag, index) {
            return Ok(value);
        }
        let mut lets = Lets::new();
        let value = self.atom(value, &mut lets);
        let thunk = self.var(value).and_then(|value| self.thunk(value))?;
        self.lets(&lets, thunk)
    }

    fn is_delayed(&self, of: TypeId, tag: u32, index: u32) -> bool {
        let Tables { decls, ctors, .. } = self.tables;
        self.types
            .decl(of)
            .is_some_and(|decl| ctors[decls[decl].constructors[tag as usize]].fields[index as usize].delayed)
    }

    /// The type that the program sees.
    pub(super) fn field_type(&self, of: TypeId, tag: u32, index: u32) -> TypeId {
        let ty = self.types.core.fields(of, tag)[index as usize].ty;
        if self.is_delayed(of, tag, index) { self.arrow_parts(ty).1 } else { ty }
    }

    pub(super) fn field(&mut self, of: TermId, tag: u32, index: u32) -> Result<TermId> {
        let ty = self.types.core.fields(self.type_of(of), tag)[index as usize].ty;
        let stored = self.term(TermKind::Field { of, tag, index }, ty)?;
        match self.is_delayed(self.type_of(of), tag, index) {
            true => self.unit().and_then(|unit| self.apply(stored, &[unit])),
            false => Ok(stored),
        }
    }

    pub(super) fn field_of(&mut self, of: Local, tag: u32, index: u32) -> Result<TermId> {
        self.var(of).and_then(|of| self.field(of, tag, index))
    }

    pub(super) fn call(&mut self, function: Local, arguments: &[TermId]) -> Result<TermId> {
        let function = self.var(function)?;
        self.apply(function, arguments)
    }

    pub(super) fn apply(&mut self, function: TermId, arguments: &[TermId]) -> Result<TermId> {
        let ty = arguments.iter().fold(self.type_of(function), |ty, _| self.arrow_parts(ty).1);
        if arguments.is_empty() {
            Ok(function)
        } else {
            self.term(TermKind::App(function, arguments.into()), ty)
        }
    }

    pub(super) fn arrow_parts(&self, ty: TypeId) -> (TypeId, TypeId) {
        match self.types.core[ty] {
            Type::Fun(parameter, result) => (parameter, result),
            _ => unreachable!("inference gave it a function type"),
        }
    }

    /// Fresh parameters for a function of type `ty`, and the type of its body.
    pub(super) fn parameters(&mut self, mut ty: TypeId, count: usize) -> (Vec<Local>, TypeId) {
        let parameters = (0..count).map(|_| {
            let parameter;
            (parameter, ty) = self.arrow_parts(ty);
            self.local(None, parameter)
        });
        (parameters.collect(), ty)
    }

    pub(super) fn vars(&mut self, locals: &[Local]) -> Result<Vec<TermId>> {
        locals.iter().map(|&local| self.var(local)).collect()
    }

    pub(super) fn lambda(
        &mut self,
        name: Option<Name>,
        parameters: &[Local],
        body: TermId,
    ) -> Result<TermId> {
        let params: Box<[Binder]> = parameters.iter().map(|&local| self.locals[local].clone()).collect();
        let ty = self.function_type(params.iter().map(|binder| binder.ty), self.type_of(body))?;
        self.binding(
            TermKind::Lambda(Lambda { name, params, body, inlining: Inlining::Auto }),
            ty,
            parameters,
        )
    }

    pub(super) fn binding(&mut self, kind: TermKind, ty: TypeId, locals: &[Local]) -> Result<TermId> {
        let term = self.term(kind, ty)?;
        self.binders.extend(locals.iter().map(|&local| (term, local)));
        Ok(term)
    }

    pub(super) fn lets(&mut self, lets: &[(Local, TermId)], body: TermId) -> Result<TermId> {
        lets.iter().try_rfold(body, |body, &(local, value)| {
            let name = self.locals[local].name.clone();
            self.binding(TermKind::Let { name, value, body }, self.type_of(body), &[local])
        })
    }

    pub(super) fn let_rec(&mut self, functions: &[(Local, TermId)], body: TermId) -> Result<TermId> {
        let (locals, functions): (Vec<_>, Vec<_>) = functions.iter().copied().unzip();
        self.binding(TermKind::LetRec { functions: functions.into(), body }, self.type_of(body), &locals)
    }

    /// Turns locals into De Bruijn indices. A term comes after its subterms, so one backward sweep meets
    /// every binder before its uses. Terms that `root` does not reach become `()`.
    pub(super) fn resolve_indices(&mut self, root: TermId) {
        let mut depths = vec![None; self.terms.len()];
        let mut levels = vec![0; self.locals.len()];
        depths[root.index()] = Some(0);
        for (id, term) in self.terms.iter_mut().rev() {
            let own = self.binders.iter().rev().take_while(|(binder, _)| *binder == id).count();
            let binders = self.binders.drain(self.binders.len() - own..);
            let Some(depth) = depths[id.index()] else {
                *term = Term { kind: TermKind::Literal(Literal::Int(0)), ty: TypeId::UNIT, span: None };
                continue;
            };
            // The two variables of a `Try` are alternatives.
            let step = u32::from(!matches!(term.kind, TermKind::Try { .. }));
            binders
                .zip(0..)
                .for_each(|((_, local), position)| levels[local.index()] = depth + step * position);
            match &mut term.kind {
                TermKind::Var(Index(local)) => *local = depth - 1 - levels[*local as usize],
                kind => kind.for_each_child(|child, more| depths[child.index()] = Some(depth + more)),
            }
        }
    }
}
