//! Removes the handlers of calls that cannot raise.

use crate::graph::reachable;
use crate::{Block, Module, Op, Terminator};
use cranelift_entity::EntityRef;

pub fn remove_needless(module: &mut Module) -> bool {
    let mut raisers = Vec::new();
    let mut propagations = Vec::new();
    for (id, function) in &module.functions {
        for Block { insts, end, .. } in function.blocks.values() {
            if matches!(end, Terminator::Raise(_)) || insts.iter().any(|inst| inst.op == Op::Check) {
                raisers.push(id.as_u32());
            }
            if let Terminator::Call { callee, raised: None, .. } | Terminator::TailCall { callee, .. } = end {
                propagations.push((callee.as_u32(), id.as_u32()));
            }
        }
    }
    let can_raise = reachable(module.functions.len(), raisers, &propagations);
    let mut changed = false;
    for block in module.functions.values_mut().flat_map(|function| function.blocks.values_mut()) {
        if let Terminator::Call { callee, raised, .. } = &mut block.end {
            changed |= raised.take_if(|_| !can_raise[callee.index()]).is_some();
        }
    }
    changed
}
