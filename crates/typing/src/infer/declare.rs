//! Type expressions, and the declarations of types and exceptions.

use super::Checker;
use super::names::nearest;
use super::unify::Arguments;
use crate::budget::Bounded;
use crate::scope::{Meaning, Namespace};
use crate::tree::{
    BASE_TYPES, Ctor, CtorId, Decl, DeclId, DeclKind, FieldDecl, GENERIC, Head, Pat, PatKind, Ty, VarId,
};
use residua_core::DataKind;
use residua_syntax::ast::{Constructor, Definition, Field, Name, TypeDeclaration, TypeExpr, TypeExprId};
use residua_syntax::{Error, Result};
use rustc_hash::FxHashMap;

/// Where a type expression stands.
pub enum Context<'c, 'a, 's> {
    /// Its variables are found by unification.
    Annotation,
    /// Its variables are the declaration's parameters.
    Declaration(&'c FxHashMap<&'s str, Ty>, &'c mut Aliases<'a, 's>),
}

/// The aliases of a recursive group that are not expanded yet, or `None` for those being expanded.
pub type Aliases<'a, 's> = FxHashMap<DeclId, Option<&'a TypeDeclaration<'s>>>;

impl<'a, 's> Checker<'a, 's> {
    pub(super) fn declare_builtins(&mut self) {
        for name in BASE_TYPES {
            let decl = self.new_decl(name, Vec::new(), DeclKind::Builtin);
            self.tables.apply(Head::Named(decl), &[]);
            self.scope.define(name, Meaning::Type(decl), true);
        }
        let element = self.fresh_at(GENERIC);
        for (name, kind) in [("array", DeclKind::Builtin), ("list", DeclKind::Data(DataKind::List))] {
            let decl = self.new_decl(name, vec![element], kind);
            self.scope.define(name, Meaning::Type(decl), true);
        }
        let list = self.tables.apply(Head::Named(DeclId::LIST), &[element]);
        self.new_ctor("[]", DeclId::LIST, Vec::new());
        self.new_ctor(
            "::",
            DeclId::LIST,
            [element, list].map(|ty| FieldDecl { name: None, ty, mutable: false, delayed: false }).into(),
        );
        self.tables.pats.push(Pat { kind: PatKind::Any, passive: true });
    }

