//! One walk down the dominator tree that folds constants, applies algebra, reuses values that were already
//! computed or stored, and decides tests that a dominating test has settled.

mod algebra;
mod available;
mod memory;

use super::{Context, Flow};
use crate::edit::{Definitions, Expression, Substitution};
use crate::{BlockId, Constant, Edge, Function, Inst, Op, Terminator, ValueId};
use available::Available;
use cranelift_entity::EntityRef;
use memory::{Memory, Version};
use residua_core::{Binary, Ground, TypeId, Unary};
use rustc_hash::FxHashMap;
use std::mem::take;

const MAX_REWRITES: u32 = 8;

#[derive(Clone, Copy, Default)]
pub struct Changes {
    /// An edge is gone.
    pub folded: bool,
    /// A block lost its last instruction.
    pub emptied: bool,
}

pub fn run(function: &mut Function, context: Context, flow: &Flow) -> Changes {
    let mut constants = FxHashMap::default();
    let mut substitution = Substitution::default();
    for id in function.values.keys() {
        if let Some(constant) = function.values[id].constant {
            let first = *constants.entry((function.ty(id), constant)).or_insert(id);
            if first != id {
                substitution.replace(function, id, first);
            }
        }
    }
    let mut simplifier = Simplifier {
        context,
        flow,
        constants,
        substitution,
        definitions: Definitions::empty(function),
        available: Available::new(&flow.dominators, function.values.len()),
        facts: vec![Facts::default(); function.values.len()],
        arrivals: vec![None; function.blocks.len()],
        case_keys: FxHashMap::default(),
        memory: Memory::new(function, context),
        block: function.entry,
        insts: Vec::new(),
        depth: 0,
        changes: Changes::default(),
        function,
    };
    flow.dominators.preorder().iter().for_each(|&block| simplifier.visit(block));
    simplifier.changes
}

#[derive(Clone, Copy, Default)]
struct Facts {
    /// A constant that the value equals, in the blocks that this block dominates.
    equals: Option<(ValueId, BlockId)>,
    /// For a parameter: what the edges seen so far pass.
    passed: Passed,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Passed {
    #[default]
    Nothing,
    Only(ValueId),
    Several,
}

struct Simplifier<'a> {
    function: &'a mut Function,
    context: Context<'a>,
    flow: &'a Flow,
    constants: FxHashMap<(TypeId, Constant), ValueId>,
    substitution: Substitution,
    definitions: Definitions,
    available: Available<'a>,
    facts: Vec<Facts>,
    /// The state of memory on entry to each block that a live edge has reached.
    arrivals: Vec<Option<Version>>,
    /// For a block that only one case of a switch leads to: the value switched on, and the key.
    case_keys: FxHashMap<BlockId, (ValueId, ValueId)>,
    memory: Memory,
    block: BlockId,
    /// The new instructions of `block`.
    insts: Vec<Inst>,
    /// How many identities are being applied, one within the other.
    depth: u32,
    changes: Changes,
}

