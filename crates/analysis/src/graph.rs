//! Binding-time variables, the constraints between them, and their least solution.
//!
//! Variables are numbered in the order of their making, so those that belong to one term are the ones
//! after a [`Mark`].

use crate::{Stopped, Time};
use residua_core::TermId;
use std::collections::VecDeque;

const MAX_SIZE: usize = 4_000_000;
const MAX_STEPS: usize = 60_000_000;
const NONE: u32 = u32::MAX;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Var(pub u32);

impl Var {
    pub const STATIC: Self = Self(0);
    pub const DYNAMIC: Self = Self(1);
    /// Stands for all parts of all the objects and functions that are put in exceptions.
    pub const THROWN: Self = Self(2);
}

/// How much a constraint passes on. A path is as strong as its weakest link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Strength {
    /// The target is at most [`Time::Varying`] on its account.
    Capped,
    Full,
    /// Full, and from a place that is written through to the object that it may stand for.
    Effect,
}

/// What a constraint stands for, in the chain that explains why something is dynamic.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Why {
    /// Not worth a step of its own.
    Plain,
    Input,
    Hint,
    Operand,
    Argument,
    Through,
    Choice,
    Control,
    Stored,
    Raised,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reason {
    pub why: Why,
    /// The `TermId`, or for an input its position.
    pub at: u32,
}

impl Reason {
    pub const PLAIN: Self = Self { why: Why::Plain, at: 0 };

    pub fn new(why: Why, at: TermId) -> Self {
        Self { why, at: at.as_u32() }
    }
}

#[derive(Clone, Copy)]
pub enum Direction {
    Forward,
    Backward,
}

struct Edge {
    /// Its target, then its source: what lies ahead in each [`Direction`].
    ends: [Var; 2],
    /// The edge before it from the same source, and to the same target.
    next: [u32; 2],
    strength: Strength,
    reason: Reason,
}

struct Node {
    latest: [u32; 2],
    /// The last search that came here, and along how strong a path.
    seen: (u32, Strength),
}

#[derive(Clone, Copy)]
pub struct Mark {
    pub first: Var,
    edges: usize,
}

/// Where a search has stopped, and the last constraint on the way there.
pub struct Reached {
    pub var: Var,
    pub strength: Strength,
    pub reason: Reason,
}

pub struct Graph {
    nodes: Vec<Node>,
    edges: Vec<Edge>,
    searches: u32,
    steps: usize,
}

pub struct Solution {
    times: Vec<Time>,
    /// For a dynamic variable, the last edge of a shortest path to it.
    causes: Vec<u32>,
}

impl Solution {
    pub fn time(&self, var: Var) -> Time {
        self.times[var.0 as usize]
    }
}

impl Graph {
    pub fn new() -> Self {
        let mut graph = Self { nodes: Vec::new(), edges: Vec::new(), searches: 0, steps: 0 };
        graph.fresh(3);
        graph.add(Var::DYNAMIC, Var::THROWN, Strength::Capped, Reason::PLAIN);
        graph
    }

    /// The first of `count` new variables.
    pub fn fresh(&mut self, count: usize) -> Var {
        let first = Var(self.nodes.len() as u32);
        self.nodes.extend((0..count).map(|_| Node { latest: [NONE; 2], seen: (0, Strength::Capped) }));
        self.steps += count;
        first
    }

    pub fn steps(&self) -> usize {
        self.steps
    }

    pub fn spend(&mut self, steps: usize) -> Result<(), Stopped> {
        self.steps += steps;
        let fits = self.steps <= MAX_STEPS && self.nodes.len() + self.edges.len() <= MAX_SIZE;
        fits.then_some(()).ok_or(Stopped::TooLarge)
    }

    /// Requires that `to` is no earlier than `from`.
    pub fn add(&mut self, from: Var, to: Var, strength: Strength, reason: Reason) {
        self.steps += 1;
        if from == Var::STATIC || to <= Var::DYNAMIC || from == to {
            return;
        }
        let id = self.edges.len() as u32;
        let next = [(from, 0), (to, 1)]
            .map(|(var, side)| std::mem::replace(&mut self.nodes[var.0 as usize].latest[side], id));
        self.edges.push(Edge { ends: [to, from], next, strength, reason });
    }

    pub fn mark(&self) -> Mark {
        Mark { first: Var(self.nodes.len() as u32), edges: self.edges.len() }
    }

    pub fn roll_back(&mut self, mark: Mark) {
        for Edge { ends: [to, from], next, .. } in self.edges.drain(mark.edges..).rev() {
            self.nodes[from.0 as usize].latest[0] = next[0];
            self.nodes[to.0 as usize].latest[1] = next[1];
        }
        self.nodes.truncate(mark.first.0 as usize);
    }

    /// Follows edges of at least strength `least` from `starts`, as far as the variables where it `stops`.
    /// One of those is listed again if a stronger path to it turns up.
    pub fn search(
        &mut self,
        starts: impl IntoIterator<Item = Var>,
        direction: Direction,
        least: Strength,
        stops: impl Fn(Var) -> bool,
    ) -> Vec<Reached> {
        self.searches += 1;
        let mut pending: Vec<_> = starts.into_iter().map(|var| (var, Strength::Effect)).collect();
        let (side, mut reached) = (direction as usize, Vec::new());
        while let Some((var, so_far)) = pending.pop() {
            let mut id = self.nodes[var.0 as usize].latest[side];
            while let Some(edge) = self.edges.get(id as usize) {
                (id, self.steps) = (edge.next[side], self.steps + 1);
                let (var, strength) = (edge.ends[side], edge.strength.min(so_far));
                let seen = &mut self.nodes[var.0 as usize].seen;
                if strength >= least && *seen < (self.searches, strength) {
                    *seen = (self.searches, strength);
                    match stops(var) {
                        true => reached.push(Reached { var, strength, reason: edge.reason }),
                        false => pending.push((var, strength)),
                    }
                }
            }
        }
        reached
    }

    pub fn solve(&self) -> Solution {
        let (mut times, mut causes) = (vec![Time::Static; self.nodes.len()], vec![NONE; self.nodes.len()]);
        times[Var::DYNAMIC.0 as usize] = Time::Dynamic;
        let mut pending = VecDeque::from([Var::DYNAMIC.0 as usize]);
        while let Some(from) = pending.pop_front() {
            let mut id = self.nodes[from].latest[0];
            while let Some(edge) = self.edges.get(id as usize) {
                let most = if edge.strength == Strength::Capped { Time::Varying } else { Time::Dynamic };
                let (to, time) = (edge.ends[0].0 as usize, times[from].min(most));
                if times[to] < time {
                    (times[to], causes[to]) = (time, id);
                    pending.push_back(to);
                }
                id = edge.next[0];
            }
        }
        Solution { times, causes }
    }

    /// The reasons that lead to dynamic `var`, from the input on.
    pub fn chain(&self, solution: &Solution, var: Var) -> Vec<Reason> {
        let cause = |var: Var| self.edges.get(solution.causes[var.0 as usize] as usize);
        let edges = std::iter::successors(cause(var), |edge| cause(edge.ends[1]));
        let mut reasons: Vec<_> = edges.map(|edge| edge.reason).collect();
        reasons.reverse();
        reasons
    }
}
