//! Removes the handlers of calls that cannot raise, and those that only raise again.

use crate::{Block, Module, Terminator};
use cranelift_entity::EntityRef;

pub fn remove_needless(module: &mut Module) -> bool {
    let can_raise = module.raising_functions();
    let mut changed = false;
    for function in module.functions.values_mut() {
        for id in function.blocks.keys() {
            let Terminator::Call { callee, raised: Some(handler), .. } = function.blocks[id].end else {
                continue;
            };
            let Block { params, insts, end } = &function.blocks[handler];
            let passes_on =
                insts.is_empty() && matches!(end, Terminator::Raise(value) if params.contains(value));
            if (passes_on || !can_raise[callee.index()])
                && let Terminator::Call { raised, .. } = &mut function.blocks[id].end
            {
                *raised = None;
                changed = true;
            }
        }
    }
    changed
}
