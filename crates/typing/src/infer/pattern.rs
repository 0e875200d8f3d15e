//! Patterns and the variables they bind.

use super::Checker;
use super::declare::twice;
use super::expr::constant_type;
use crate::budget::Bounded;
use crate::scope::Meaning;
use crate::tree::{CtorId, DeclId, Head, Pat, PatId, PatKind, Ty, VarId, VarKind};
use residua_syntax::ast::{Constant, Path, Pattern, PatternId};
use residua_syntax::{Error, Result, Span};

impl<'s> Checker<'_, 's> {
    pub(super) fn pat(&mut self, kind: PatKind) -> PatId {
        let tables = &self.tables;
        let passive = match &kind {
            PatKind::Any => return PatId::ANY,
            PatKind::Bind(_, inner) => tables.pats[*inner].passive,
            PatKind::Fields(ctor, fields) => fields.iter().all(|&(index, field)| {
                let declared = ctor.and_then(|ctor| tables.ctors[ctor].fields.get(index as usize));
                tables.pats[field].passive && !declared.is_some_and(|field| field.mutable)
            }),
            _ => false,
        };
        self.tables.pats.push(Pat { kind, passive })
    }

    fn fields_pat(&mut self, ctor: Option<CtorId>, fields: impl IntoIterator<Item = (u32, PatId)>) -> PatId {
        let fields: Box<[_]> = fields.into_iter().filter(|(_, field)| *field != PatId::ANY).collect();
        if fields.is_empty() { PatId::ANY } else { self.pat(PatKind::Fields(ctor, fields)) }
    }

    /// Checks a pattern that is not part of another, and pushes its variables on `bound`.
    pub(super) fn whole_pattern(&mut self, id: PatternId, expected: Ty, exceptions: bool) -> Result<PatId> {
        match self.pattern_variables.len() {
            0..=32 => self.pattern_variables.clear(),
            _ => self.pattern_variables = Default::default(),
        }
        let start = self.bound.len();
        let pattern = self.pattern(id, expected, exceptions)?;
        for at in start..self.bound.len() {
            let var = self.bound[at].1;
            if let VarKind::Retyped(_) = self.tables.vars[var].kind {
                self.tables.vars[var].polymorphic = self.settle(self.tables.vars[var].ty, true)?;
            }
        }
        Ok(pattern)
    }

    /// Brings part of `bound` into scope.
    pub(super) fn introduce(&mut self, bound: std::ops::Range<usize>) -> Result<()> {
        let mark = self.scope.mark();
        for &(name, var) in &self.bound[bound] {
            if let Some(earlier) = self.scope.define(name, Meaning::Value(var), true)
                && earlier >= mark
                && !name.is_empty()
                && let Meaning::Value(first) = self.scope.entries()[earlier].meaning
            {
                let again = self.resolution.binders.get(&var).filter(|_| first == var).and_then(|binder| {
                    self.resolution.repeats.iter().rfind(|(_, repeated)| repeated.expand() == Some(*binder))
                });
                let second =
                    again.map_or(self.tables.vars[var].span, |(again, _)| self.ast.patterns[again].1);
                return Err(twice("variable", name, self.tables.vars[first].span, second));
            }
        }
        Ok(())
    }

    fn subpattern(&mut self, id: PatternId, expected: Ty) -> Result<PatId> {
        self.pattern(id, expected, false)
    }

    /// `exceptions` says whether `exception p` may stand here.
    fn pattern(&mut self, id: PatternId, expected: Ty, exceptions: bool) -> Result<PatId> {
        self.budget.at = self.ast.patterns[id].1;
        self.deeper(|this| this.pattern_here(id, expected, exceptions))
    }

    fn pattern_here(&mut self, id: PatternId, expected: Ty, exceptions: bool) -> Result<PatId> {
        let &(ref pattern, span) = &self.ast.patterns[id];
        let shaped = |this: &mut Self, head, count| {
            let (ty, arguments) = this.shaped(expected, head, count);
            this.require_of("pattern", ty, expected, span).map(|()| arguments)
        };
        let kind = match pattern {
            Pattern::Any => PatKind::Any,
            Pattern::Var(_) => PatKind::Bind(self.pattern_variable(id, expected)?, PatId::ANY),
            Pattern::Alias(inner, name) => self.alias(*inner, *name, expected)?,
            Pattern::Constant(constant) => {
                self.require_of("pattern", constant_type(constant), expected, span)?;
                if let Constant::Unit = constant { PatKind::Any } else { PatKind::Constant(constant.clone()) }
            }
            Pattern::Range(low, high) => {
                self.require_of("pattern", Ty::CHAR, expected, span)?;
                PatKind::Range(*low, *high)
            }
            Pattern::Construct(path, argument) => {
                return self.constructor_pattern(path, *argument, expected, span);
            }
            Pattern::List(elements) => {
                let element = shaped(self, Head::Named(DeclId::LIST), 1)?[0];
                let elements =
                    elements.iter().map(|&id| self.subpattern(id, element)).collect::<Result<Vec<_>>>()?;
                let end = self.pat(PatKind::Construct(CtorId::NIL, PatId::ANY));
                return Ok(elements.into_iter().rfold(end, |tail, head| self.cons_pat(head, tail)));
            }
            Pattern::Cons(head, tail) => {
                let element = shaped(self, Head::Named(DeclId::LIST), 1)?[0];
                let (head, tail) = (self.subpattern(*head, element)?, self.subpattern(*tail, expected)?);
                return Ok(self.cons_pat(head, tail));
            }
            Pattern::Tuple(components) => {
                let types = shaped(self, Head::Tuple, components.len())?;
                let fields = components.iter().zip(types).map(|(&id, ty)| self.subpattern(id, ty));
                let fields = fields.collect::<Result<Vec<_>>>()?;
                return Ok(self.fields_pat(None, (0..).zip(fields)));
            }
            Pattern::Array(elements) => {
                let element = shaped(self, Head::Named(DeclId::ARRAY), 1)?[0];
                PatKind::Array(
                    elements.iter().map(|&id| self.subpattern(id, element)).collect::<Result<_>>()?,
                )
            }
            Pattern::Record(fields) => {
                let (ctor, indices) = self.resolve_labels(fields, Some(expected), false)?;
                let (ty, mut instance) = self.shaped_as(expected, self.tables.ctors[ctor].record())?;
                self.require_of("pattern", ty, expected, span)?;
                let mut typed = Vec::with_capacity(fields.len());
                for ((_, field), index) in fields.iter().zip(indices) {
                    let ty = self.field_type(ctor, index, &mut instance)?;
                    typed.push((index, self.subpattern(*field, ty)?));
                }
                return Ok(self.fields_pat(Some(ctor), typed));
            }
            Pattern::Or(alternatives) => self.alternatives(alternatives, expected, exceptions)?,
            Pattern::Annotated(inner, ty) => {
                let ty = self.annotation(*ty)?;
                self.require_of("pattern", ty, expected, span)?;
                return self.pattern(*inner, ty, exceptions);
            }
            Pattern::Exception(inner) if exceptions => PatKind::Exception(self.subpattern(*inner, Ty::EXN)?),
            Pattern::Exception(_) => {
                return Err(Error::typing(
                    span,
                    "an `exception` pattern can only be a whole case of a `match`",
                ));
            }
            Pattern::Open(module, inner) => {
                let mark = self.scope.mark();
                self.lookup_module(module).and_then(|module| self.open(module, false))?;
                let inner = self.pattern(*inner, expected, exceptions);
                self.scope.restore(mark);
                return inner;
            }
        };
        Ok(self.pat(kind))
    }

    fn cons_pat(&mut self, head: PatId, tail: PatId) -> PatId {
        let fields = self.fields_pat(Some(CtorId::CONS), [(0, head), (1, tail)]);
        self.pat(PatKind::Construct(CtorId::CONS, fields))
    }

    /// All occurrences of a name in one pattern are one variable, which is how alternatives share them.
    fn pattern_variable(&mut self, id: PatternId, ty: Ty) -> Result<VarId> {
        let (name, span) = match self.ast.patterns[id] {
            (Pattern::Var(name), span) => (name, span),
            (_, span) => ("", span),
        };
        let var = match self.pattern_variables.get(name).copied().filter(|_| !name.is_empty()) {
            Some(var) => {
                self.resolution.repeats[id] = self.resolution.binders.get(&var).copied().into();
                self.require_of("variable", ty, self.tables.vars[var].ty, span)?;
                var
            }
            None => {
                let var = self.new_var(name, ty, span);
                self.pattern_variables.insert(name, var);
                self.resolution.binders.insert(var, id);
                var
            }
        };
        self.bound.push((name, var));
        Ok(var)
    }

    /// In `Error _ as e`, the type of `e` keeps only what the constructor's fields say.
    fn alias(&mut self, inner: PatternId, name: PatternId, expected: Ty) -> Result<PatKind> {
        let inner = self.subpattern(inner, expected)?;
        let alternatives = match &self.tables.pats[inner].kind {
            PatKind::Or(alternatives) => alternatives,
            _ => std::slice::from_ref(&inner),
        };
        let ctors = alternatives.iter().map(|&alternative| match self.tables.pats[alternative].kind {
            PatKind::Construct(ctor, _) => {
                Some(ctor).filter(|&ctor| self.tables.ctors[ctor].inline_record.is_none())
            }
            _ => None,
        });
        let decl =
            self.tables.decl_of(expected).filter(|&decl| !self.tables.decls[decl].parameters.is_empty());
        let (Some(ctors), Some(decl)) = (ctors.collect::<Option<Vec<_>>>(), decl) else {
            return Ok(PatKind::Bind(self.pattern_variable(name, expected)?, inner));
        };
        self.level += 1;
        let (ty, mut loose) = self.shaped_as(Ty::UNIT, decl)?;
        self.level -= 1;
        let (_, mut actual) = self.shaped_as(expected, decl)?;
        for &ctor in &ctors {
            for index in 0..self.tables.ctors[ctor].fields.len() as u32 {
                let pair =
                    (self.field_type(ctor, index, &mut loose)?, self.field_type(ctor, index, &mut actual)?);
                self.unify(pair.0, pair.1)?;
            }
        }
        let var = self.pattern_variable(name, ty)?;
        match &mut self.tables.vars[var].kind {
            VarKind::Retyped(known) => known.extend(ctors),
            kind => *kind = VarKind::Retyped(ctors),
        }
        Ok(PatKind::Bind(var, inner))
    }

    fn alternatives(
        &mut self,
        alternatives: &[PatternId],
        expected: Ty,
        exceptions: bool,
    ) -> Result<PatKind> {
        let start = self.bound.len();
        let (mut typed, mut first) = (Vec::with_capacity(alternatives.len()), None);
        for &alternative in alternatives {
            let pattern = self.pattern(alternative, expected, exceptions)?;
            match &self.tables.pats[pattern].kind {
                PatKind::Or(nested) => typed.extend(nested),
                _ => typed.push(pattern),
            }
            let mut bound = self.bound.split_off(start);
            bound.sort_unstable();
            let first: &Vec<_> = first.get_or_insert_with(|| bound.clone());
            if *first != bound {
                let missing = |from: &[(&'s str, VarId)], other: &[(&'s str, VarId)]| {
                    from.iter().find(|it| other.binary_search(it).is_err()).map(|it| it.0)
                };
                let message = match missing(first, &bound).or(missing(&bound, first)) {
                    Some(name) => format!("the variable `{name}` must occur on both sides of this `|`"),
                    None => "a variable appears twice in one of these alternatives".into(),
                };
                return Err(Error::typing(
                    self.ast.patterns[alternatives[0]].1.to(self.ast.patterns[alternative].1),
                    message,
                ));
            }
        }
        self.bound.extend(first.unwrap_or_default());
        self.budget.spend(typed.len() + self.bound.len() - start, "its patterns grow too much")?;
        Ok(PatKind::Or(typed.into()))
    }

    fn constructor_pattern(
        &mut self,
        path: &Path<'s>,
        argument: Option<PatternId>,
        expected: Ty,
        span: Span,
    ) -> Result<PatId> {
        let ctor = self.constructor(path, expected)?;
        let crate::tree::Ctor { decl, inline_record, stamp, .. } = self.tables.ctors[ctor];
        let (ty, mut instance) = self.shaped_as(expected, decl)?;
        self.require_of("pattern", ty, expected, span)?;
        let arity = self.tables.ctors[ctor].fields.len();
        let given = match argument.map(|argument| &self.ast.patterns[argument].0) {
            Some(Pattern::Any) => None,
            Some(Pattern::Tuple(components)) if arity > 1 && inline_record.is_none() => Some(&components[..]),
            _ => Some(argument.as_slice()),
        };
        let mut fields = Vec::new();
        let mut inner = match (given, inline_record) {
            (None, _) => PatId::ANY,
            (Some(&[record]), Some(record_decl)) => {
                let record_type = self.inline_record_type(ty, record_decl);
                self.subpattern(record, record_type)?
            }
            (Some(given), _) => {
                self.check_arity(path, ctor, given.len(), span)?;
                for (index, &field) in (0..).zip(given) {
                    let ty = self.field_type(ctor, index, &mut instance)?;
                    fields.push((index, self.subpattern(field, ty)?));
                }
                self.fields_pat(Some(ctor), fields)
            }
        };
        if let Some(stamp) = stamp {
            inner = self.pat(PatKind::Stamp(stamp, ctor, inner));
        }
        let only = self.tables.decls[decl].constructors.len() == 1;
        Ok(if only { inner } else { self.pat(PatKind::Construct(ctor, inner)) })
    }

    /// Whether OCaml treats `let pattern = ...` as a `match`: it does if there is a constructor in it.
    pub(super) fn has_constructor(&self, pattern: PatternId) -> bool {
        let mut pending = smallvec::SmallVec::<[PatternId; 8]>::from_slice(&[pattern]);
        while let Some(pattern) = pending.pop() {
            match &self.ast.patterns[pattern].0 {
                Pattern::Construct(..) | Pattern::List(_) | Pattern::Cons(..) => return true,
                Pattern::Constant(Constant::Bool(_) | Constant::Unit) => return true,
                Pattern::Alias(inner, _) | Pattern::Annotated(inner, _) | Pattern::Open(_, inner) => {
                    pending.push(*inner)
                }
                Pattern::Tuple(parts) | Pattern::Array(parts) | Pattern::Or(parts) => {
                    pending.extend_from_slice(parts)
                }
                Pattern::Record(fields) => pending.extend(fields.iter().map(|(_, field)| *field)),
                _ => {}
            }
        }
        false
    }
}
