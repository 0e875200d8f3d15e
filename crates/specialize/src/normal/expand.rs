//! The η-expansion of a type, as a core term.

use crate::api::Error;
use residua_core::{
    Binary, Binder, Index, Lambda, Literal, Prim, Program, Term, TermId, TermKind, Type, TypeId,
};
use rustc_hash::FxHashSet;

const MAX_TERMS: usize = 200_000;

/// The program with its result passed through the expansion of its type.
pub fn expanded(program: &Program) -> Result<Program, Error> {
    let mut expander = Expander { limit: program.terms.len() + MAX_TERMS, program: program.clone() };
    program.terms.keys().for_each(|term| expander.simplify(term));
    expander.program.root = expander.through(program.root, program.returns)?;
    Ok(expander.program)
}

struct Expander {
    program: Program,
    limit: usize,
}

impl Expander {
    fn term(&mut self, kind: TermKind, ty: TypeId) -> TermId {
        self.program.terms.push(Term { kind, ty, span: None })
    }

    /// Hints are about specialization, and the source has no `&&` that evaluates both sides.
    fn simplify(&mut self, id: TermId) {
        let Term { ref kind, ty, .. } = self.program.terms[id];
        self.program.terms[id].kind = match *kind {
            TermKind::Hint(_, value) => {
                TermKind::Let { name: None, value, body: self.term(TermKind::Var(Index(0)), ty) }
            }
            TermKind::Prim(Prim::Binary(Binary::And), ref tests) if ty == TypeId::BOOL => {
                TermKind::If(tests[0], tests[1], self.term(TermKind::Literal(Literal::Int(0)), ty))
            }
            _ => return,
        };
    }

    fn through(&mut self, value: TermId, ty: TypeId) -> Result<TermId, Error> {
        if self.program.terms.len() > self.limit {
            return Err(Error::TooLarge);
        }
        let body = crate::deep(|| self.expansion(ty))?;
        Ok(self.term(TermKind::Let { name: None, value, body }, ty))
    }

    /// Of the innermost variable.
    fn expansion(&mut self, ty: TypeId) -> Result<TermId, Error> {
        let subject = self.term(TermKind::Var(Index(0)), ty);
        let kind = match self.program.types[ty].clone() {
            Type::Unit => TermKind::Literal(Literal::Int(0)),
            Type::Bool => {
                let [yes, no] = [1, 0].map(|value| self.term(TermKind::Literal(Literal::Int(value)), ty));
                TermKind::If(subject, yes, no)
            }
            Type::Fun(from, to) => {
                let (function, argument) =
                    (self.term(TermKind::Var(Index(1)), ty), self.term(TermKind::Var(Index(0)), from));
                let argument = self.through(argument, from)?;
                let call = self.term(TermKind::App(function, [argument].into()), to);
                let (params, body) = ([Binder { name: None, ty: from }].into(), self.through(call, to)?);
                TermKind::Lambda(Lambda { name: None, params, body, inlining: Default::default() })
            }
            Type::Data(data) if self.is_expandable(ty) => {
                let mut cases = Vec::new();
                for (tag, constructor) in (0..).zip(&data.constructors) {
                    let field = |(index, field): (u32, &residua_core::Field)| {
                        let value = self.term(TermKind::Field { of: subject, tag, index }, field.ty);
                        self.through(value, field.ty)
                    };
                    let fields = (0..).zip(&constructor.fields).map(field).collect::<Result<_, _>>()?;
                    cases.push((tag.into(), self.term(TermKind::Construct { tag, fields }, ty)));
                }
                TermKind::Switch { on: subject, cases: cases.into(), default: None }
            }
            _ => return Ok(subject),
        };
        Ok(self.term(kind, ty))
    }

    /// A copy of a mutable value is another value, and a recursive or open type has no finite expansion.
    fn is_expandable(&self, ty: TypeId) -> bool {
        let types = &self.program.types;
        let parts = |ty: TypeId| match &types[ty] {
            Type::Fun(from, to) => vec![*from, *to],
            Type::Array(element) => vec![*element],
            _ => types.constructors(ty).iter().flat_map(|c| &c.fields).map(|field| field.ty).collect(),
        };
        let (mut pending, mut seen) = (parts(ty), FxHashSet::default());
        while let Some(part) = pending.pop() {
            if seen.insert(part) {
                pending.extend(parts(part));
            }
        }
        let constructors = types.constructors(ty);
        ty != TypeId::EXN
            && !seen.contains(&ty)
            && !constructors.is_empty()
            && !constructors.iter().any(|c| c.is_mutable())
    }
}
