//! Turns functions into blocks of others.
//!
//! A function that always returns to the same place is moved there. That covers a function called once, a
//! group that only tail-calls itself, and a function's tail calls of itself, which become a loop. The place
//! is found by dominators in the graph of tail calls, after Fluet and Weeks. A tiny function is copied.

use crate::graph::top_dominators;
use crate::{Block, BlockId, Edge, FuncId, Function, Module, Op, Terminator, ValueId, Values};
use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;
use smallvec::smallvec;
use std::mem::{replace, take};

/// Operations of a function that is copied to each call, if it calls nothing and if it does.
const TINY_LEAF: usize = 12;
const TINY_WRAPPER: usize = 4;

/// Where code goes when it returns and when it raises: to a block, or else out of the function it is now in.
#[derive(Clone, Copy, Default)]
struct Continuation {
    returned: Option<BlockId>,
    raised: Option<BlockId>,
}

pub fn tiny_functions(module: &mut Module) -> bool {
    let is_tiny = |id: FuncId, function: &Function| {
        let mut callees = function.blocks.values().filter_map(|block| block.end.callee()).peekable();
        let limit = if callees.peek().is_none() { TINY_LEAF } else { TINY_WRAPPER };
        !function.pinned
            && id != module.entry
            && function.size() <= limit
            && callees.all(|callee| callee != id)
    };
    let mut tiny: Vec<_> = module.functions.iter().map(|(id, f)| is_tiny(id, f).then(|| f.clone())).collect();
    tiny.iter_mut().flatten().for_each(super::renumber::blocks_and_values);
    let mut changed = false;
    for host in module.functions.values_mut() {
        for id in host.blocks.keys() {
            if let Some(callee) = host.blocks[id].end.callee().and_then(|callee| tiny[callee.index()].clone())
            {
                let continuation = Continuation::default().within(&host.blocks[id].end);
                let (entry, blocks) = absorb(host, callee);
                enter(host, id, entry);
                blocks.for_each(|block| continuation.adapt(host, block));
                changed = true;
            }
        }
    }
    changed
}

pub fn functions_with_one_continuation(module: &mut Module) -> bool {
    let stays = functions_that_stay(module);
    let mut changed = false;
    let placeholder = Function::new("".into());
    for id in module.functions.keys().filter(|id| stays[id.index()]) {
        let mut host = replace(&mut module.functions[id], placeholder.clone());
        let mut entries = FxHashMap::default();
        let mut pending: Vec<_> = host.blocks.keys().map(|block| (block, Continuation::default())).collect();
        while let Some((block, continuation)) = pending.pop() {
            let end = &host.blocks[block].end;
            let inner = continuation.within(end);
            if let Some(callee) = end.callee()
                && (!stays[callee.index()] || (callee == id && inner.returned.is_none()))
            {
                let entry = *entries.entry(callee).or_insert_with(|| {
                    if callee == id {
                        let head = host.entry;
                        host.entry = host.new_forwarder(head);
                        return head;
                    }
                    let mut callee = replace(&mut module.functions[callee], placeholder.clone());
                    super::renumber::blocks_and_values(&mut callee);
                    let (entry, blocks) = absorb(&mut host, callee);
                    pending.extend(blocks.map(|block| (block, inner)));
                    entry
                });
                enter(&mut host, block, entry);
                changed = true;
            }
            continuation.adapt(&mut host, block);
        }
        module.functions[id] = host;
    }
    changed
}

