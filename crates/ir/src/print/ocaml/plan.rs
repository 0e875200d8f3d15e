//! Decides how each value of a function is written: nested in its one use, bound by a `let` or by a pattern,
//! or not at all. A check that OCaml's own indexing or division makes is left to it.
//!
//! OCaml does not promise an order for operands. So a load is nested only if no store comes before its use,
//! and an operation that may raise only if nothing does but others that would raise the same.

use super::declarations::is_record;
use crate::edit::Definitions;
use crate::{BlockId, Cfg, Dominators, Edge, Function, Inst, Module, Op, Terminator, ValueId};
use cranelift_entity::SecondaryMap;
use residua_core::types::exn;
use residua_core::{Binary, Datum, Fault, Ground, TypeId};
use rustc_hash::{FxHashMap, FxHashSet};

/// Operations in one expression.
const MAX_NESTED: u32 = 10;

pub struct Pattern {
    pub data: ValueId,
    pub tag: u32,
    pub fields: FxHashMap<u32, ValueId>,
}

/// A choice by constructor, or by `int` or `char`.
pub struct Match<'a> {
    pub on: ValueId,
    pub cases: Vec<(i64, &'a Edge)>,
    pub default: &'a Edge,
}

#[derive(Clone, Copy, Default)]
struct Use {
    count: u32,
    /// Of the last use seen: its block, the position of its statement, and whether it may be skipped or caught.
    site: Option<(BlockId, usize, bool)>,
}

#[derive(Clone, Copy, PartialEq)]
enum Hazard {
    Bounds,
    Division,
    Other,
}

pub struct Plan<'a> {
    module: &'a Module,
    function: &'a Function,
    pub definitions: Definitions,
    pub nested: SecondaryMap<ValueId, Option<&'a Inst>>,
    pub statements: SecondaryMap<BlockId, Vec<&'a Inst>>,
    pub patterns: Vec<Pattern>,
    /// The pattern of the arm that a block is, and the one that a field's statement stands for.
    pub arm_patterns: FxHashMap<BlockId, usize>,
    pub let_patterns: FxHashMap<ValueId, usize>,
    /// Fields that a pattern binds, with the value that names each there.
    pub bound_as: FxHashMap<ValueId, ValueId>,
    uses: SecondaryMap<ValueId, Use>,
}

impl<'a> Plan<'a> {
    pub fn new(module: &'a Module, function: &'a Function, cfg: &Cfg, dominators: &Dominators) -> Self {
        let mut definitions = Definitions::empty(function);
        cfg.order()
            .iter()
            .flat_map(|&block| &function.blocks[block].insts)
            .for_each(|inst| definitions.record(inst));
        let mut plan = Self {
            module,
            function,
            definitions,
            nested: SecondaryMap::new(),
            statements: SecondaryMap::new(),
            patterns: Vec::new(),
            arm_patterns: FxHashMap::default(),
            let_patterns: FxHashMap::default(),
            bound_as: FxHashMap::default(),
            uses: SecondaryMap::new(),
        };
        plan.find_patterns(cfg, dominators);
        cfg.order().iter().rev().for_each(|&block| plan.place(block));
        plan
    }

    pub fn is_used(&self, value: ValueId) -> bool {
        self.uses[value].count > 0
    }

