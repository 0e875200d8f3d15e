//! Building one residual function, with the means to take code back.

use crate::demand::Mark;
use cranelift_entity::{EntityRef, SecondaryMap};
use residua_core::{Ground, Name, TypeId};
use residua_ir::{Block, BlockId, Constant, Edge, Function, Inst, Op, Terminator, ValueId, Values};
use rustc_hash::FxHashMap;
use std::ops::Range;

pub struct Emitter {
    pub function: Function,
    /// Instructions and branches that have not been taken back.
    pub ops: u64,
    pub marks: SecondaryMap<ValueId, Mark>,
    dead: Vec<bool>,
    /// Some block that dominates each, not always the nearest.
    dominators: Vec<Option<BlockId>>,
    /// Where nodes have been built on the heap, by their address.
    built: FxHashMap<usize, (BlockId, usize, ValueId)>,
}

/// A place in the code to which the emitter can return.
#[derive(Clone, Copy)]
pub struct Position {
    pub block: BlockId,
    pub insts: usize,
    pub blocks: usize,
}

/// How far up the dominators to look for a node that is already built.
const REUSE_DISTANCE: usize = 64;

fn branches(end: &Terminator) -> u64 {
    match end {
        Terminator::Branch { .. } | Terminator::Call { .. } | Terminator::TailCall { .. } => 1,
        Terminator::Switch { cases, .. } => 1 + cases.len() as u64,
        _ => 0,
    }
}

impl Emitter {
    pub fn new(name: Name) -> Self {
        let (marks, built) = Default::default();
        Self {
            function: Function::new(name),
            ops: 0,
            marks,
            dead: vec![false],
            dominators: vec![None],
            built,
        }
    }

    pub fn block_count(&self) -> usize {
        self.dead.len()
    }

    pub fn new_block(&mut self, dominator: Option<BlockId>) -> BlockId {
        self.dead.push(false);
        self.dominators.push(dominator);
        self.function.blocks.push(Block::default())
    }

    pub fn dominator(&self, block: BlockId) -> Option<BlockId> {
        self.dominators[block.index()]
    }

    pub fn add_param(&mut self, block: BlockId, ty: TypeId) -> ValueId {
        let value = self.function.new_value(ty);
        self.function.blocks[block].params.push(value);
        value
    }

    pub fn constant(&mut self, ty: TypeId, ground: Ground) -> ValueId {
        self.function.new_constant(ty, Constant::Ground(ground))
    }

    pub fn unused(&mut self, ty: TypeId) -> ValueId {
        self.function.new_constant(ty, Constant::Unused)
    }

    pub fn push(&mut self, block: BlockId, result: Option<ValueId>, op: Op, args: Values) {
        self.ops += 1 + args.len() as u64 / 8;
        self.function.blocks[block].insts.push(Inst { result, op, args });
    }

    pub fn end(&mut self, block: BlockId, end: Terminator) {
        self.ops += branches(&end);
        self.ops -= branches(&std::mem::replace(&mut self.function.blocks[block].end, end));
    }

    pub fn jump(&mut self, from: BlockId, to: BlockId, args: Values) {
        self.end(from, Terminator::Jump(Edge { to, args }));
    }

    /// Ends `block` with a test, and gives the blocks where it holds and where it does not.
    pub fn branch(&mut self, block: BlockId, test: ValueId) -> [BlockId; 2] {
        let [yes, no] = [(); 2].map(|()| self.new_block(Some(block)));
        self.end(block, Terminator::Branch { test, yes: Edge::to(yes), no: Edge::to(no) });
        [yes, no]
    }

    /// Ends `block` with a switch, and gives a block for each key, then one for the other values.
    pub fn switch(&mut self, block: BlockId, on: ValueId, keys: impl Iterator<Item = i64>) -> Vec<BlockId> {
        let cases: Vec<_> = keys.map(|key| (key, Edge::to(self.new_block(Some(block))))).collect();
        let default = self.new_block(Some(block));
        let arms = cases.iter().map(|case| case.1.to).chain([default]).collect();
        self.end(block, Terminator::Switch { on, cases, default: Edge::to(default) });
        arms
    }

    pub fn suggest_name(&mut self, value: ValueId, name: &Name) {
        let value = &mut self.function.values[value];
        if value.name.is_none() && value.constant.is_none() {
            value.name = Some(name.clone());
        }
    }

    pub fn position(&self, block: BlockId) -> Position {
        Position { block, insts: self.function.blocks[block].insts.len(), blocks: self.block_count() }
    }

    pub fn is_live(&self, block: BlockId) -> bool {
        !self.dead[block.index()]
    }

    /// Takes back what follows `position` in its block.
    pub fn truncate(&mut self, position: Position) {
        let removed = self.function.blocks[position.block].insts.drain(position.insts..);
        self.ops -= removed.map(|inst| 1 + inst.args.len() as u64 / 8).sum::<u64>();
        self.end(position.block, Terminator::Unreachable);
    }

    pub fn kill(&mut self, blocks: Range<usize>) {
        for block in blocks {
            if !std::mem::replace(&mut self.dead[block], true) {
                self.truncate(Position { block: BlockId::new(block), insts: 0, blocks: 0 });
            }
        }
    }

    /// Records that the last instruction of `block` builds the node at `address`.
    pub fn remember_built(&mut self, address: usize, block: BlockId, value: ValueId) {
        self.built.insert(address, (block, self.function.blocks[block].insts.len().wrapping_sub(1), value));
    }

    pub fn already_built(&self, address: usize, here: BlockId) -> Option<ValueId> {
        let &(block, index, value) = self.built.get(&address)?;
        let still_there = self.function.blocks[block].insts.get(index)?.result == Some(value);
        let mut above =
            std::iter::successors(Some(here), |&block| self.dominator(block)).take(REUSE_DISTANCE);
        (still_there && above.any(|dominator| dominator == block)).then_some(value)
    }
}
