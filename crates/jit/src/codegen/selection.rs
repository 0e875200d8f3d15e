//! Finds the instructions that are better emitted as part of their users: tests, the steps of counters, and bytes that make up a word.

use cranelift_entity::{EntitySet, SecondaryMap};
use residua_core::prim::is_text;
use residua_core::{Binary, Unary};
use residua_ir::{BlockId, Cfg, Function, Inst, Op, Terminator, ValueId};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

pub struct Selection<'a> {
    function: &'a Function,
    values: SecondaryMap<ValueId, Info<'a>>,
    /// Not emitted where they stand.
    pub folded: EntitySet<ValueId>,
    pub wide_loads: FxHashMap<ValueId, WideLoad>,
}

#[derive(Clone, Copy, Default)]
struct Info<'a> {
    inst: Option<&'a Inst>,
    block: Option<BlockId>,
    uses: u32,
    uses_as_index: u32,
    /// Two instructions in one era see the same memory, with no collection between them.
    era: u32,
}

/// An index, as a sum.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Position {
    pub base: Option<ValueId>,
    pub offset: i32,
}

#[derive(Clone, Copy)]
pub struct WideLoad {
    pub text: ValueId,
    pub position: Position,
    pub bytes: usize,
    pub big_endian: bool,
    /// Of the whole, to the left.
    pub shift: i64,
}

struct Byte {
    text: ValueId,
    position: Position,
    shift: i64,
}

impl<'a> Selection<'a> {
    pub fn new(function: &'a Function, cfg: &Cfg, collects: bool) -> Self {
        let mut values = SecondaryMap::<ValueId, Info>::with_capacity(function.values.len());
        let blocks = || cfg.order().iter().map(|&id| (id, &function.blocks[id]));
        let changes_memory = collects
            || blocks()
                .any(|(_, block)| block.end.callee().is_some() || block.insts.iter().any(|i| i.op.writes()));
        let mut era = 0;
        for (id, block) in blocks() {
            era += u32::from(changes_memory);
            block.params.iter().for_each(|&param| values[param].block = Some(id));
            block.for_each_use(|value| values[value].uses += 1);
            for inst in &block.insts {
                era += u32::from(inst.op.writes() || inst.op.allocates());
                if let Some(result) = inst.result {
                    values[result] = Info { inst: Some(inst), block: Some(id), era, ..values[result] };
                }
                if matches!(inst.op, Op::Get | Op::Set) {
                    values[inst.args[1]].uses_as_index += 1;
                }
            }
        }
        let mut selection =
            Self { function, values, folded: EntitySet::new(), wide_loads: FxHashMap::default() };
        for (id, block) in blocks().rev() {
            if let Terminator::Branch { test, .. } = block.end {
                selection.fold_test(test, id);
            }
            if let Terminator::Jump(edge) = &block.end
                && cfg.is_retreating(id, edge.to)
            {
                let params = &function.blocks[edge.to].params;
                params.iter().zip(&edge.args).for_each(|(&param, &arg)| selection.fold_step(param, arg));
            }
            for inst in block.insts.iter().rev() {
                match (inst.op, inst.result) {
                    (Op::Check | Op::Select, _) => selection.fold_test(inst.args[0], id),
                    (Op::Binary(Binary::Or | Binary::Add | Binary::Xor), Some(result)) => {
                        selection.fuse_bytes(result)
                    }
                    _ => {}
                }
            }
        }
        selection
    }

    pub fn definition(&self, value: ValueId) -> Option<(Op, &'a [ValueId])> {
        self.values[value].inst.map(|inst| (inst.op, &inst.args[..]))
    }

    /// Absent for a constant.
    pub fn block(&self, value: ValueId) -> Option<BlockId> {
        self.values[value].block
    }

    /// The operands of `value`, if it is `op` with a constant on the right.
    pub fn with_constant(&self, value: ValueId, op: Binary) -> Option<(ValueId, i64)> {
        match self.definition(value)? {
            (Op::Binary(found), &[left, right]) if found == op => Some((left, self.function.int(right)?)),
            _ => None,
        }
    }

    /// A value with the same low eight bits, found by leaving out conversions and masks.
    pub fn low_byte(&self, mut value: ValueId) -> ValueId {
        if let Some((Op::Unary(Unary::Chr), &[code])) = self.definition(value) {
            value = code;
        }
        self.with_constant(value, Binary::And)
            .filter(|(_, mask)| mask & 255 == 255)
            .map_or(value, |(all, _)| all)
    }

