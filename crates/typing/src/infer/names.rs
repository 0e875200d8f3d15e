//! Looking names up, and what to say when they are not there.

use super::{Checker, excluded};
use crate::scope::{Meaning, Namespace, Scope};
use crate::tree::{CtorId, DeclId, ModuleId, Ty};
use residua_syntax::ast::{Item, Name, Path, Pattern};
use residua_syntax::{Error, Result, Span};
use smallvec::SmallVec;

const NAMES_GROW: &str = "too many names are in scope";

/// "did you mean ...", if one of `known` is a likely spelling of `name`.
pub fn nearest<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Option<String> {
    let tolerance = name.len().div_ceil(3).min(3) - usize::from(name.len() == 1);
    let similar = known.filter(|known| name.len() <= 40 && known.len().abs_diff(name.len()) <= tolerance);
    let distances = similar.take(5000).map(|known| match known.eq_ignore_ascii_case(name) {
        true => (0, known),
        false => (strsim::osa_distance(name, known), known),
    });
    let (distance, best) = distances.min_by_key(|(distance, _)| *distance)?;
    (distance <= tolerance).then(|| format!("did you mean `{best}`?"))
}

impl<'s> Checker<'_, 's> {
    /// Where a name with this module path is looked for, in order.
    fn scopes(&self, modules: &[Name<'s>]) -> Result<(&Scope<'s>, Option<&Scope<'s>>)> {
        let mut scopes = (&self.scope, self.prelude.map(|prelude| &prelude.scope));
        for (at, module) in modules.iter().enumerate() {
            match meanings(scopes, Namespace::Module, module.text).next() {
                Some(Meaning::Module(found)) => scopes = (&self.modules[found], None),
                _ => {
                    return Err(self
                        .unbound(Namespace::Module, &Path { modules: modules[..at].into(), name: *module }));
                }
            }
        }
        Ok(scopes)
    }

    pub(super) fn lookup(&self, namespace: Namespace, path: &Path<'s>) -> Result<Meaning> {
        let found = meanings(self.scopes(&path.modules)?, namespace, path.name.text).next();
        found.ok_or_else(|| self.unbound(namespace, path))
    }

    pub(super) fn lookup_module(&self, path: &Path<'s>) -> Result<ModuleId> {
        match self.lookup(Namespace::Module, path)? {
            Meaning::Module(module) => Ok(module),
            _ => Err(self.unbound(Namespace::Module, path)),
        }
    }

    /// Brings a module's names into scope.
    pub(super) fn open(&mut self, module: ModuleId, exported: bool) -> Result<()> {
        let entries = self.modules[module].entries();
        self.budget.spend(20 * entries.len(), NAMES_GROW)?;
        for entry in entries {
            self.scope.define(entry.name, entry.meaning, exported);
        }
        Ok(())
    }

    /// The first of the [`Self::candidates`], which is nearly always the one.
    pub(super) fn latest(&self, namespace: Namespace, path: &Path<'s>) -> Result<Option<CtorId>> {
        Ok(meanings(self.scopes(&path.modules)?, namespace, path.name.text).find_map(Meaning::ctor))
    }

    /// The constructors or records that `path` could mean, the latest first.
    pub(super) fn candidates(
        &mut self,
        namespace: Namespace,
        path: &Path<'s>,
    ) -> Result<SmallVec<[CtorId; 4]>> {
        let found = meanings(self.scopes(&path.modules)?, namespace, path.name.text);
        let candidates: SmallVec<_> = found.filter_map(Meaning::ctor).collect();
        self.budget.spend(candidates.len(), NAMES_GROW)?;
        Ok(candidates)
    }

    /// The declaration that `ty` is known to have, if programs can see its constructors or fields.
    pub(super) fn known_decl(&self, ty: Ty) -> Option<DeclId> {
        self.tables.decl_of(ty).filter(|&decl| self.prelude.is_none() || !self.tables.decls[decl].is_abstract)
    }

    /// The constructor of the expected type if that is known, in scope or not, and else the latest.
    pub(super) fn constructor(&mut self, path: &Path<'s>, expected: Ty) -> Result<CtorId> {
        let latest = self.latest(Namespace::Constructor, path)?;
        let is_other = |decl: &DeclId| latest.is_none_or(|ctor| self.tables.ctors[ctor].decl != *decl);
        let Some(decl) = self.known_decl(expected).filter(is_other) else {
            return latest.ok_or_else(|| self.unbound(Namespace::Constructor, path));
        };
        let candidates = self.candidates(Namespace::Constructor, path)?;
        if let Some(&ctor) = candidates.iter().find(|&&ctor| self.tables.ctors[ctor].decl == decl) {
            return Ok(ctor);
        }
        let own = &self.tables.decls[decl].constructors;
        self.budget.spend(own.len(), NAMES_GROW)?;
        let names = || own.iter().map(|&ctor| &*self.tables.ctors[ctor].name);
        let hidden = names().position(|name| name == path.name.text).filter(|_| path.modules.is_empty());
        hidden.map(|tag| own[tag]).or(latest).ok_or_else(|| match nearest(path.name.text, names()) {
            Some(help) => Error::typing(
                path.span(),
                format!("the type `{}` has no constructor `{path}`", self.show(expected)),
            )
            .label("unknown constructor")
            .help(help),
            None => self.unbound(Namespace::Constructor, path),
        })
    }

    #[cold]
    pub(super) fn unbound(&self, namespace: Namespace, path: &Path<'s>) -> Error {
        let name = path.name.text;
        let (near, far) = match self.scopes(&path.modules) {
            Ok(scopes) => scopes,
            Err(error) => return error,
        };
        if let Some(feature) =
            excluded::feature(path.modules.last().map(|module| module.text), namespace, name)
        {
            return Error::unsupported(path.span(), &feature)
                .label(format!("`{path}` is outside Residua's subset of OCaml"));
        }
        let error = Error::typing(path.span(), format!("unbound {} `{path}`", namespace.noun()));
        let error = error.label(if path.modules.is_empty() {
            "not found in this scope"
        } else {
            "not found in this module"
        });
        let defining = self
            .defining
            .iter()
            .rev()
            .map(|&var| &self.tables.vars[var])
            .find(|var| var.name.as_deref() == Some(name));
        if let Some(var) = defining.filter(|_| namespace == Namespace::Value && path.modules.is_empty()) {
            return error.related(var.span, "this definition cannot see itself").help("write `let rec`");
        }
        if let Some(help) = foreign(name).filter(|_| path.modules.is_empty()) {
            return error.help(help);
        }
        if let Some(later) = self.later_definition(path).filter(|_| namespace == Namespace::Value) {
            return error
                .related(later, "it is defined later")
                .help("move that up, or join the two with `let rec ... and`");
        }
        let visible = || near.entries().iter().rev().chain(far.into_iter().flat_map(Scope::entries));
        let spelling = nearest(
            name,
            visible().filter(|entry| entry.meaning.namespace() == namespace).map(|entry| entry.name),
        );
        let homes = visible().filter(|entry| match entry.meaning {
            Meaning::Module(module) => self.modules[module].meanings(namespace, name).next().is_some(),
            _ => false,
        });
        let homes: Vec<_> = homes.take(3).map(|module| format!("`{}.{name}`", module.name)).collect();
        error
            .maybe_help(spelling)
            .maybe_help((!homes.is_empty()).then(|| format!("did you mean {}?", homes.join(" or "))))
    }

    fn later_definition(&self, path: &Path<'s>) -> Option<Span> {
        let bindings = self.ast.top_level.iter().flat_map(|&item| match &self.ast.items[item] {
            Item::Let { bindings, .. } => &bindings[..],
            _ => &[],
        });
        bindings.map(|binding| &self.ast.patterns[binding.pattern]).find_map(|(pattern, span)| {
            let is_it = matches!(pattern, Pattern::Var(name) if *name == path.name.text);
            (is_it && path.modules.is_empty() && span.start > path.name.span.start).then_some(*span)
        })
    }
}

/// OCaml's way of writing what other languages mean by `name`.
fn foreign(name: &str) -> Option<&'static str> {
    Some(match name {
        "%" => "the remainder is `mod`",
        "<<" | ">>" => "the shifts are `lsl`, `lsr` and `asr`",
        "//" => "a comment is written `(* ... *)`",
        "return" => "a function's result is the value of its body",
        "True" | "False" => "the booleans are `true` and `false`",
        _ => return None,
    })
}

fn meanings<'s>(
    (near, far): (&Scope<'s>, Option<&Scope<'s>>),
    namespace: Namespace,
    name: &'s str,
) -> impl Iterator<Item = Meaning> {
    near.meanings(namespace, name)
        .chain(far.into_iter().flat_map(move |scope| scope.meanings(namespace, name)))
}
