//! Range analysis. It removes the checks and tests whose outcome follows from earlier ones, and makes
//! divisions of what cannot be negative into shifts and masks.
//!
//! It walks down the dominator tree. The first walk assumes nothing of a loop's parameters, and notes what
//! holds of the values that go round: a bound, or that they only ever grow or shrink. The next walk joins
//! that with what holds on entry. So every walk is sound by itself, and there is no fixed point to wait for.

mod arithmetic;
mod facts;

use super::{Context, Flow, MAX_LENGTH};
use crate::{BlockId, Constant, Edge, Function, Inst, Op, Terminator, ValueId};
use cranelift_entity::EntityRef;
use facts::{Facts, MAX_GAP, Range, Side, Wide};
use residua_core::{Binary, Datum, DatumId, Ground, TypeId, Unary};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::mem::take;

const MAX_RELATIVE_BOUNDS: usize = 3;

pub fn run(function: &mut Function, context: Context, flow: &Flow) -> bool {
    let insts = || function.blocks.values().flat_map(|block| &block.insts);
    let has_checks = insts().any(|inst| inst.op == Op::Check);
    if !has_checks && flow.cfg.order().len() == 1 && !insts().any(|inst| may_weaken(inst.op)) {
        return false;
    }
    let cycles = flow.cfg.order().iter().filter(|&&block| flow.cfg.starts_cycle(block)).count();
    let walks = 1 + cycles.min(if has_checks { 2 } else { 1 });
    let mut walker = Walker {
        context,
        flow,
        facts: Facts::new(function),
        homes: vec![function.entry; function.values.len()],
        arriving: FxHashMap::default(),
        returning: FxHashMap::default(),
        tables: FxHashMap::default(),
        changes: Vec::new(),
    };
    for walk in 0..walks {
        walker.walk(function, walk > 0);
    }
    let changed = !walker.changes.is_empty();
    walker.changes.into_iter().for_each(|(block, change)| change.apply(function, block));
    changed
}

fn may_weaken(op: Op) -> bool {
    matches!(op, Op::Binary(Binary::Div | Binary::Rem | Binary::And) | Op::Select)
}

/// One side's bounds on a value. On the lower side all are negated.
#[derive(Clone)]
struct Bounds {
    limit: Wide,
    relative: SmallVec<[(ValueId, Wide); MAX_RELATIVE_BOUNDS]>,
}

enum Change {
    /// The test of the instruction at a position, or else of the terminator, has this outcome.
    Test(Option<usize>, i64),
    /// The instruction at a position equals its first operand with this operation and constant.
    Weaken(usize, Binary, i64),
    Result(usize, i64),
    /// The cases of the switch that can be taken.
    Cases(Range),
}

struct Walker<'a> {
    context: Context<'a>,
    flow: &'a Flow,
    facts: Facts,
    homes: Vec<BlockId>,
    /// What all the edges seen so far say of a parameter, and what the retreating ones of this walk say.
    arriving: FxHashMap<(ValueId, Side), Bounds>,
    returning: FxHashMap<(ValueId, Side), Bounds>,
    tables: FxHashMap<DatumId, Range>,
    changes: Vec<(BlockId, Change)>,
}