impl Simplifier<'_> {
    fn visit(&mut self, id: BlockId) {
        self.block = id;
        let is_live = self.enter(id);
        let mut insts = take(&mut self.function.blocks[id].insts);
        let mut end = take(&mut self.function.blocks[id].end);
        if !is_live {
            self.changes.folded = true;
            return;
        }
        let was_empty = insts.is_empty();
        for mut inst in insts.drain(..) {
            inst.args.iter_mut().for_each(|arg| *arg = self.current(*arg));
            if inst.op == Op::Check && self.known_int(inst.args[0]) == Some(0) {
                end = Terminator::Raise(inst.args[1]);
                self.changes.folded = true;
                break;
            }
            self.inst(inst);
        }
        end.for_each_use_mut(|value| *value = self.current(*value));
        let end = self.terminator(end);
        self.leave(&end);
        self.changes.emptied |= !was_empty && self.insts.is_empty();
        insts.append(&mut self.insts);
        let block = &mut self.function.blocks[id];
        (block.insts, block.end) = (insts, end);
    }

    /// Whether the block may still be reached.
    fn enter(&mut self, id: BlockId) -> bool {
        let Flow { cfg, dominators } = self.flow;
        let predecessors = cfg.predecessors(id);
        let Some(parent) = dominators.parent(id) else {
            self.arrivals[id.index()] = Some(self.memory.current);
            return true;
        };
        if cfg.starts_cycle(id) {
            let has_side_entrance = predecessors
                .iter()
                .any(|&from| cfg.is_retreating(from, id) && !dominators.dominates(id, from));
            if self.arrivals[if has_side_entrance { parent } else { id }.index()].is_none() {
                return false;
            }
            self.memory.current = self.memory.unknown();
            self.arrivals[id.index()] = Some(self.memory.current);
            return true;
        }
        let Some(version) = self.arrivals[id.index()] else { return false };
        self.memory.current = version;
        for at in 0..self.function.blocks[id].params.len() {
            let param = self.function.blocks[id].params[at];
            if let Passed::Only(value) = self.facts[param.index()].passed {
                self.substitution.replace(self.function, param, value);
            }
        }
        if let Some((on, key)) = self.case_keys.remove(&id) {
            self.equate(on, key);
        } else if let ([_], Terminator::Branch { test, yes, .. }) =
            (predecessors, &self.function.blocks[parent].end)
        {
            self.assume(*test, yes.to == id, 0);
        }
        true
    }

    fn leave(&mut self, end: &Terminator) {
        if let Terminator::Call { .. } = end {
            self.memory.write_anywhere(self.context.heap.written);
        }
        end.for_each_successor(|to| {
            let current = self.memory.current;
            let arrival = &mut self.arrivals[to.index()];
            *arrival = Some(if arrival.is_none_or(|other| other == current) {
                current
            } else {
                self.memory.unknown()
            });
        });
        for edge in end.edges() {
            for (param, &arg) in self.function.blocks[edge.to].params.iter().zip(&edge.args) {
                // A constant is as good as any value for a parameter that is unused on some edges.
                let is_unused =
                    |value: ValueId| self.function.values[value].constant == Some(Constant::Unused);
                let passed = &mut self.facts[param.index()].passed;
                *passed = match *passed {
                    Passed::Nothing => Passed::Only(arg),
                    Passed::Only(old) if old == arg => continue,
                    Passed::Only(old) if is_unused(arg) && self.function.is_constant(old) => continue,
                    Passed::Only(old) if is_unused(old) && self.function.is_constant(arg) => {
                        Passed::Only(arg)
                    }
                    _ => Passed::Several,
                };
            }
        }
        if let Terminator::Switch { on, cases, .. } = end {
            for (key, edge) in cases.iter().filter(|(_, edge)| self.flow.cfg.predecessors(edge.to).len() == 1)
            {
                let key = self.int(self.function.ty(*on), *key);
                self.case_keys.insert(edge.to, (*on, key));
            }
        }
    }

    /// The best name for a value here.
    fn current(&self, value: ValueId) -> ValueId {
        let value = self.substitution.get(value);
        match self.facts.get(value.index()).and_then(|facts| facts.equals) {
            Some((constant, from)) if self.flow.dominators.dominates(from, self.block) => constant,
            _ => value,
        }
    }

    fn equate(&mut self, value: ValueId, constant: ValueId) {
        if !self.function.is_constant(self.current(value)) {
            self.facts.resize(self.function.values.len(), Facts::default());
            self.facts[value.index()].equals = Some((constant, self.block));
        }
    }

    /// From here on, `test` is known.
    fn assume(&mut self, test: ValueId, holds: bool, depth: u32) {
        let outcome = self.bool(holds);
        self.equate(test, outcome);
        match self.definitions.get(test) {
            Some((Op::Unary(Unary::Not), [inner, ..])) if depth < 4 => self.assume(inner, !holds, depth + 1),
            Some((Op::Binary(op @ (Binary::And | Binary::Or)), [a, b, _]))
                if depth < 4 && holds == (op == Binary::And) =>
            {
                self.assume(a, holds, depth + 1);
                self.assume(b, holds, depth + 1);
            }
            Some((Op::Binary(op), [a, b, _])) => {
                if let Some((opposite, args)) = algebra::negated(op, a, b) {
                    let outcome = self.bool(!holds);
                    self.remember(Expression::new(Op::Binary(opposite), &args), Version::ANY, outcome);
                }
                if op == if holds { Binary::Eq } else { Binary::Ne } && self.function.int(b).is_some() {
                    self.equate(a, b);
                }
            }
            _ => {}
        }
    }

    fn inst(&mut self, mut inst: Inst) {
        let Some(result) = inst.result else {
            if inst.op != Op::Check {
                self.store(&inst);
            } else if self.function.int(inst.args[0]).is_some() {
                return;
            } else {
                self.assume(inst.args[0], true, 0);
            }
            return self.insts.push(inst);
        };
        self.depth += 1;
        let reduced = (self.depth < MAX_REWRITES).then(|| self.reduce(&mut inst, result)).flatten();
        self.depth -= 1;
        if let Some(value) = reduced.or_else(|| self.reuse(&inst, result)) {
            return self.substitution.replace(self.function, result, value);
        }
        self.definitions.record(&inst);
        self.insts.push(inst);
    }

    /// The value of an operation that the algebra wants, computed here unless it is at hand.
    fn compute(&mut self, op: Op, args: &[ValueId], ty: TypeId) -> ValueId {
        let result = self.function.new_value(ty);
        self.inst(Inst::new(Some(result), op, args));
        self.current(result)
    }

    fn lookup(&self, expression: Expression, version: Version) -> Option<ValueId> {
        self.available.get((expression, version), self.block).map(|value| self.current(value))
    }

    fn remember(&mut self, expression: Expression, version: Version, value: ValueId) {
        if self.lookup(expression, version).is_none() {
            self.available.insert((expression, version), value, self.block);
        }
    }

    fn terminator(&mut self, end: Terminator) -> Terminator {
        let taken = match end {
            Terminator::Branch { test, yes, no } => {
                match (self.known_int(test), self.definitions.get(test)) {
                    (Some(0), _) => no,
                    (Some(_), _) => yes,
                    _ if yes == no => yes,
                    (_, Some((Op::Unary(Unary::Not), [test, ..]))) => {
                        return self.terminator(Terminator::Branch {
                            test: self.current(test),
                            yes: no,
                            no: yes,
                        });
                    }
                    _ => return Terminator::Branch { test, yes, no },
                }
            }
            Terminator::Switch { on, mut cases, default } => match self.known_int(on) {
                Some(key) => cases.into_iter().find(|case| case.0 == key).map_or(default, |(_, edge)| edge),
                None if cases.len() == 1 => return self.two_way(on, cases.remove(0), default),
                None => return Terminator::Switch { on, cases, default },
            },
            end => return end,
        };
        self.changes.folded = true;
        Terminator::Jump(taken)
    }

    fn two_way(&mut self, on: ValueId, (key, yes): (i64, Edge), no: Edge) -> Terminator {
        let key = self.int(self.function.ty(on), key);
        let test = self.compute(Op::Binary(Binary::Eq), &[on, key], TypeId::BOOL);
        self.terminator(Terminator::Branch { test, yes, no })
    }

    /// An unused number may as well be zero.
    fn known_int(&self, value: ValueId) -> Option<i64> {
        match self.function.values[value].constant? {
            Constant::Ground(Ground::Int(number)) => Some(number),
            Constant::Unused
                if self.function.ty(value) != TypeId::FLOAT && self.function.ty(value).is_scalar() =>
            {
                Some(0)
            }
            _ => None,
        }
    }

    fn constant(&mut self, ty: TypeId, ground: Ground) -> ValueId {
        let constant = Constant::Ground(ground);
        *self.constants.entry((ty, constant)).or_insert_with(|| self.function.new_constant(ty, constant))
    }

    fn int(&mut self, ty: TypeId, number: i64) -> ValueId {
        self.constant(ty, Ground::Int(number))
    }

    fn bool(&mut self, holds: bool) -> ValueId {
        self.int(TypeId::BOOL, holds.into())
    }
}
