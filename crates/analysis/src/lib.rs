//! Binding-time analysis: what is sure to be static, given only which parameters will be known.
//!
//! It is type inference over the core program. Each type gets a binding-time variable for each of its parts
//! (`layout`), and `infer` relates them by constraints (`graph`). A function's constraints are reduced to a
//! `scheme`, of which every use takes a copy, a recursive use included.
//!
//! The specializer is online, and lets calls under dynamic control share code, which costs them the static
//! arguments in which they differ. Such values are [`Time::Varying`]. `calls` finds where that can happen,
//! and `origins` the values that cannot differ.

mod calls;
mod graph;
mod independent;
mod infer;
mod layout;
mod notation;
mod origins;
mod report;
mod scheme;

pub use report::Report;

use cranelift_entity::{EntitySet, SecondaryMap};
use graph::{Graph, Solution};
use layout::{Layouts, Shape};
use residua_core::{Program, TermId};
use rustc_hash::FxHashMap;

/// When a value is known, from the earliest to the latest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Time {
    /// The specializer knows it, unless a budget runs out.
    #[default]
    Static,
    /// No dynamic input goes into it, but it changes under dynamic control or is kept where run-time code
    /// can reach it. The specializer decides from the values.
    Varying,
    /// It depends on a dynamic input.
    Dynamic,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stopped {
    /// The program needs more constraints than the analysis allows itself.
    TooLarge,
    Interrupted,
}

pub struct Analysis<'p> {
    program: &'p Program,
    layouts: Layouts,
    calls: calls::Calls,
    graph: Graph,
    solution: Solution,
    shapes: SecondaryMap<TermId, Shape>,
    /// By the `Lambda`.
    schemes: FxHashMap<TermId, scheme::Scheme>,
    result: Shape,
    independent: EntitySet<TermId>,
}

/// `is_known` has a flag for each parameter of the entry.
pub fn analyze<'p>(
    program: &'p Program,
    is_known: &[bool],
    interrupted: &dyn Fn() -> bool,
) -> Result<Analysis<'p>, Stopped> {
    let (layouts, calls) = (Layouts::new(program)?, calls::Calls::new(program));
    let infer::Inferred { graph, shapes, schemes, result } =
        infer::infer(program, &layouts, &calls, is_known, interrupted)?;
    let (solution, independent) = (graph.solve(), EntitySet::new());
    let mut analysis =
        Analysis { program, layouts, calls, graph, solution, shapes, schemes, result, independent };
    analysis.independent = independent::terms(&analysis);
    Ok(analysis)
}

impl Analysis<'_> {
    /// When the term's number, string, constructor, length or code is known, at the latest of its uses.
    pub fn time(&self, term: TermId) -> Time {
        self.solution.time(self.layouts.top(self.shapes[term]))
    }

    /// When all of the term's value is known.
    pub fn whole_time(&self, term: TermId) -> Time {
        let times = self.layouts.data(self.shapes[term]).map(|var| self.solution.time(var));
        times.max().unwrap_or_default()
    }

    /// Whether no dynamic input reaches the term or the functions that it calls, in any of its uses.
    pub fn is_static(&self, term: TermId) -> bool {
        self.independent.contains(term)
    }
}