    pub fn as_match(&self, end: &'a Terminator) -> Option<Match<'a>> {
        let tagged =
            |value| self.definitions.get(value).filter(|(op, _)| *op == Op::Tag).map(|(_, [data, ..])| data);
        let (on, mut cases, default) = match end {
            Terminator::Switch { on, cases, default } => {
                (tagged(*on).unwrap_or(*on), cases.iter().map(|(key, edge)| (*key, edge)).collect(), default)
            }
            Terminator::Branch { test, yes, no } => {
                let (Op::Binary(op @ (Binary::Eq | Binary::Ne)), [tag, key, _]) =
                    self.definitions.get(*test)?
                else {
                    return None;
                };
                let (equal, other) = if op == Binary::Eq { (yes, no) } else { (no, yes) };
                (tagged(tag)?, vec![(self.function.int(key)?, equal)], other)
            }
            _ => return None,
        };
        let limit = match self.function.ty(on) {
            TypeId::INT => return Some(Match { on, cases, default }),
            TypeId::CHAR => 256,
            ty => self.module.types.constructors(ty).len() as i64,
        };
        cases.retain(|(key, _)| (0..limit).contains(key));
        Some(Match { on, cases, default })
    }

    /// The one constructor that the default arm stands for.
    pub fn remaining_tag(&self, choice: &Match) -> Option<u32> {
        let count = self.module.types.constructors(self.function.ty(choice.on)).len();
        let gap =
            || (0..).zip(&choice.cases).position(|(tag, case)| case.0 != tag).unwrap_or(choice.cases.len());
        (choice.cases.len() + 1 == count).then(|| gap() as u32)
    }

    /// Whether an unsigned comparison with `limit` can be written as two signed ones.
    pub fn is_natural(&self, limit: ValueId) -> bool {
        self.function.int(limit).is_some_and(|number| number >= 0)
            || matches!(self.definitions.get(limit), Some((Op::Length, _)))
    }

    fn find_patterns(&mut self, cfg: &Cfg, dominators: &Dominators) {
        let mut open: FxHashMap<(ValueId, u32), (BlockId, usize)> = FxHashMap::default();
        for &id in dominators.preorder() {
            if let Some(&at) = self.arm_patterns.get(&id) {
                open.insert((self.patterns[at].data, self.patterns[at].tag), (id, at));
            }
            let block = &self.function.blocks[id];
            for inst in &block.insts {
                let (Op::Field { tag, index }, &[data], Some(result)) =
                    (inst.op, &inst.args[..], inst.result)
                else {
                    continue;
                };
                let ty = self.function.ty(data);
                if self.module.types.fields(ty, tag)[index as usize].mutable
                    || self.module.types.data(ty).is_some_and(is_record)
                {
                    continue;
                }
                if !open.get(&(data, tag)).is_some_and(|&(from, _)| dominators.dominates(from, id)) {
                    open.insert((data, tag), (id, self.patterns.len()));
                    self.let_patterns.insert(result, self.patterns.len());
                    self.patterns.push(Pattern { data, tag, fields: FxHashMap::default() });
                }
                let name = *self.patterns[open[&(data, tag)].1].fields.entry(index).or_insert(result);
                self.bound_as.insert(result, name);
            }
            let Some(choice) =
                self.as_match(&block.end).filter(|choice| !self.function.ty(choice.on).is_scalar())
            else {
                continue;
            };
            let arms = choice.cases.iter().map(|&(tag, edge)| (tag as u32, edge));
            for (tag, edge) in arms.chain(self.remaining_tag(&choice).map(|tag| (tag, choice.default))) {
                if cfg.predecessors(edge.to).len() == 1 {
                    self.arm_patterns.insert(edge.to, self.patterns.len());
                    self.patterns.push(Pattern { data: choice.on, tag, fields: FxHashMap::default() });
                }
            }
        }
    }

    fn note(&mut self, value: ValueId, site: (BlockId, usize, bool)) {
        let uses = &mut self.uses[*self.bound_as.get(&value).unwrap_or(&value)];
        *uses = Use { count: uses.count + 1, site: Some(site) };
    }

    /// Goes backward, so every use of a result has been seen before its instruction.
    fn place(&mut self, id: BlockId) {
        let block = &self.function.blocks[id];
        let end = block.insts.len();
        let is_caught = matches!(block.end, Terminator::Call { raised: Some(_), .. });
        match self.as_match(&block.end) {
            Some(choice) => self.note(choice.on, (id, end, false)),
            None => block.end.operands().iter().for_each(|&value| self.note(value, (id, end, is_caught))),
        }
        let is_choice = !matches!(block.end, Terminator::Jump(_));
        block
            .end
            .edges()
            .flat_map(|edge| &edge.args)
            .for_each(|&value| self.note(value, (id, end, is_choice)));

        let (implied, checking) = self.implied_checks(&block.insts);
        let mut sizes = vec![0; end + 1];
        let (mut next_store, mut next_besides_bounds, mut next_besides_division) = (end, end, end);
        for (at, inst) in block.insts.iter().enumerate().rev().filter(|(at, _)| !implied.contains(at)) {
            let hazard = self.hazard(inst);
            let mut site = (id, at, false);
            if let Some(result) = inst.result.filter(|result| !self.let_patterns.contains_key(result)) {
                let (uses, raises) = (self.uses[result], checking.contains(&result));
                if self.bound_as.contains_key(&result) || (uses.count == 0 && !raises) {
                    continue;
                }
                let next_hazard =
                    if hazard == Some(Hazard::Bounds) { next_besides_bounds } else { next_besides_division };
                if let (1, Some(user @ (home, statement, is_conditional))) = (uses.count, uses.site)
                    && home == id
                    && sizes[statement] < MAX_NESTED
                    && (statement <= next_store || !self.loads(inst))
                    && (!raises || (statement <= next_hazard && !is_conditional))
                {
                    sizes[statement] += 1;
                    self.nested[result] = Some(inst);
                    site = user;
                }
            }
            if site.1 == at {
                self.statements[id].push(inst);
            }
            self.note_operands(inst, site);
            next_store = if inst.op.writes() { at } else { next_store };
            next_besides_bounds =
                if hazard.is_some_and(|hazard| hazard != Hazard::Bounds) { at } else { next_besides_bounds };
            next_besides_division = if hazard.is_some_and(|hazard| hazard != Hazard::Division) {
                at
            } else {
                next_besides_division
            };
        }
        self.statements[id].reverse();
    }

    fn note_operands(&mut self, inst: &Inst, (block, statement, is_conditional): (BlockId, usize, bool)) {
        let is_lazy = match inst.op {
            Op::Binary(Binary::And | Binary::Or) => self.function.ty(inst.args[0]) == TypeId::BOOL,
            op => matches!(op, Op::Select | Op::Check | Op::Binary(Binary::Below)),
        };
        for (at, &arg) in inst.args.iter().enumerate() {
            self.note(arg, (block, statement, is_conditional || (is_lazy && at > 0)));
        }
        if inst.op == Op::Binary(Binary::Below) {
            // Its index is written twice.
            self.note(inst.args[0], (block, statement, true));
        }
    }

    fn loads(&self, inst: &Inst) -> bool {
        let source = || self.function.ty(inst.args[0]);
        match inst.op {
            Op::Field { tag, index } => self.module.types.fields(source(), tag)[index as usize].mutable,
            Op::Get | Op::Sub | Op::TextEqual | Op::TextCompare => source() != TypeId::STRING,
            _ => false,
        }
    }

    /// What could be seen if the instruction ran ahead of a check that comes before it.
    fn hazard(&self, inst: &Inst) -> Option<Hazard> {
        match inst.op {
            _ if self.function.can_speculate(inst) => None,
            Op::Get => Some(Hazard::Bounds),
            Op::Binary(_) => Some(Hazard::Division),
            Op::Construct { .. } | Op::Array | Op::Tag | Op::Same | Op::TextEqual | Op::TextCompare => None,
            Op::Field { .. } if self.module.types.constructors(self.function.ty(inst.args[0])).len() == 1 => {
                None
            }
            _ => Some(Hazard::Other),
        }
    }

    /// The positions of the checks that the next operation makes by itself, and the results of those operations.
    fn implied_checks(&self, insts: &[Inst]) -> (FxHashSet<usize>, FxHashSet<ValueId>) {
        let (mut implied, mut checking) = (FxHashSet::default(), FxHashSet::default());
        let mut significant =
            insts.iter().enumerate().filter(|(_, inst)| !self.function.can_speculate(inst)).peekable();
        while let (Some((at, check)), Some(&(_, next))) = (significant.next(), significant.peek()) {
            if check.op == Op::Check && self.makes_check(next, check.args[0], check.args[1]) {
                implied.insert(at);
                checking.extend(next.result);
            }
        }
        (implied, checking)
    }

    fn makes_check(&self, inst: &Inst, test: ValueId, exception: ValueId) -> bool {
        match (inst.op, self.definitions.get(test)) {
            (Op::Binary(Binary::Div | Binary::Rem), Some((Op::Binary(Binary::Ne), [divisor, zero, _]))) => {
                divisor == inst.args[1]
                    && self.function.int(zero) == Some(0)
                    && self.function.ground(exception) == Some(Ground::Tag(exn::DIVISION_BY_ZERO))
            }
            (Op::Get | Op::Set, Some((Op::Binary(Binary::Below), [index, length, _]))) => {
                index == inst.args[1]
                    && self.is_length_of(length, inst.args[0])
                    && self.is_out_of_bounds(exception)
            }
            _ => false,
        }
    }

    fn datum(&self, ground: Option<Ground>) -> Option<&'a Datum> {
        if let Ground::Ref(id) = ground? { Some(&self.module.data[id]) } else { None }
    }

    fn is_length_of(&self, length: ValueId, sequence: ValueId) -> bool {
        match (
            self.definitions.get(length),
            self.definitions.get(sequence),
            self.datum(self.function.ground(sequence)),
        ) {
            (Some((Op::Length, [measured, ..])), ..) if measured == sequence => true,
            (_, Some((Op::Make, [made, ..])), _) => made == length,
            (.., Some(Datum::Array(items))) => self.function.int(length) == Some(items.len() as i64),
            (.., Some(Datum::Text(text))) => self.function.int(length) == Some(text.len() as i64),
            _ => false,
        }
    }

    fn is_out_of_bounds(&self, exception: ValueId) -> bool {
        let Some(Datum::Block { tag, fields }) = self.datum(self.function.ground(exception)) else {
            return false;
        };
        let Some(Datum::Text(message)) = self.datum(Some(fields[0])) else { return false };
        (*tag, str::from_utf8(message).ok()) == Fault::OUT_OF_BOUNDS.parts()
    }
}
