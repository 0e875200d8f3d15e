//! Removes instructions and block parameters that no effect, test or result depends on. A store into a new
//! object is needed only if the object is.

use crate::edit::retain_positions;
use crate::graph::reachable;
use crate::{Function, Inst, Op, Terminator, ValueId};
use cranelift_entity::EntityRef;
use std::mem::take;

/// Whether a block lost its last instruction or parameter, and so may be worth skipping.
pub fn code(function: &mut Function) -> bool {
    let mut needs = Needs::default();
    needs.add_body(function, 0);
    for block in function.blocks.values() {
        needs.roots.extend(block.end.operands().iter().map(|value| value.as_u32()));
    }
    let live = needs.solve(function.values.len());
    sweep(function, &live)
}

/// Which values need which. The values of several functions can be numbered one after the other.
#[derive(Default)]
pub struct Needs {
    pub roots: Vec<u32>,
    pub edges: Vec<(u32, u32)>,
}

impl Needs {
    /// Adds all but the operands of terminators, with values numbered from `base`.
    pub fn add_body(&mut self, function: &Function, base: u32) {
        let node = |value: &ValueId| base + value.as_u32();
        let mut is_new = vec![false; function.values.len()];
        self.edges.reserve(3 * function.values.len());
        let insts = || function.blocks.values().flat_map(|block| &block.insts);
        insts().for_each(|inst| {
            inst.result.into_iter().for_each(|result| is_new[result.index()] = inst.op.allocates())
        });
        for inst in insts() {
            match inst.result.or(written(inst).filter(|object| is_new[object.index()])) {
                Some(user) => self.edges.extend(inst.args.iter().map(|arg| (node(&user), node(arg)))),
                None => self.roots.extend(inst.args.iter().map(node)),
            }
        }
        for edge in function.blocks.values().flat_map(|block| block.end.edges()) {
            let params = &function.blocks[edge.to].params;
            self.edges.extend(params.iter().zip(&edge.args).map(|(param, arg)| (node(param), node(arg))));
        }
    }

    pub fn solve(self, count: usize) -> Vec<bool> {
        reachable(count, self.roots, &self.edges)
    }
}

fn written(inst: &Inst) -> Option<ValueId> {
    inst.op.writes().then(|| inst.args[if inst.op == Op::Blit { 2 } else { 0 }])
}

/// Leaves the parameters that calls fill.
pub fn sweep(function: &mut Function, live: &[bool]) -> bool {
    let mut emptied = false;
    let mut is_fixed = vec![false; function.blocks.len()];
    is_fixed[function.entry.index()] = true;
    for id in function.blocks.keys() {
        let block = &mut function.blocks[id];
        let before = block.insts.len();
        block.insts.retain(|inst| inst.result.or(written(inst)).is_none_or(|value| live[value.index()]));
        emptied |= before > 0 && block.insts.is_empty();
        let mut end = take(&mut block.end);
        if matches!(end, Terminator::Call { .. }) {
            end.for_each_successor(|block| is_fixed[block.index()] = true);
        }
        for edge in end.edges_mut() {
            let params = &function.blocks[edge.to].params;
            retain_positions(&mut edge.args, |at| params.get(at).is_some_and(|param| live[param.index()]));
        }
        function.blocks[id].end = end;
    }
    for (_, block) in function.blocks.iter_mut().filter(|(id, _)| !is_fixed[id.index()]) {
        let before = block.params.len();
        block.params.retain(|param| live[param.index()]);
        emptied |= block.params.len() < before && (block.params.is_empty() || block.insts.is_empty());
    }
    emptied
}