    /// Splits a constant off an index, unless the sum is needed in a register anyway.
    pub fn position(&self, index: ValueId) -> Position {
        let info = self.values[index];
        if info.inst.is_some() && info.uses > info.uses_as_index {
            return Position { base: Some(index), offset: 0 };
        }
        self.split(index)
    }

    fn split(&self, index: ValueId) -> Position {
        // Small enough to stay a displacement when scaled.
        let small = |number: i64| (number.unsigned_abs() < 1 << 24).then_some(number as i32);
        if let Some(offset) = self.function.int(index).and_then(small) {
            return Position { base: None, offset };
        }
        let mut position = Position { base: Some(index), offset: 0 };
        for _ in 0..3 {
            let Some((base, more)) = position.base.and_then(|base| self.with_constant(base, Binary::Add))
            else {
                break;
            };
            let Some(more) = small(more) else { break };
            position = Position { base: Some(base), offset: position.offset + more };
        }
        position
    }

    fn fold_test(&mut self, test: ValueId, user: BlockId) {
        let info = self.values[test];
        match self.definition(test) {
            _ if info.uses != 1 || info.block != Some(user) => {}
            Some((Op::Binary(op), _)) if op.is_comparison() => _ = self.folded.insert(test),
            _ => {}
        }
    }

    /// A counter that is stepped last needs one register, and no move on the way back round its loop.
    fn fold_step(&mut self, counter: ValueId, next: ValueId) {
        if self.values[next].uses == 1
            && self.with_constant(next, Binary::Add).is_some_and(|(base, _)| base == counter)
        {
            self.folded.insert(next);
        }
    }

    fn fuse_bytes(&mut self, root: ValueId) {
        let mut bytes = SmallVec::new();
        if self.folded.contains(root) || self.gather(root, 0, self.values[root].era, 12, &mut bytes).is_none()
        {
            return;
        }
        bytes.sort_by_key(|byte| byte.position.offset);
        let (first, count) = (&bytes[0], bytes.len());
        let shift = first.shift.min(bytes[count - 1].shift);
        let big_endian = first.shift != shift;
        let lines_up = bytes.iter().enumerate().all(|(at, byte)| {
            let position = Position { offset: first.position.offset + at as i32, ..first.position };
            let significance = if big_endian { count - 1 - at } else { at };
            (byte.text, byte.position, byte.shift) == (first.text, position, shift + 8 * significance as i64)
        });
        if lines_up && matches!(count, 2 | 4 | 8) {
            let load =
                WideLoad { text: first.text, position: first.position, bytes: count, big_endian, shift };
            self.wide_loads.insert(root, load);
            self.release_operands(root);
        }
    }

    /// Succeeds if `value` is nothing but shifted bytes of text, combined.
    fn gather(
        &self,
        value: ValueId,
        shift: i64,
        era: u32,
        depth: u32,
        bytes: &mut SmallVec<[Byte; 8]>,
    ) -> Option<()> {
        let depth = depth.checked_sub(1).filter(|_| bytes.len() < 8 && shift <= 56)?;
        match self.definition(value)? {
            (Op::Binary(Binary::Or | Binary::Add | Binary::Xor), &[left, right]) => {
                self.gather(left, shift, era, depth, bytes)?;
                self.gather(right, shift, era, depth, bytes)
            }
            (Op::Binary(Binary::Lsl), &[left, right]) => {
                self.gather(left, shift + (self.function.int(right)? & 63), era, depth, bytes)
            }
            (Op::Binary(Binary::Mul), &[left, right]) => {
                let factor = self.function.int(right).filter(|factor| factor.count_ones() == 1)?;
                self.gather(left, shift + i64::from(factor.trailing_zeros()), era, depth, bytes)
            }
            (Op::Unary(Unary::Code), &[byte]) => match self.definition(byte)? {
                (Op::Get, &[text, index])
                    if is_text(self.function.ty(text)) && self.values[byte].era == era =>
                {
                    bytes.push(Byte { text, position: self.split(index), shift });
                    Some(())
                }
                _ => None,
            },
            _ => None,
        }
    }

    /// Folds the parts of a fused word that nothing else uses.
    fn release_operands(&mut self, value: ValueId) {
        let Some((op, operands)) = self.definition(value) else { return };
        if op == Op::Get {
            return;
        }
        for &operand in operands.iter().filter(|&&operand| !self.function.is_constant(operand)) {
            self.values[operand].uses -= 1;
            if self.values[operand].uses == 0 {
                self.folded.insert(operand);
                self.release_operands(operand);
            }
        }
    }
}