    /// The prelude marks its private names with an underscore, which is not shown.
    pub(super) fn shown<'n>(&self, name: &'n str) -> &'n str {
        if self.prelude.is_none() { name.trim_start_matches('_') } else { name }
    }

    fn new_decl(&mut self, name: &str, parameters: Vec<Ty>, kind: DeclKind) -> DeclId {
        let is_abstract = self.shown(name) != name;
        let name = format!("{}{}", self.module_path, self.shown(name)).into();
        self.tables.decls.push(Decl { name, parameters, kind, constructors: Vec::new(), is_abstract })
    }

    fn new_ctor(&mut self, name: &str, decl: DeclId, fields: Vec<FieldDecl>) -> CtorId {
        let tag = self.tables.decls[decl].constructors.len() as u32;
        let ctor = self.tables.ctors.push(Ctor {
            name: name.into(),
            decl,
            tag,
            fields,
            inline_record: None,
            stamp: None,
        });
        if decl != DeclId::EXN {
            self.tables.decls[decl].constructors.push(ctor);
        }
        ctor
    }

    pub(super) fn annotation(&mut self, id: TypeExprId) -> Result<Ty> {
        self.type_expr(id, &mut Context::Annotation)
    }

    fn type_expr(&mut self, id: TypeExprId, context: &mut Context<'_, 'a, 's>) -> Result<Ty> {
        let (expr, span) = &self.ast.types[id];
        self.budget.at = *span;
        let parts = |this: &mut Self, ids: &[TypeExprId], context: &mut Context<'_, 'a, 's>| {
            this.deeper(|this| {
                ids.iter().map(|&id| this.type_expr(id, context)).collect::<Result<Arguments>>()
            })
        };
        let (head, arguments) = match (expr, &mut *context) {
            (TypeExpr::Any, Context::Annotation) => return Ok(self.fresh()),
            (TypeExpr::Any, _) => {
                return Err(Error::typing(*span, "a declaration cannot leave a type open with `_`"));
            }
            (TypeExpr::Var(name), Context::Annotation) => {
                // As in OCaml, only the enclosing top-level definition can generalise it.
                let ty = self.type_variables.get(name).copied().unwrap_or_else(|| self.fresh_at(1));
                self.type_variables.insert(name, ty);
                return Ok(ty);
            }
            (TypeExpr::Var(name), Context::Declaration(parameters, _)) => {
                return parameters.get(name).copied().ok_or_else(|| {
                    Error::typing(
                        *span,
                        format!("the type variable `'{name}` is not a parameter of this declaration"),
                    )
                    .maybe_help(nearest(name, parameters.keys().copied()))
                });
            }
            (TypeExpr::Tuple(components), _) => (Head::Tuple, parts(self, components, context)?),
            (TypeExpr::Arrow(parameter, result), _) => {
                (Head::Arrow, parts(self, &[*parameter, *result], context)?)
            }
            (TypeExpr::Named(path, arguments), _) => {
                let Meaning::Type(decl) = self.lookup(Namespace::Type, path)? else {
                    return Err(self.unbound(Namespace::Type, path));
                };
                let (wanted, given) = (self.tables.decls[decl].parameters.len(), arguments.len());
                if wanted != given {
                    let message = format!(
                        "the type `{path}` takes {}, but has {given} here",
                        super::expr::count_arguments(wanted)
                    );
                    return Err(Error::typing(*span, message));
                }
                let arguments = parts(self, arguments, context)?;
                if let Context::Declaration(_, aliases) = context {
                    self.expand_alias(decl, path.name, aliases)?;
                }
                match self.tables.decls[decl].kind {
                    DeclKind::Alias(ty) => {
                        let mut instance = self.instance_with(decl, &arguments)?;
                        return self.instantiate(ty, &mut instance);
                    }
                    _ if decl <= DeclId::EXN => return Ok(Ty::from_u32(decl.as_u32())),
                    _ => (Head::Named(decl), arguments),
                }
            }
        };
        Ok(self.tables.apply(head, &arguments))
    }

    fn parameters_by_name(&self, decl: DeclId, declaration: &TypeDeclaration<'s>) -> FxHashMap<&'s str, Ty> {
        declaration
            .parameters
            .iter()
            .map(|name| name.text)
            .zip(self.tables.decls[decl].parameters.iter().copied())
            .collect()
    }

    fn expand_alias(&mut self, decl: DeclId, used: Name<'s>, aliases: &mut Aliases<'a, 's>) -> Result<()> {
        match aliases.get_mut(&decl).map(Option::take) {
            Some(Some(declaration @ TypeDeclaration { definition: Definition::Alias(body), .. })) => {
                let parameters = self.parameters_by_name(decl, declaration);
                let ty = self
                    .deeper(|this| this.type_expr(*body, &mut Context::Declaration(&parameters, aliases)))?;
                self.tables.decls[decl].kind = DeclKind::Alias(ty);
                aliases.remove(&decl);
                Ok(())
            }
            Some(_) => {
                Err(Error::typing(used.span, format!("the alias `{}` is defined by itself", used.text))
                    .help("a recursive type must be a variant or a record"))
            }
            None => Ok(()),
        }
    }

    pub(super) fn declare_types(
        &mut self,
        declarations: &'a [TypeDeclaration<'s>],
        recursive: bool,
    ) -> Result<()> {
        distinct("type", declarations.iter().map(|declaration| declaration.name))?;
        let mut aliases = Aliases::default();
        let mut decls = Vec::with_capacity(declarations.len());
        for declaration in declarations {
            distinct("parameter", declaration.parameters.iter().copied().filter(|name| name.text != "_"))?;
            self.budget.spend(self.module_path.len(), "its modules' names are too long")?;
            let parameters = declaration.parameters.iter().map(|_| self.fresh_at(GENERIC)).collect();
            let kind = match (&declaration.definition, declaration.name.text) {
                (_, "option") if self.prelude.is_none() => DataKind::Option,
                (_, "result") if self.prelude.is_none() => DataKind::Result,
                (_, "ref") if self.prelude.is_none() => DataKind::Ref,
                (Definition::Record(_), _) => DataKind::Record,
                _ => DataKind::Variant,
            };
            let decl = self.new_decl(declaration.name.text, parameters, DeclKind::Data(kind));
            if let Definition::Alias(_) = declaration.definition {
                aliases.insert(decl, Some(declaration));
            }
            decls.push((decl, declaration));
        }
        let define = |this: &mut Self| {
            for (decl, declaration) in &decls {
                this.scope.define(declaration.name.text, Meaning::Type(*decl), true);
            }
        };
        if recursive {
            define(self);
        }
        // Backwards, because in OCaml the first type of a group wins a name that several have.
        for &(decl, declaration) in decls.iter().rev() {
            let parameters = self.parameters_by_name(decl, declaration);
            match &declaration.definition {
                Definition::Alias(_) => self.expand_alias(decl, declaration.name, &mut aliases)?,
                Definition::Record(fields) => {
                    let typed = self.fields(fields, &mut Context::Declaration(&parameters, &mut aliases))?;
                    let ctor = self.new_ctor("", decl, typed);
                    for name in fields.iter().filter_map(|field| field.name) {
                        self.tables.decls[decl].is_abstract |= self.shown(name.text) != name.text;
                        self.scope.define(name.text, Meaning::Label(ctor), true);
                    }
                }
                Definition::Variant(constructors) => {
                    distinct("constructor", constructors.iter().map(|constructor| constructor.name))?;
                    if let Some(excess) =
                        constructors.iter().filter(|it| !it.fields.is_empty()).nth(MOST_BLOCKS)
                    {
                        let message =
                            format!("OCaml allows a type at most {MOST_BLOCKS} constructors with arguments");
                        return Err(Error::typing(excess.name.span, message));
                    }
                    for constructor in constructors {
                        self.declare_constructor(
                            constructor,
                            decl,
                            &mut Context::Declaration(&parameters, &mut aliases),
                        )?;
                    }
                }
            }
        }
        if !recursive {
            define(self);
        }
        Ok(())
    }

    fn fields(&mut self, fields: &[Field<'s>], context: &mut Context<'_, 'a, 's>) -> Result<Vec<FieldDecl>> {
        distinct("field", fields.iter().filter_map(|field| field.name))?;
        let typed = fields.iter().map(|field| {
            let name = field.name.map(|name| self.shown(name.text).into());
            Ok(FieldDecl {
                name,
                ty: self.type_expr(field.ty, context)?,
                mutable: field.mutable,
                delayed: false,
            })
        });
        typed.collect()
    }

    fn declare_constructor(
        &mut self,
        constructor: &Constructor<'s>,
        decl: DeclId,
        context: &mut Context<'_, 'a, 's>,
    ) -> Result<CtorId> {
        let fields = self.fields(&constructor.fields, context)?;
        let ctor = self.new_ctor(constructor.name.text, decl, fields);
        if constructor.fields.first().is_some_and(|field| field.name.is_some()) {
            let parent = &self.tables.decls[decl];
            self.budget
                .spend(parent.name.len() + parent.parameters.len(), "its declarations grow too much")?;
            let record = Decl {
                name: format!("{}.{}", parent.name, constructor.name.text).into(),
                parameters: parent.parameters.clone(),
                kind: DeclKind::InlineRecord,
                constructors: vec![ctor],
                is_abstract: false,
            };
            self.tables.ctors[ctor].inline_record = Some(self.tables.decls.push(record));
        }
        self.scope.define(constructor.name.text, Meaning::Constructor(ctor), true);
        Ok(ctor)
    }

    pub(super) fn declare_exception(
        &mut self,
        constructor: &Constructor<'s>,
        stamp: Option<VarId>,
    ) -> Result<()> {
        let (parameters, mut aliases) = Default::default();
        let ctor = self.declare_constructor(
            constructor,
            DeclId::EXN,
            &mut Context::Declaration(&parameters, &mut aliases),
        )?;
        self.tables.ctors[ctor].stamp = stamp;
        Ok(())
    }
}

const MOST_BLOCKS: usize = 246;

pub fn distinct<'s>(what: &str, names: impl Iterator<Item = Name<'s>>) -> Result<()> {
    let mut names: smallvec::SmallVec<[Name<'s>; 16]> = names.collect();
    names.sort_by_key(|name| name.text);
    match names.windows(2).find(|pair| pair[0].text == pair[1].text) {
        Some(pair) => Err(twice(what, pair[1].text, pair[0].span, pair[1].span)),
        None => Ok(()),
    }
}

pub fn twice(what: &str, name: &str, first: residua_syntax::Span, second: residua_syntax::Span) -> Error {
    Error::typing(second, format!("the {what} `{name}` appears twice"))
        .label("again here")
        .related(first, "first here")
}
