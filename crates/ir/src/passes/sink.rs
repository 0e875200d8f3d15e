//! Moves an instruction down into the one arm of a branch that uses its result.

use super::heap::Places;
use super::{Context, Flow};
use crate::{BlockId, Function, Inst, ValueId};
use cranelift_entity::EntityRef;
use std::mem::take;

const MAX_STEPS: usize = 8;
const MAX_ARMS: usize = 32;

pub fn toward_uses(function: &mut Function, context: Context, flow: &Flow) {
    let Flow { cfg, dominators } = flow;
    if cfg.order().len() == 1 {
        return;
    }
    // The first and the last block that use each value, in preorder: to dominate those is to dominate all.
    let mut users = vec![(usize::MAX, 0); function.values.len()];
    let note = |users: &mut [(usize, usize)], value: ValueId, block| {
        let (first, last) = &mut users[value.index()];
        (*first, *last) = (dominators.position(block).min(*first), dominators.position(block).max(*last));
    };
    // Backward, as the instructions are met.
    let mut arrivals: Vec<Vec<Inst>> = vec![Vec::new(); function.blocks.len()];
    for &id in cfg.order().iter().rev() {
        function.blocks[id].end.for_each_use(|value| note(&mut users, value, id));
        let mut insts = take(&mut function.blocks[id].insts);
        insts.reverse();
        insts.retain(|inst| {
            let mut home = id;
            if let Some(result) = inst.result
                && let (Some(&first), last) =
                    (dominators.preorder().get(users[result.index()].0), users[result.index()].1)
                && first != id
                && !Places::read_by(inst, function, context.types).overlaps(context.heap.written)
            {
                home = deepest_arm(function, flow, id, [first, dominators.preorder()[last]]);
            }
            inst.args.iter().for_each(|&arg| note(&mut users, arg, home));
            if home != id {
                arrivals[home.index()].push(inst.clone());
            }
            home == id
        });
        insts.reverse();
        function.blocks[id].insts = insts;
    }
    for (block, arrivals) in function.blocks.values_mut().zip(arrivals).filter(|(_, insts)| !insts.is_empty())
    {
        block.insts.splice(0..0, arrivals.into_iter().rev());
    }
}

/// Only blocks with one predecessor are entered, so never a loop.
fn deepest_arm(function: &Function, flow: &Flow, from: BlockId, users: [BlockId; 2]) -> BlockId {
    let step = |&block: &BlockId| {
        function.blocks[block].end.edges().take(MAX_ARMS).map(|edge| edge.to).find(|&arm| {
            flow.cfg.predecessors(arm).len() == 1
                && users.iter().all(|&user| flow.dominators.dominates(arm, user))
        })
    };
    std::iter::successors(Some(from), step).take(MAX_STEPS).last().unwrap_or(from)
}