impl Walker<'_> {
    fn walk(&mut self, function: &Function, knows_cycles: bool) {
        let Flow { cfg, dominators } = self.flow;
        self.arriving = take(&mut self.returning);
        self.changes.clear();
        let start = self.facts.mark();
        let mut scopes = Vec::new();
        for &id in dominators.preorder() {
            while let Some((_, mark)) = scopes.pop_if(|(above, _)| !dominators.dominates(*above, id)) {
                self.facts.undo(mark);
            }
            scopes.push((id, self.facts.mark()));
            let block = &function.blocks[id];
            block.definitions().for_each(|value| self.homes[value.index()] = id);
            if let &[from] = cfg.predecessors(id)
                && let Terminator::Branch { test, yes, .. } = &function.blocks[from].end
            {
                self.facts.assume(*test, yes.to == id);
            }
            let is_informed = knows_cycles || !cfg.starts_cycle(id);
            for key in block.params.iter().flat_map(|&param| [(param, Side::Upper), (param, Side::Lower)]) {
                if let Some(bounds) = self.arriving.remove(&key).filter(|_| is_informed) {
                    self.impose(key.0, key.1, &bounds);
                }
            }
            for (at, inst) in block.insts.iter().enumerate() {
                let change = self.inst(function, at, inst);
                self.changes.extend(change.map(|change| (id, change)));
            }
            self.terminator(function, id);
        }
        self.facts.undo(start);
    }

    fn inst(&mut self, function: &Function, at: usize, inst: &Inst) -> Option<Change> {
        if inst.op == Op::Check {
            let outcome = self.facts.decide(inst.args[0]);
            self.facts.assume(inst.args[0], true);
            return outcome.map(|holds| Change::Test(Some(at), holds.into()));
        }
        let result = inst.result?;
        let range = match (inst.op, &inst.args[..]) {
            (Op::Binary(op), _) if op.is_comparison() => {
                let outcome = self.facts.decide(result)?.into();
                Range::new(outcome, outcome)
            }
            (Op::Binary(op), &[a, b]) if function.ty(a) != TypeId::FLOAT => {
                let weaker = self.weaker(op, a, b).map(|(op, number)| Change::Weaken(at, op, number));
                self.facts.describe(result, op, a, b);
                return self.facts.range(result).only().map(|number| Change::Result(at, number)).or(weaker);
            }
            (Op::Select, args) => {
                self.describe_choice(function, result, args);
                return self.facts.decide(args[0]).map(|holds| Change::Test(Some(at), holds.into()));
            }
            (Op::Unary(Unary::Code), &[a]) => self.facts.range(a),
            (Op::Length, _) => Range::new(0, MAX_LENGTH.into()),
            (Op::Tag, &[data]) if !self.context.heap.may_be_unused(function.ty(data)) => {
                Range::new(0, self.context.types.constructors(function.ty(data)).len() as Wide - 1)
            }
            (Op::TextCompare, _) => Range::new(-1, 1),
            (Op::Get, &[table, _]) if function.ty(result) == TypeId::INT => {
                self.table_range(function.ground(table)?)?
            }
            _ => return None,
        };
        self.facts.narrow(result, range);
        range.only().map(|number| Change::Result(at, number))
    }

    /// A cheaper operation on `a` and a constant that gives the same.
    fn weaker(&self, op: Binary, a: ValueId, b: ValueId) -> Option<(Binary, i64)> {
        let (range, number) = (self.facts.range(a), self.facts.range(b).only().filter(|&number| number > 0)?);
        match op {
            _ if range.low < 0 => None,
            Binary::Rem if range.high < number.into() => Some((Binary::Or, 0)),
            Binary::And if range.high <= number.into() && number & number.wrapping_add(1) == 0 => {
                Some((Binary::Or, 0))
            }
            Binary::Div if number.count_ones() == 1 => Some((Binary::Lsr, number.trailing_zeros().into())),
            Binary::Rem if number.count_ones() == 1 => Some((Binary::And, number - 1)),
            _ => None,
        }
    }

    fn table_range(&mut self, table: Ground) -> Option<Range> {
        let Ground::Ref(id) = table else { return None };
        let Datum::Array(items) = &self.context.data[id] else { return None };
        let numbers = items
            .iter()
            .filter_map(|item| if let Ground::Int(n) = *item { Some(Wide::from(n)) } else { None });
        let measure = || {
            numbers.clone().min().zip(numbers.max()).map_or(Range::FULL, |(low, high)| Range::new(low, high))
        };
        Some(*self.tables.entry(id).or_insert_with(measure))
    }

    fn describe_choice(&mut self, function: &Function, result: ValueId, args: &[ValueId]) {
        if function.ty(result) != TypeId::INT {
            return;
        }
        for side in [Side::Upper, Side::Lower] {
            let mut bounds = None;
            for (holds, arm) in [(true, args[1]), (false, args[2])] {
                let mark = self.facts.mark();
                self.facts.assume(args[0], holds);
                bounds = Some(self.join(bounds, arm, side, |other| other != result));
                self.facts.undo(mark);
            }
            bounds.into_iter().for_each(|bounds| self.impose(result, side, &bounds));
        }
    }

    fn terminator(&mut self, function: &Function, id: BlockId) {
        match &function.blocks[id].end {
            Terminator::Branch { test, yes, no } => {
                let outcome = self.facts.decide(*test);
                self.changes.extend(outcome.map(|holds| (id, Change::Test(None, holds.into()))));
                for (holds, edge) in [(true, yes), (false, no)] {
                    if outcome != Some(!holds) && !edge.args.is_empty() {
                        let mark = self.facts.mark();
                        self.facts.assume(*test, holds);
                        self.follow(function, id, edge);
                        self.facts.undo(mark);
                    }
                }
            }
            end => {
                if let Terminator::Switch { on, cases, .. } = end {
                    let range = self.facts.range(*on);
                    let possible =
                        cases.iter().filter(|case| (range.low..=range.high).contains(&case.0.into())).count();
                    if possible < cases.len() || possible as Wide == range.high - range.low + 1 {
                        self.changes.push((id, Change::Cases(range)));
                    }
                }
                end.edges().for_each(|edge| self.follow(function, id, edge));
            }
        }
    }

    fn follow(&mut self, function: &Function, from: BlockId, edge: &Edge) {
        let Flow { cfg, dominators } = self.flow;
        let is_retreating = cfg.is_retreating(from, edge.to);
        let goes_round = dominators.dominates(edge.to, from);
        for (&param, &arg) in function.blocks[edge.to].params.iter().zip(&edge.args) {
            for side in [Side::Upper, Side::Lower] {
                // A value that does not move toward a side stays within the bounds it had on entry.
                if function.ty(param) != TypeId::INT || (goes_round && self.gap(arg, param, side) <= 0) {
                    continue;
                }
                let old = if is_retreating { &mut self.returning } else { &mut self.arriving }
                    .remove(&(param, side));
                let new = self.join(old, arg, side, |other| {
                    let home = self.homes[other.index()];
                    home != edge.to && dominators.dominates(home, edge.to)
                });
                if is_retreating { &mut self.returning } else { &mut self.arriving }
                    .insert((param, side), new);
            }
        }
    }

    fn gap(&self, value: ValueId, other: ValueId, side: Side) -> Wide {
        if side == Side::Upper { self.facts.gap(value, other) } else { self.facts.gap(other, value) }
    }

    /// Weakens `bounds` until they hold of `value` too. The first value proposes what to be relative to.
    fn join(
        &self,
        bounds: Option<Bounds>,
        value: ValueId,
        side: Side,
        is_in_scope: impl Fn(ValueId) -> bool,
    ) -> Bounds {
        let (base, offset, range) = self.facts.resolve(value);
        let (limit, offset) = if side == Side::Upper { (range.high, offset) } else { (-range.low, -offset) };
        let Some(mut bounds) = bounds else {
            let others =
                range.only().is_none().then_some((base, 0)).into_iter().chain(self.facts.links(base, side));
            let relative =
                others.filter(|&(other, _)| is_in_scope(other)).map(|(other, gap)| (other, gap + offset));
            return Bounds { limit, relative: relative.take(MAX_RELATIVE_BOUNDS).collect() };
        };
        bounds.limit = bounds.limit.max(limit);
        bounds.relative.retain(|(other, gap)| {
            *gap = self.gap(value, *other, side).max(*gap);
            *gap <= MAX_GAP
        });
        bounds
    }

    fn impose(&mut self, value: ValueId, side: Side, bounds: &Bounds) {
        let Range { low, high } = Range::FULL;
        let is_upper = side == Side::Upper;
        self.facts.narrow(
            value,
            if is_upper { Range::new(low, bounds.limit) } else { Range::new(-bounds.limit, high) },
        );
        for &(other, gap) in &bounds.relative {
            let (a, b) = if is_upper { (value, other) } else { (other, value) };
            self.facts.assume_gap(a, b, gap);
        }
    }
}

