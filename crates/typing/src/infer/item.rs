//! Definitions: `let`, modules, and where generalisation happens.

use super::Checker;
use super::because::Because;
use super::recursive::Member;
use crate::budget::Bounded;
use crate::intrinsic::Intrinsic;
use crate::scope::{Meaning, Namespace, Scope};
use crate::tree::{
    Arm, Binding, DeclId, Head, ModuleId, NodeId, NodeKind, PatId, PatKind, Purity, Ty, Var, VarId, VarKind,
};
use residua_core::Inlining;
use residua_syntax::ast::{self, Expr, ExprId, Item, ItemId, Module, Pattern};
use residua_syntax::{Error, Result, Span};
use smallvec::SmallVec;

impl<'s> Checker<'_, 's> {
    /// Brings the item's names into scope, and adds what it evaluates to `bindings`.
    pub(super) fn item(&mut self, id: ItemId, bindings: &mut Vec<Binding>) -> Result<()> {
        if !self.in_expression && !self.type_variables.is_empty() {
            self.type_variables = Default::default();
        }
        match &self.ast.items[id] {
            Item::Let { recursive, bindings: definitions } => self.define(definitions, *recursive, bindings),
            _ => self.declaration(id, bindings),
        }
    }

    #[inline(never)]
    fn declaration(&mut self, id: ItemId, bindings: &mut Vec<Binding>) -> Result<()> {
        let ast = self.ast;
        match &ast.items[id] {
            Item::Let { .. } => {}
            Item::Types { recursive, declarations } => self.declare_types(declarations, *recursive)?,
            Item::Exception(constructor) => {
                let span = constructor.name.span;
                let stamp = self.in_expression.then(|| self.new_var("", Ty::UNIT, span));
                if let Some(stamp) = stamp {
                    let pattern = self.pat(PatKind::Bind(stamp, PatId::ANY));
                    bindings.push(Binding::Strict(pattern, self.node(NodeKind::Stamp, Ty::UNIT, span)));
                }
                self.declare_exception(constructor, stamp)?;
            }
            Item::ExceptionAlias(name, path) => {
                let ctor = self.constructor(path, Ty::EXN)?;
                if self.tables.ctors[ctor].decl != DeclId::EXN {
                    return Err(Error::typing(path.span(), format!("`{path}` is not an exception")));
                }
                self.scope.define(name.text, Meaning::Constructor(ctor), true);
            }
            Item::Module(name, module) => {
                let outer = self.module_path.len();
                self.module_path.extend([name.text, "."]);
                self.budget.at = name.span;
                let module = self.module(module, bindings)?;
                self.module_path.truncate(outer);
                self.scope.define(name.text, Meaning::Module(module), true);
            }
            Item::Open(module) => {
                self.module(module, bindings).and_then(|module| self.open(module, false))?
            }
            Item::Include(module) => {
                self.module(module, bindings).and_then(|module| self.open(module, true))?
            }
            Item::External { name, ty, primitive } => {
                let intrinsic = Intrinsic::named(primitive.text).filter(|_| self.prelude.is_none());
                let intrinsic =
                    intrinsic.ok_or_else(|| Error::unsupported(name.span, "`external` declarations"))?;
                let ty = self.annotation(*ty)?;
                let var = self.new_var(name.text, ty, name.span);
                self.tables.vars[var].polymorphic = self.settle(ty, true)?;
                self.tables.vars[var].kind = VarKind::Intrinsic(intrinsic);
                self.scope.define(name.text, Meaning::Value(var), true);
            }
        }
        Ok(())
    }

    fn module(&mut self, module: &Module<'s>, bindings: &mut Vec<Binding>) -> Result<ModuleId> {
        let items = match module {
            Module::Named(path) => return self.lookup_module(path),
            Module::Struct(items) => items,
        };
        let (mark, span) = (self.scope.mark(), self.budget.at);
        self.deeper(|this| items.iter().try_for_each(|&item| this.item(item, bindings)))?;
        let defined = &self.scope.entries()[mark..];
        self.budget.spend(20 * defined.len(), "its modules grow too much")?;
        let mut exports = Scope::with_capacity(defined.len());
        for entry in defined.iter().filter(|entry| entry.exported) {
            let namespace = entry.meaning.namespace();
            let is_unique = |meaning| match meaning {
                Meaning::Constructor(ctor) => self.tables.ctors[ctor].decl == DeclId::EXN,
                _ => matches!(namespace, Namespace::Type | Namespace::Module),
            };
            let earlier =
                exports.define(entry.name, entry.meaning, true).map(|at| exports.entries()[at].meaning);
            if is_unique(entry.meaning) && earlier.is_some_and(is_unique) {
                return Err(Error::typing(
                    span,
                    format!("this module defines the {} `{}` twice", namespace.noun(), entry.name),
                ));
            }
        }
        self.scope.restore(mark);
        Ok(self.modules.push(exports))
    }

    pub(super) fn new_var(&mut self, name: &str, ty: Ty, span: Span) -> VarId {
        let name = Some(self.shown(name)).filter(|name| !name.is_empty()).map(Into::into);
        self.tables.vars.push(Var { name, ty, span, polymorphic: false, kind: VarKind::Local })
    }

    /// `body` inside `bindings`. Without a `span`, each `let` takes that of its value.
    pub(super) fn enclose(&mut self, bindings: &[Binding], body: NodeId, span: Option<Span>) -> NodeId {
        bindings.iter().rfold(body, |body, &binding| {
            let own = match binding {
                Binding::Strict(_, value) => self.tables.nodes[value].span,
                Binding::OnDemand { group, .. } => self.tables.vars[group].span,
            };
            self.node(NodeKind::Let(binding, body), self.tables.nodes[body].ty, span.unwrap_or(own))
        })
    }

    fn define(
        &mut self,
        definitions: &[ast::Binding],
        recursive: bool,
        bindings: &mut Vec<Binding>,
    ) -> Result<()> {
        let (top_level, first_bound) = (!self.in_expression, self.bound.len());
        let first_node = self.tables.nodes.len();
        self.in_expression = true;
        self.level += 1;
        let mut typed = SmallVec::<[(PatId, Ty, std::ops::Range<usize>); 1]>::new();
        for definition in definitions {
            let ty = if recursive { self.approximate(definition.value)? } else { self.fresh() };
            let start = self.bound.len();
            typed.push((self.whole_pattern(definition.pattern, ty, false)?, ty, start..self.bound.len()));
        }
        let outer_defining = self.defining.len();
        if recursive {
            self.introduce(first_bound..self.bound.len())?;
        } else {
            self.defining.extend(self.bound[first_bound..].iter().map(|(_, var)| *var));
        }
        let values = definitions.iter().zip(&typed).map(|(definition, (_, ty, _))| {
            let because = match self.ast.patterns[definition.pattern].0 {
                Pattern::Annotated(_, written) => Some(Because::Annotation(written)),
                _ => None,
            };
            self.expr_because(definition.value, *ty, because)
        });
        let values: SmallVec<[NodeId; 1]> = values.collect::<Result<_>>()?;
        self.defining.truncate(outer_defining);
        self.level -= 1;
        self.in_expression = !top_level;

        // Definitions may share a variable, which none can generalise unless all can.
        for ((pattern, ty, _), &value) in typed.iter().zip(&values) {
            if !self.generalises(*pattern, value, recursive) {
                self.settle(*ty, false)?;
            }
        }
        let mut recursive_values = Vec::new();
        for ((definition, (pattern, ty, bound)), value) in definitions.iter().zip(typed).zip(values) {
            let purity = self.tables.nodes[value].purity;
            let polymorphic = self.generalises(pattern, value, recursive) && self.settle(ty, true)?;
            match self.tables.variable(pattern) {
                Some(var) if recursive && matches!(self.tables.nodes[value].kind, NodeKind::Function(_)) => {
                    self.defer(var, self.bound[first_bound].1, value, definition.inlining, polymorphic);
                }
                Some(var) if recursive => {
                    recursive_values.push(Member { var, value, inlining: definition.inlining });
                }
                None if recursive => {
                    let span = self.ast.patterns[definition.pattern].1;
                    return Err(
                        Error::typing(span, "`let rec` can only define names").label("expected a name")
                    );
                }
                Some(var)
                    if purity == Purity::Value
                        || top_level && (purity == Purity::Allocation || self.prelude.is_none()) =>
                {
                    self.defer(var, var, value, definition.inlining, polymorphic);
                    bindings.push(Binding::OnDemand { group: var, recursive });
                }
                _ if polymorphic => bound.for_each(|at| bindings.push(self.project(at, pattern, value))),
                _ => bindings.push(Binding::Strict(pattern, value)),
            }
        }
        if !recursive_values.is_empty() {
            let members = self.bound[first_bound..].iter().map(|(_, var)| *var).collect();
            self.define_values(
                (self.bound[first_bound].1, members),
                &recursive_values,
                first_node,
                bindings,
            )?;
        } else if recursive {
            bindings.push(Binding::OnDemand { group: self.bound[first_bound].1, recursive });
        } else {
            self.introduce(first_bound..self.bound.len())?;
        }
        self.bound.truncate(first_bound);
        Ok(())
    }

    fn generalises(&self, pattern: PatId, value: NodeId, recursive: bool) -> bool {
        match &self.tables.nodes[value] {
            node if recursive => matches!(node.kind, NodeKind::Function(_)),
            node => node.purity == Purity::Value && self.tables.pats[pattern].passive,
        }
    }

    pub(super) fn defer(
        &mut self,
        var: VarId,
        group: VarId,
        value: NodeId,
        inlining: Inlining,
        polymorphic: bool,
    ) {
        let group = (self.in_expression || self.prelude.is_some()).then_some(group);
        self.tables.vars[var].kind = VarKind::OnDemand { group, value, inlining };
        self.tables.vars[var].polymorphic = polymorphic;
    }

    /// Turns one variable of a polymorphic `let (a, b) = value` into `let a = match value with (a, b) -> a`.
    fn project(&mut self, at: usize, pattern: PatId, value: NodeId) -> Binding {
        let (name, inner) = self.bound[at];
        let Var { ty, span, .. } = self.tables.vars[inner];
        let body = self.node(NodeKind::Var(inner), ty, span);
        let value = self.node(NodeKind::Match(value, [Arm { pattern, guard: None, body }].into()), ty, span);
        let outer = self.new_var(name, ty, span);
        self.defer(outer, outer, value, Inlining::Auto, true);
        self.resolution.binders.extend(self.resolution.binders.get(&inner).map(|&binder| (outer, binder)));
        self.bound[at].1 = outer;
        Binding::OnDemand { group: outer, recursive: false }
    }

    /// What the shape and the result annotation of a recursive function tell before its body is checked.
    fn approximate(&mut self, mut value: ExprId) -> Result<Ty> {
        let mut arity = 0;
        while let Expr::Function(cases) = &self.ast.exprs[value].0 {
            (value, arity) = (cases[0].body, arity + 1);
        }
        let result = match self.ast.exprs[value].0 {
            Expr::Annotated(_, ty) => self.annotation(ty)?,
            _ => self.fresh(),
        };
        Ok((0..arity).fold(result, |result, _| {
            let parameter = self.fresh();
            self.tables.apply(Head::Arrow, &[parameter, result])
        }))
    }
}
