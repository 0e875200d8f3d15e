//! Moves out of a loop what every turn of it computes alike.
//!
//! Arithmetic, and reads that cannot go wrong, move from any block that each turn passes through. Checks,
//! and the reads that they guard, move only from the start of the loop, ahead of every effect.

use super::heap::Places;
use super::{Context, Flow};
use crate::{BlockId, Function, Inst, Loops, Op};
use cranelift_entity::{EntityRef, SecondaryMap};
use std::mem::take;

const MAX_LEVELS: usize = 4;

pub fn invariants(function: &mut Function, context: Context, flow: &Flow) -> bool {
    let Flow { cfg, dominators } = flow;
    let loops = Loops::new(cfg, dominators);
    let mut written: SecondaryMap<BlockId, Places> = SecondaryMap::new();
    // The first and the last of each loop's latches, in preorder: to dominate those is to dominate all.
    let mut latches: SecondaryMap<BlockId, Option<[BlockId; 2]>> = SecondaryMap::new();
    let mut homes = vec![function.entry; function.values.len()];
    for &id in dominators.preorder() {
        let block = &function.blocks[id];
        block.definitions().for_each(|value| homes[value.index()] = id);
        if let Some(header) = loops.innermost(id) {
            written[header] = written[header].union(context.heap.written_in(block, function));
        }
        for edge in block.end.edges().filter(|edge| dominators.dominates(edge.to, id)) {
            latches[edge.to] = Some([latches[edge.to].map_or(id, |[first, _]| first), id]);
        }
    }
    for &header in loops.headers().iter().rev() {
        if let Some(parent) = loops.parent(header) {
            written[parent] = written[parent].union(written[header]);
        }
    }
    let is_always_passed = |block, header: BlockId| {
        latches[header].is_some_and(|ends| ends.iter().all(|&latch| dominators.dominates(block, latch)))
    };

    let mut hoisted: SecondaryMap<BlockId, Vec<Inst>> = SecondaryMap::new();
    for &id in cfg.order() {
        let Some(innermost) = loops.innermost(id) else { continue };
        let mut is_at_start = id == innermost;
        let mut insts = take(&mut function.blocks[id].insts);
        let checked: Vec<_> = insts
            .windows(2)
            .map(|pair| pair[1].op == Op::Check && pair[0].result == Some(pair[1].args[0]))
            .collect();
        let mut at = 0;
        insts.retain(|inst| {
            at += 1;
            // A comparison is best kept next to its branch.
            let is_test = matches!(inst.op, Op::Binary(op) if op.is_comparison());
            let levels = if is_test && !(is_at_start && checked.get(at - 1) == Some(&true)) {
                0
            } else if is_harmless(function, context, inst) {
                MAX_LEVELS
            } else {
                usize::from(is_at_start && !inst.op.writes() && !inst.op.allocates())
            };
            let read = Places::read_by(inst, function, context.types);
            let outermost = std::iter::successors(Some(innermost), |&header| loops.parent(header))
                .take(levels)
                .take_while(|&header| {
                    inst.args.iter().all(|arg| !dominators.dominates(header, homes[arg.index()]))
                        && !read.overlaps(written[header])
                        && (is_always_passed(id, header) || (inst.op == Op::Length && header == innermost))
                })
                .last();
            let Some(header) = outermost else {
                is_at_start &= !inst.op.is_effect();
                return true;
            };
            if let (Some(result), Some(above)) = (inst.result, dominators.parent(header)) {
                // What uses it may not go further out than it did.
                homes[result.index()] = loops.parent(header).unwrap_or(above);
            }
            hoisted[header].push(inst.clone());
            false
        });
        function.blocks[id].insts = insts;
    }
    add_preheaders(function, flow, &loops, hoisted)
}

fn is_harmless(function: &Function, context: Context, inst: &Inst) -> bool {
    let exists = |&data| !context.heap.may_be_unused(function.ty(data));
    match inst.op {
        Op::Tag => exists(&inst.args[0]),
        Op::Field { .. } => {
            exists(&inst.args[0]) && context.types.constructors(function.ty(inst.args[0])).len() == 1
        }
        _ => function.can_speculate(inst),
    }
}

fn add_preheaders(
    function: &mut Function,
    flow: &Flow,
    loops: &Loops,
    mut hoisted: SecondaryMap<BlockId, Vec<Inst>>,
) -> bool {
    let mut preheaders: SecondaryMap<BlockId, Option<BlockId>> = SecondaryMap::new();
    for &header in loops.headers() {
        if !hoisted[header].is_empty() {
            let preheader = function.new_forwarder(header);
            function.blocks[preheader].insts = take(&mut hoisted[header]);
            preheaders[header] = Some(preheader);
        }
    }
    for &id in flow.cfg.order() {
        for edge in function.blocks[id].end.edges_mut().filter(|edge| !flow.dominators.dominates(edge.to, id))
        {
            edge.to = preheaders[edge.to].unwrap_or(edge.to);
        }
    }
    preheaders.values().any(Option::is_some)
}