/// Those that return to several places. Every call in the module must be reachable.
fn functions_that_stay(module: &Module) -> Vec<bool> {
    let root = module.functions.len() as u32;
    let mut places = FxHashMap::default();
    let mut edges = Vec::new();
    for (id, function) in &module.functions {
        if function.pinned || id == module.entry {
            edges.push((root, id.as_u32()));
        }
        for block in function.blocks.values() {
            match block.end {
                Terminator::TailCall { callee, .. } => edges.push((id.as_u32(), callee.as_u32())),
                Terminator::Call { callee, returned, raised, .. } => {
                    let join = forwards_to(&function.blocks[returned]).filter(|_| raised.is_none());
                    let next = root + 1 + places.len() as u32;
                    let place = *places.entry((id, join.unwrap_or(returned))).or_insert(next);
                    edges.extend([(root, place), (place, callee.as_u32())]);
                }
                _ => {}
            }
        }
    }
    let tops = top_dominators(root as usize + 1 + places.len(), root, &edges);
    (0..root).map(|id| tops[id as usize] == id).collect()
}

/// Where a block passes its parameters on to, if it does nothing else.
fn forwards_to(block: &Block) -> Option<BlockId> {
    match &block.end {
        Terminator::Jump(edge) if block.insts.is_empty() && edge.args == block.params => Some(edge.to),
        _ => None,
    }
}

/// Adds the callee's blocks to the host as they are. Returns its entry, and all of them.
fn absorb(host: &mut Function, callee: Function) -> (BlockId, impl Iterator<Item = BlockId> + use<>) {
    let (first_value, first_block) = (host.values.len(), host.blocks.len());
    callee.values.into_iter().for_each(|(_, value)| _ = host.values.push(value));
    let shift = |value: &mut ValueId| *value = ValueId::new(first_value + value.index());
    for (_, mut block) in callee.blocks {
        block
            .params
            .iter_mut()
            .chain(block.insts.iter_mut().flat_map(|inst| &mut inst.result))
            .for_each(shift);
        block.for_each_use_mut(shift);
        block.end.for_each_successor_mut(|to| *to = BlockId::new(first_block + to.index()));
        host.blocks.push(block);
    }
    (BlockId::new(first_block + callee.entry.index()), (first_block..host.blocks.len()).map(BlockId::new))
}

/// Replaces the call that ends `block` by a jump.
fn enter(host: &mut Function, block: BlockId, entry: BlockId) {
    let end = &mut host.blocks[block].end;
    *end = Terminator::Jump(Edge { to: entry, args: Values::from_slice(end.operands()) });
}

impl Continuation {
    /// That of the function which `end` calls.
    fn within(self, end: &Terminator) -> Self {
        match *end {
            Terminator::Call { returned, raised, .. } => {
                Self { returned: Some(returned), raised: raised.or(self.raised) }
            }
            _ => self,
        }
    }

    /// Makes every way out of a function that the block has lead to this continuation instead.
    fn adapt(self, host: &mut Function, mut id: BlockId) {
        let Some(returned) = self.returned else { return };
        let handler = |host: &mut Function| self.raised.map(|raised| host.new_forwarder(raised));
        let end = match (take(&mut host.blocks[id].end), self.raised) {
            (Terminator::Return(args), _) => Terminator::Jump(Edge { to: returned, args }),
            (Terminator::Raise(exception), Some(to)) => {
                Terminator::Jump(Edge { to, args: smallvec![exception] })
            }
            (Terminator::TailCall { callee, args }, _) => Terminator::Call {
                callee,
                args,
                returned: host.new_forwarder(returned),
                raised: handler(host),
            },
            (Terminator::Call { callee, args, returned, raised: None }, _) => {
                Terminator::Call { callee, args, returned, raised: handler(host) }
            }
            (end, _) => end,
        };
        if let Some(raised) = self.raised {
            for inst in take(&mut host.blocks[id].insts) {
                if inst.op == Op::Check {
                    let rest = host.blocks.push(Block::default());
                    let no = Edge { to: raised, args: smallvec![inst.args[1]] };
                    host.blocks[id].end = Terminator::Branch { test: inst.args[0], yes: Edge::to(rest), no };
                    id = rest;
                } else {
                    host.blocks[id].insts.push(inst);
                }
            }
        }
        host.blocks[id].end = end;
    }
}