impl Change {
    /// Leaves constants for simplification to fold.
    fn apply(self, function: &mut Function, block: BlockId) {
        match self {
            Self::Test(at, number) => {
                let constant = function.new_int(TypeId::BOOL, number);
                match at {
                    Some(at) => function.blocks[block].insts[at].args[0] = constant,
                    None => function.blocks[block].end.operands_mut()[0] = constant,
                }
            }
            Self::Weaken(at, op, number) => {
                let constant =
                    function.new_int(function.ty(function.blocks[block].insts[at].args[0]), number);
                let inst = &mut function.blocks[block].insts[at];
                (inst.op, inst.args[1]) = (Op::Binary(op), constant);
            }
            Self::Result(at, number) => {
                // Its uses keep the id, and the instruction is left dead.
                let Some(result) = function.blocks[block].insts[at].result else { return };
                function.blocks[block].insts[at].result = Some(function.new_value_like(result));
                function.values[result].constant = Some(Constant::Ground(Ground::Int(number)));
            }
            Self::Cases(range) => {
                let Terminator::Switch { cases, default, .. } = &mut function.blocks[block].end else {
                    return;
                };
                cases.retain(|case| (range.low..=range.high).contains(&case.0.into()));
                let is_exhaustive = cases.len() as Wide == range.high - range.low + 1;
                if let Some((_, last)) = cases.pop_if(|_| is_exhaustive) {
                    *default = last;
                }
            }
        }
    }
}
