//! Records, fields and constructors in expressions.

use super::Checker;
use super::declare::distinct;
use super::expr::count_arguments;
use super::names::nearest;
use super::unify::{Arguments, Instance};
use crate::scope::Namespace;
use crate::tree::{CtorId, DeclId, Head, NodeId, NodeKind, Ty};
use residua_syntax::ast::{Expr, ExprId, Path};
use residua_syntax::{Error, Result, Span};
use smallvec::SmallVec;

impl<'s> Checker<'_, 's> {
    pub(super) fn field_type(&mut self, ctor: CtorId, index: u32, instance: &mut Instance) -> Result<Ty> {
        self.instantiate(self.tables.ctors[ctor].fields[index as usize].ty, instance)
    }

    /// The type of the inline record in a value of type `variant`.
    pub(super) fn inline_record_type(&mut self, variant: Ty, record: DeclId) -> Ty {
        let arguments =
            self.tables.view(variant).map_or_else(Arguments::new, |(_, arguments)| arguments.into());
        self.tables.apply(Head::Named(record), &arguments)
    }

    pub(super) fn check_arity(&self, path: &Path<'s>, ctor: CtorId, given: usize, span: Span) -> Result<()> {
        let ctor = &self.tables.ctors[ctor];
        let wanted = if ctor.inline_record.is_some() { 1 } else { ctor.fields.len() };
        if given == wanted {
            return Ok(());
        }
        let error = Error::typing(
            span,
            format!("the constructor `{path}` takes {}, but has {given} here", count_arguments(wanted)),
        );
        Err(error.label(format!("expected {}", count_arguments(wanted))))
    }

    pub(super) fn construct(
        &mut self,
        path: &Path<'s>,
        argument: Option<ExprId>,
        expected: Ty,
        span: Span,
    ) -> Result<NodeId> {
        let ctor = self.constructor(path, expected)?;
        let (ty, mut instance) = self.shaped_as(expected, self.tables.ctors[ctor].decl)?;
        self.require(ty, expected, span)?;
        let (arity, inline_record) =
            (self.tables.ctors[ctor].fields.len(), self.tables.ctors[ctor].inline_record);
        let given = match argument.map(|argument| &self.ast.exprs[argument].0) {
            Some(Expr::Tuple(components)) if arity > 1 && inline_record.is_none() => components,
            _ => argument.as_slice(),
        };
        self.check_arity(path, ctor, given.len(), span)?;
        if let Some(record) = inline_record {
            let record = self.inline_record_type(ty, record);
            let is_literal = matches!(self.ast.exprs[given[0]].0, Expr::Record { .. });
            let node = if is_literal {
                self.expr(given[0], record)?
            } else {
                self.record_operand(given[0], record)?
            };
            self.tables.nodes[node].ty = ty;
            return Ok(node);
        }
        let fields = (0..).zip(given).map(|(index, &field)| {
            let ty = self.field_type(ctor, index, &mut instance)?;
            self.expr(field, ty)
        });
        let fields = fields.collect::<Result<_>>()?;
        Ok(self.node(NodeKind::Construct(ctor, fields), ty, span))
    }

    /// An expression in one of the few places where a variable may stand for an inline record.
    fn record_operand(&mut self, id: ExprId, expected: Ty) -> Result<NodeId> {
        let (Expr::Var(_) | Expr::Index(_)) = self.ast.exprs[id].0 else { return self.expr(id, expected) };
        let node = self.variable(id)?;
        self.require(self.tables.nodes[node].ty, expected, self.ast.exprs[id].1)?;
        Ok(node)
    }

    fn field_index(&self, ctor: CtorId, name: &str) -> Option<u32> {
        let name = Some(self.shown(name));
        self.tables.ctors[ctor]
            .fields
            .iter()
            .position(|field| field.name.as_deref() == name)
            .map(|index| index as u32)
    }

    /// The record that `fields` belong to, and their positions in it. The `known` type decides; failing
    /// that, the latest record that has them all, and no others if they must be `complete`.
    pub(super) fn resolve_labels<T>(
        &mut self,
        fields: &[(Path<'s>, T)],
        known: Option<Ty>,
        complete: bool,
    ) -> Result<(CtorId, SmallVec<[u32; 8]>)> {
        distinct("field", fields.iter().map(|(path, _)| path.name))?;
        let qualified = || fields.iter().map(|(path, _)| path).filter(|path| !path.modules.is_empty());
        let ctor = match known.and_then(|ty| self.known_record(ty)) {
            Some(ctor) => ctor,
            None => self.record_with(qualified().next().unwrap_or(&fields[0].0), fields, complete)?,
        };
        for path in qualified() {
            if !self.candidates(Namespace::Label, path)?.contains(&ctor) {
                return Err(self.no_such_field(ctor, path));
            }
        }
        self.budget
            .spend(self.tables.ctors[ctor].fields.len() * fields.len() / 4, "its records are too wide")?;
        let indices = fields.iter().map(|(path, _)| {
            self.field_index(ctor, path.name.text).ok_or_else(|| self.no_such_field(ctor, path))
        });
        Ok((ctor, indices.collect::<Result<_>>()?))
    }

    fn record_with<T>(
        &mut self,
        leading: &Path<'s>,
        fields: &[(Path<'s>, T)],
        complete: bool,
    ) -> Result<CtorId> {
        let latest =
            self.latest(Namespace::Label, leading)?.ok_or_else(|| self.unbound(Namespace::Label, leading))?;
        let fit = |this: &mut Self, ctor: CtorId| {
            let width = this.tables.ctors[ctor].fields.len();
            this.budget.spend(width * fields.len() / 4, "its records are too wide")?;
            let has_all = fields.iter().all(|(path, _)| this.field_index(ctor, path.name.text).is_some());
            Result::Ok((has_all, !complete || width == fields.len()))
        };
        if fit(self, latest)? == (true, true) {
            return Ok(latest);
        }
        let mut with_more = None;
        for ctor in self.candidates(Namespace::Label, leading)? {
            match fit(self, ctor)? {
                (true, true) => return Ok(ctor),
                (true, false) => with_more = with_more.or(Some(ctor)),
                (false, _) => {}
            }
        }
        Ok(with_more.unwrap_or(latest))
    }

    fn known_record(&self, ty: Ty) -> Option<CtorId> {
        let decl = self.known_decl(ty)?;
        let &ctor = self.tables.decls[decl].constructors.first()?;
        let declared = &self.tables.ctors[ctor];
        (declared.record() == decl && declared.fields.first()?.name.is_some()).then_some(ctor)
    }

    fn no_such_field(&self, ctor: CtorId, path: &Path<'s>) -> Error {
        let ctor = &self.tables.ctors[ctor];
        let names = || ctor.fields.iter().filter_map(|field| field.name.as_deref());
        let listed = || {
            format!(
                "its fields are {}",
                names().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ")
            )
        };
        Error::typing(
            path.span(),
            format!("the type `{}` has no field `{path}`", self.tables.decls[ctor.record()].name),
        )
        .label("unknown field")
        .help(nearest(path.name.text, names().filter(|name| *name != path.name.text)).unwrap_or_else(listed))
    }

    /// The record operand of `record.label`, the field's place, and its type.
    pub(super) fn selection(
        &mut self,
        record: ExprId,
        label: &Path<'s>,
    ) -> Result<(NodeId, CtorId, u32, Ty)> {
        let found = self.fresh();
        let node = self.record_operand(record, found)?;
        let (ctor, indices) = self.resolve_labels(&[(label.clone(), ())], Some(found), false)?;
        let (ty, mut instance) = self.shaped_as(found, self.tables.ctors[ctor].record())?;
        self.require(found, ty, self.ast.exprs[record].1)?;
        Ok((node, ctor, indices[0], self.field_type(ctor, indices[0], &mut instance)?))
    }

    pub(super) fn record(
        &mut self,
        base: Option<ExprId>,
        fields: &[(Path<'s>, ExprId)],
        expected: Ty,
        span: Span,
    ) -> Result<NodeId> {
        let base_type = self.fresh();
        let base = base.map(|base| self.record_operand(base, base_type)).transpose()?;
        let known = if self.known_record(expected).is_some() { expected } else { base_type };
        let (ctor, indices) = self.resolve_labels(fields, Some(known), base.is_none())?;
        let decl = self.tables.ctors[ctor].record();
        if self.tables.ctors[ctor].inline_record.is_some() && known != expected {
            return Err(inline_record_escapes(span));
        }
        let (ty, mut instance) = self.shaped_as(expected, decl)?;
        self.require(ty, expected, span)?;
        let mut values = vec![None; self.tables.ctors[ctor].fields.len()];
        self.budget.spend(2 * values.len(), "its records are too wide")?;
        let mut in_order: SmallVec<[_; 8]> =
            indices.into_iter().zip(fields.iter().map(|(_, value)| *value)).collect();
        in_order.sort_unstable_by_key(|(index, _)| *index);
        for (index, value) in in_order {
            let ty = self.field_type(ctor, index, &mut instance)?;
            values[index as usize] = Some(self.expr(value, ty)?);
        }
        let kept = || (0..).zip(&values).filter(|(_, value)| value.is_none()).map(|(index, _)| index);
        let kind = match base {
            Some(base) => {
                // The fields that change may change their types too.
                let (old, mut old_instance) = self.shaped_as(base_type, decl)?;
                let base_span = self.tables.nodes[base].span;
                self.require(base_type, old, base_span)?;
                for index in kept() {
                    let pair = (
                        self.field_type(ctor, index, &mut old_instance)?,
                        self.field_type(ctor, index, &mut instance)?,
                    );
                    self.require_of("record's kept field", pair.0, pair.1, base_span)?;
                }
                NodeKind::Update { ctor, base, fields: values.into() }
            }
            None if kept().next().is_some() => {
                let names = kept()
                    .filter_map(|index: u32| self.tables.ctors[ctor].fields[index as usize].name.as_deref());
                let names = names.map(|name| format!("`{name}`")).collect::<Vec<_>>().join(", ");
                return Err(Error::typing(span, format!("this record lacks {names}"))
                    .label("every field needs a value"));
            }
            None => NodeKind::Construct(ctor, values.into_iter().flatten().collect()),
        };
        Ok(self.node(kind, ty, span))
    }
}

pub fn inline_record_escapes(span: Span) -> Error {
    Error::typing(span, "an inline record cannot be used on its own")
        .help("read or set its fields, or put it back under its constructor")
}
