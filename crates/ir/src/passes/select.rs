//! If-conversion: a branch whose arms do a little arithmetic and meet again becomes that arithmetic and a
//! `Select`, which cannot be mispredicted.

use super::Flow;
use crate::{BlockId, Edge, Function, Inst, Op, Terminator};
use residua_core::{Binary, TypeId, Unary};

/// For both arms and the selects together, in rough cycles.
const MAX_COST: usize = 7;

pub fn short_branches(function: &mut Function, flow: &Flow) -> bool {
    let mut changed = false;
    for &id in flow.cfg.order() {
        let Terminator::Branch { test, ref yes, ref no } = function.blocks[id].end else { continue };
        let (Some(yes), Some(no)) = (Arm::of(function, flow, yes), Arm::of(function, flow, no)) else {
            continue;
        };
        let choices = || yes.exit.args.iter().zip(&no.exit.args).filter(|(a, b)| a != b);
        // Choosing between floats takes a branch anyway.
        if yes.exit.to != no.exit.to
            || yes.cost + no.cost + choices().count() > MAX_COST
            || choices().any(|(&value, _)| function.ty(value) == TypeId::FLOAT)
        {
            continue;
        }
        let mut insts = std::mem::take(&mut function.blocks[id].insts);
        for block in [yes.block, no.block].into_iter().flatten() {
            insts.append(&mut std::mem::take(&mut function.blocks[block]).insts);
        }
        let mut exit = yes.exit;
        for (arg, &other) in exit.args.iter_mut().zip(&no.exit.args).filter(|(a, b)| *a != *b) {
            *arg = function.emit(&mut insts, Op::Select, &[test, *arg, other], function.ty(other));
        }
        function.blocks[id].insts = insts;
        function.blocks[id].end = Terminator::Jump(exit);
        changed = true;
    }
    changed
}

struct Arm {
    block: Option<BlockId>,
    cost: usize,
    exit: Edge,
}

impl Arm {
    fn of(function: &Function, flow: &Flow, edge: &Edge) -> Option<Self> {
        if flow.cfg.predecessors(edge.to).len() > 1 {
            return Some(Self { block: None, cost: 0, exit: edge.clone() });
        }
        let block = &function.blocks[edge.to];
        let (Terminator::Jump(exit), []) = (&block.end, &block.params[..]) else { return None };
        let cost = block.insts.iter().map(|inst| cost(function, inst)).sum::<Option<_>>()?;
        Some(Self { block: Some(edge.to), cost, exit: exit.clone() })
    }
}

fn cost(function: &Function, inst: &Inst) -> Option<usize> {
    use Binary::*;
    match inst.op {
        _ if !function.can_speculate(inst) => None,
        Op::Binary(Div | Rem) => (function.int(inst.args[1])?.count_ones() == 1).then_some(3),
        Op::Binary(Mul) if !function.is_constant(inst.args[1]) => Some(3),
        Op::Binary(_) if function.ty(inst.args[0]) != TypeId::FLOAT => Some(1),
        Op::Unary(Unary::Not | Unary::Code | Unary::Chr) | Op::Select => Some(1),
        _ => None,
    }
}
