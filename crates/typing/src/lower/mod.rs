//! From the typed tree to core terms: monomorphisation, match compilation and generated comparisons.
//!
//! A definition is copied once for each type it is used at, so a `let`'s body is lowered before its value.
//! That leaves the number of binders unknown until the end: terms name their variables by [`Local`], and
//! `build` turns those into De Bruijn indices last.

mod build;
mod compare;
mod decision;
mod entry;
mod expr;
mod hash;
mod instances;
mod intrinsic;
mod matching;
mod types;

pub use entry::{Entry, lower};

use crate::budget::{Bounded, Budget};
use crate::tree::{Tables, VarId};
use cranelift_entity::{PrimaryMap, entity_impl};
use residua_core::{Binder, Span, Term, TermId, TypeId};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, PartialEq, Eq)]
struct Local(u32);
entity_impl!(Local);

/// Variables to bind around a term, outermost first.
type Lets = smallvec::SmallVec<[(Local, TermId); 2]>;

struct Lowerer<'t> {
    tables: &'t Tables,
    budget: Budget<'t>,
    types: types::TypeTable,
    terms: PrimaryMap<TermId, Term>,
    locals: PrimaryMap<Local, Binder>,
    /// The variables that each term binds, in order.
    binders: Vec<(TermId, Local)>,
    bound: FxHashMap<VarId, Local>,
    instances: instances::Instances,
    /// Given to the terms being made.
    span: Option<Span>,
    has_spans: bool,
    entry: (VarId, TypeId),
    /// How many arguments the entry takes, unless it is left open.
    arity: usize,
}

impl<'t> Bounded<'t> for Lowerer<'t> {
    fn budget(&mut self) -> &mut Budget<'t> {
        &mut self.budget
    }
}
