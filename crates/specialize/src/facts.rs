//! What one attempt has learnt for the next.
//!
//! The specializer guesses that scalars are payload, that nothing writes static tables and that functions
//! can work on copies of their callers' objects. When a guess proves wrong it records a fact and starts again, so the
//! residual carries no trace of the wrong guess. Facts accumulate, so attempts end: only a new
//! program counter takes some back.

use crate::api::Decision;
use crate::code::LambdaId;
use crate::value::Site;
use cranelift_entity::SecondaryMap;
use residua_core::{Name, TermId, TypeId};
use rustc_hash::{FxHashMap, FxHashSet};
use smallvec::SmallVec;

#[derive(Default)]
pub struct Facts {
    pub lambdas: SecondaryMap<LambdaId, LambdaFacts>,
    /// By the term whose branches meet.
    pub merges: FxHashMap<TermId, Vec<Selector>>,
    pub merges_never_split: bool,
    /// Entry keys of calls whose tail calls are program points from the start, and of calls that go to a
    /// residual function.
    pub loops: FxHashMap<u64, Forced>,
    pub recursions: FxHashSet<u64>,
    /// Objects that cannot be constant data, and that cannot be lent to a residual function.
    pub thawed: FxHashSet<Site>,
    pub never_lent: FxHashSet<Site>,
    /// Exceptions that residual functions hand back as results, by tag.
    pub returned_exceptions: FxHashSet<u32>,
    /// Types with too many static nodes to give each a constructor.
    pub plain_types: FxHashSet<TypeId>,
    /// Building choices within choices made too much code.
    pub choices_are_flat: bool,
    /// The last resort: every call is a residual call, with nothing known.
    pub all_generic: bool,
    pub escalations: u32,
    /// How many times a budget had run out by the last of those.
    pub exhaustions: u32,
    pub decisions: Vec<Decision>,
}

#[derive(Clone, Default)]
pub struct LambdaFacts {
    pub selectors: Vec<Selector>,
    pub widened: Vec<Widening>,
    /// Whether `loops` or `recursions` has a call of it.
    pub has_entry_facts: bool,
    pub restraint: Restraint,
}

impl LambdaFacts {
    pub fn is_widened(&self, index: usize) -> bool {
        self.widened.iter().any(|widening| widening.index == index)
    }
}

/// A variable whose shape is left out of the key.
#[derive(Clone, Copy)]
pub struct Widening {
    /// Among the captured variables and the arguments.
    pub index: usize,
    /// Or else it took many shapes of one size.
    pub grows: bool,
    pub place: TermId,
}

/// Why a loop under static control is not unrolled.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Forced {
    Budget,
    /// It is left by raising, under dynamic tests.
    Exits,
}

/// How far the budgets have held a function back.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Restraint {
    #[default]
    None,
    HintIgnored,
    ScalarsDynamic,
    NoSelectors,
    ArgumentsDynamic,
    Generic,
}

/// A value that belongs in the key although it is a scalar, or sits in an object.
#[derive(Clone)]
pub struct Selector {
    pub path: Path,
    pub role: Role,
    /// For `explain`.
    pub name: Option<Name>,
    pub place: TermId,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    /// Worth keeping static while it takes few values: a flag, a stack pointer, a return address.
    Auxiliary,
    /// A structure with static data in it, whose skeleton is on `trial`.
    Shape,
    /// It says where the interpreted program is.
    Counter,
    /// It took too many values, and is payload for good.
    Retired,
}

/// Where a value sits in the state of a call or a merge.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Path {
    pub root: Root,
    /// Field indices.
    pub steps: SmallVec<[u32; 4]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Root {
    /// The callee and its arguments, or a merge's result.
    Slot(u32),
    Cell {
        site: Site,
        index: u32,
    },
    /// The first elements of the arrays made at a site.
    Elements(Site),
}

/// Whose state is joined.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Owner {
    Call(LambdaId),
    Merge(TermId),
    /// A residual function's result, or the arguments of unknown closures: these have no key.
    Other,
}
