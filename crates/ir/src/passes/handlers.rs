//! Removes the handlers of calls that cannot raise.

use crate::{Module, Terminator};
use cranelift_entity::EntityRef;

pub fn remove_needless(module: &mut Module) -> bool {
    let can_raise = module.raising_functions();
    let mut changed = false;
    for block in module.functions.values_mut().flat_map(|function| function.blocks.values_mut()) {
        if let Terminator::Call { callee, raised, .. } = &mut block.end {
            changed |= raised.take_if(|_| !can_raise[callee.index()]).is_some();
        }
    }
    changed
}
