//! Name resolution and Hindley-Milner inference, from the surface tree to the typed tree.
//!
//! Each expression is checked against the type expected of it, in the order OCaml uses, so that constructors
//! and fields are disambiguated as OCaml does and errors point where its errors point.

mod because;
mod declare;
mod excluded;
mod expr;
mod item;
mod mismatch;
mod names;
mod pattern;
mod record;
mod recursive;
mod unify;

pub use names::nearest;

use crate::budget::{Bounded, Budget};
use crate::layered::Layered;
use crate::prelude::Prelude;
use crate::scope::Scope;
use crate::tree::{ModuleId, NodeId, NodeKind, Tables, Ty, VarId};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;
use residua_syntax::ast::{ExprId, PatternId, Tree};
use residua_syntax::{Interrupt, Result, Span};
use rustc_hash::FxHashMap;

pub struct Inferred<'s> {
    pub tables: Tables,
    pub scope: Scope<'s>,
    pub modules: Layered<'s, ModuleId, Scope<'s>>,
    /// The top-level definitions, around [`NodeKind::Entry`].
    pub root: NodeId,
    pub resolution: Resolution,
}

/// For each occurrence of one of the program's own variables, the pattern that first binds it.
pub struct Resolution {
    pub binders: FxHashMap<VarId, PatternId>,
    pub uses: SecondaryMap<ExprId, PackedOption<PatternId>>,
    /// In the later alternatives of an or-pattern.
    pub repeats: SecondaryMap<PatternId, PackedOption<PatternId>>,
}

/// Checks a program, or the prelude itself if there is none yet.
pub fn infer<'s>(
    ast: &Tree<'s>,
    prelude: Option<&'static Prelude>,
    interrupt: Interrupt,
) -> Result<Inferred<'s>> {
    let mut checker = Checker {
        ast,
        prelude,
        tables: prelude
            .map_or_else(Tables::default, |it| it.tables.extend(ast.exprs.len(), ast.patterns.len())),
        scope: Scope::with_capacity(64),
        modules: prelude.map_or_else(Layered::default, |prelude| prelude.modules.extend(0)),
        budget: Budget::new(interrupt),
        level: 0,
        in_expression: false,
        module_path: String::new(),
        type_variables: FxHashMap::default(),
        pattern_variables: FxHashMap::default(),
        bound: Vec::new(),
        defining: Vec::new(),
        resolution: Resolution {
            uses: SecondaryMap::with_capacity(ast.exprs.len()),
            repeats: SecondaryMap::new(),
            binders: FxHashMap::with_capacity_and_hasher(ast.patterns.len(), Default::default()),
        },
        pending: Vec::new(),
        unexplained: None,
    };
    if prelude.is_none() {
        checker.declare_builtins();
    }
    let mut bindings = Vec::new();
    ast.top_level.iter().try_for_each(|&item| checker.item(item, &mut bindings))?;
    let ty = checker.fresh();
    let entry = checker.node(NodeKind::Entry, ty, Span::default());
    let root = checker.enclose(&bindings, entry, None);
    for ty in checker.tables.types.own_keys() {
        checker.find(ty);
    }
    let Checker { tables, scope, modules, resolution, .. } = checker;
    Ok(Inferred { tables, scope, modules, root, resolution })
}

struct Checker<'a, 's> {
    ast: &'a Tree<'s>,
    prelude: Option<&'static Prelude>,
    tables: Tables,
    scope: Scope<'s>,
    modules: Layered<'s, ModuleId, Scope<'s>>,
    budget: Budget<'a>,
    /// How many `let` values are being checked.
    level: u32,
    in_expression: bool,
    /// As `A.B.`.
    module_path: String,
    /// Those named in the annotations of the current top-level definition.
    type_variables: FxHashMap<&'s str, Ty>,
    /// Those of the current pattern, in any alternative.
    pattern_variables: FxHashMap<&'s str, VarId>,
    /// A stack of the variables of patterns, until they come into scope.
    bound: Vec<(&'s str, VarId)>,
    /// The functions being defined without `rec`, for a hint.
    defining: Vec<VarId>,
    resolution: Resolution,
    /// The work list of traversals of types, kept to save allocating it.
    pending: Vec<(Ty, Ty)>,
    /// Where a mismatch was found, until a construct around it has said why the type was expected.
    unexplained: Option<Span>,
}

impl<'a> Bounded<'a> for Checker<'a, '_> {
    fn budget(&mut self) -> &mut Budget<'a> {
        &mut self.budget
    }
}
