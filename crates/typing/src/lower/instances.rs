//! The copies of definitions that uses call for: the program's own, which go where they were defined, and
//! the closed ones (from the prelude, or generated), which go around the whole program.

use super::{Lets, Local, Lowerer};
use crate::components::components;
use crate::intrinsic::Relation;
use crate::prelude::prelude;
use crate::tree::{VarId, VarKind};
use residua_core::{Binder, TermId, TermKind, TypeId};
use residua_syntax::{Result, Span};
use rustc_hash::FxHashMap;

#[derive(Default)]
pub struct Instances {
    made: FxHashMap<(VarId, TypeId), Local>,
    /// By group.
    demanded: FxHashMap<VarId, Vec<(VarId, Local)>>,
    globals: Vec<Global>,
    global_index: FxHashMap<(Source, TypeId), usize>,
    /// The global being lowered.
    current: Option<usize>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Source {
    Prelude(VarId),
    Relation(Relation),
    /// A constructor's place in the order of `compare`.
    Rank,
    Hash,
    Shape,
}

struct Global {
    source: Source,
    local: Local,
    /// The use in the program that led to it.
    origin: Span,
    uses: Vec<usize>,
    value: Option<TermId>,
}

impl Lowerer<'_> {
    /// The variable that holds on-demand definition `var` at type `ty`.
    pub(super) fn instance(&mut self, var: VarId, ty: TypeId) -> Local {
        let VarKind::OnDemand { group: Some(group), .. } = self.tables.vars[var].kind else {
            return self.global(Source::Prelude(var), ty);
        };
        *self.instances.made.entry((var, ty)).or_insert_with(|| {
            let local = self.locals.push(Binder { name: self.tables.vars[var].name.clone(), ty });
            self.instances.demanded.entry(group).or_default().push((var, local));
            local
        })
    }

    /// Puts the instances that `body` called for around it.
    #[inline(never)]
    pub(super) fn define_group(&mut self, group: VarId, recursive: bool, body: TermId) -> Result<TermId> {
        let mut definitions = Lets::new();
        while let Some(&(var, local)) =
            self.instances.demanded.get(&group).and_then(|all| all.get(definitions.len()))
        {
            definitions.push((local, self.definition(var, self.locals[local].ty)?));
        }
        for (var, local) in self.instances.demanded.remove(&group).unwrap_or_default() {
            self.instances.made.remove(&(var, self.locals[local].ty));
        }
        if recursive && !definitions.is_empty() {
            self.let_rec(&definitions, body)
        } else {
            self.lets(&definitions, body)
        }
    }

    fn definition(&mut self, var: VarId, ty: TypeId) -> Result<TermId> {
        let var = &self.tables.vars[var];
        let VarKind::OnDemand { value, inlining, .. } = var.kind else {
            unreachable!("only these have instances")
        };
        let chosen = if var.polymorphic { self.choose_instance(var.ty, ty)? } else { Default::default() };
        let term = self.expr(value, false)?;
        self.types.forget(&chosen);
        if let TermKind::Lambda(lambda) = &mut self.terms[term].kind {
            (lambda.name, lambda.inlining) = (var.name.clone(), inlining);
        }
        Ok(term)
    }

    pub(super) fn global(&mut self, source: Source, ty: TypeId) -> Local {
        let instances = &mut self.instances;
        let index = *instances.global_index.entry((source, ty)).or_insert_with(|| {
            let name = match source {
                Source::Prelude(var) => self.tables.vars[var].name.clone(),
                Source::Relation(relation) => {
                    Some(if relation.is_boolean() { "equal" } else { "compare" }.into())
                }
                Source::Rank => Some("rank".into()),
                Source::Hash => Some("hash".into()),
                Source::Shape => Some("shape".into()),
            };
            let local = self.locals.push(Binder { name, ty });
            instances.globals.push(Global {
                source,
                local,
                origin: self.budget.at,
                uses: Vec::new(),
                value: None,
            });
            instances.globals.len() - 1
        });
        if let Some(user) = instances.current {
            instances.globals[user].uses.push(index);
        }
        instances.globals[index].local
    }

    pub(super) fn call_global(
        &mut self,
        source: Source,
        arguments: &[TermId],
        result: TypeId,
    ) -> Result<TermId> {
        let parameters: smallvec::SmallVec<[TypeId; 2]> =
            arguments.iter().map(|&argument| self.type_of(argument)).collect();
        let ty = self.function_type(parameters.into_iter(), result)?;
        let function = self.global(source, ty);
        self.call(function, arguments)
    }

    /// Calls one of the prelude's private top-level functions.
    pub(super) fn call_helper(&mut self, name: &str, arguments: &[TermId], result: TypeId) -> Result<TermId> {
        self.call_global(Source::Prelude(prelude().helper(name)), arguments, result)
    }

    /// Lowers every global that `body` reaches, and puts them around it.
    pub(super) fn define_globals(&mut self, body: TermId) -> Result<TermId> {
        self.span = None;
        // What is generated for `exn` waits until every exception has a tag.
        let (mut next, mut postponed) = (0, Vec::new());
        loop {
            let index = if let Some(global) = self.instances.globals.get(next) {
                next += 1;
                let generated = !matches!(global.source, Source::Prelude(_));
                if generated && self.arrow_parts(self.locals[global.local].ty).0 == TypeId::EXN {
                    postponed.push(next - 1);
                    continue;
                }
                next - 1
            } else if let Some(index) = postponed.pop() {
                index
            } else {
                break;
            };
            self.instances.current = Some(index);
            self.instances.globals[index].value = Some(self.global_value(index)?);
        }
        let globals = std::mem::take(&mut self.instances.globals);
        let uses: Vec<_> = globals.iter().map(|global| &global.uses).collect();
        components(&uses).members.iter().try_rfold(body, |body, members| {
            let definitions =
                members.iter().filter_map(|&index| Some((globals[index].local, globals[index].value?)));
            let definitions: Lets = definitions.collect();
            match members[..] {
                [only] if !globals[only].uses.contains(&only) => self.lets(&definitions, body),
                _ => self.let_rec(&definitions, body),
            }
        })
    }

    fn global_value(&mut self, index: usize) -> Result<TermId> {
        let Global { source, local, origin, .. } = self.instances.globals[index];
        let ty = self.locals[local].ty;
        self.budget.at = origin;
        let arity = match source {
            Source::Prelude(var) => return self.definition(var, ty),
            Source::Relation(_) => 2,
            _ => 1,
        };
        let (parameters, result) = self.parameters(ty, arity);
        let body = match source {
            Source::Relation(relation) => self.relate_data(relation, parameters[0], parameters[1])?,
            Source::Rank => self.rank(parameters[0])?,
            Source::Hash => self.hash(parameters[0])?,
            _ => self.shape(parameters[0], result)?,
        };
        self.lambda(self.locals[local].name.clone(), &parameters, body)
    }
}
