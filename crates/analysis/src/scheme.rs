//! Schemes: a function's constraints, reduced to those between the slots of its type and the variables of
//! its surroundings.

use crate::Stopped;
use crate::graph::{Direction, Graph, Mark, Reason, Strength, Var, Why};
use crate::layout::{Layouts, Shape};
use residua_core::{TermId, TypeId};
use std::collections::BTreeMap;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum End {
    Slot(u32),
    Free(Var),
}

#[derive(Default)]
pub struct Scheme {
    /// From the earlier end to the later. A hint keeps its reason, since it starts a chain.
    pub constraints: BTreeMap<(End, End), (Strength, Option<Reason>)>,
}

impl Scheme {
    /// Of a `function` whose variables are those since `mark`.
    pub fn new(graph: &mut Graph, layouts: &Layouts, function: Shape, mark: Mark) -> Result<Self, Stopped> {
        let own = function.first.0..function.first.0 + layouts.slots(function.ty).len() as u32;
        let stops = |var: Var| var < mark.first || own.contains(&var.0);
        let end = |var: Var| if var < mark.first { End::Free(var) } else { End::Slot(var.0 - own.start) };
        let mut constraints = BTreeMap::new();
        for slot in own.clone().map(Var) {
            for reached in graph.search([slot], Direction::Forward, Strength::Capped, stops) {
                constraints.insert((end(slot), end(reached.var)), (reached.strength, None));
            }
            for reached in graph.search([slot], Direction::Backward, Strength::Capped, stops) {
                if reached.var < mark.first {
                    let reason = Some(reached.reason).filter(|reason| reason.why == Why::Hint);
                    constraints.insert((end(reached.var), end(slot)), (reached.strength, reason));
                }
            }
            graph.spend(1)?;
        }
        graph.spend(8 * constraints.len())?;
        Ok(Self { constraints })
    }

    pub fn says_the_same(&self, other: &Self) -> bool {
        let strengths = |(ends, (strength, _)): (&(End, End), &(Strength, _))| (*ends, *strength);
        self.constraints.iter().map(strengths).eq(other.constraints.iter().map(strengths))
    }

    /// A copy for the use of the function `at` a term.
    pub fn instantiate(&self, graph: &mut Graph, layouts: &Layouts, ty: TypeId, at: TermId) -> Shape {
        let shape = layouts.blank(graph, ty);
        let var = |end| match end {
            End::Slot(index) => shape.slot(index as usize),
            End::Free(var) => var,
        };
        for (&(from, to), &(strength, reason)) in &self.constraints {
            graph.add(var(from), var(to), strength, reason.unwrap_or(Reason::new(Why::Through, at)));
        }
        shape
    }
}
