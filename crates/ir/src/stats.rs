//! The size of a residual, as the protocol reports it.

use crate::{Cfg, Module, Op, Terminator};
use cranelift_entity::EntitySet;
use residua_core::TypeId;

/// Only code that can be reached counts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    /// Instructions and terminators.
    pub residual_ops: u64,
    pub residual_functions: u64,
    /// Instructions that allocate, those that only build an exception aside.
    pub allocation_sites: u64,
}

impl Stats {
    pub fn of(module: &Module) -> Self {
        let mut stats = Self::default();
        for id in module.reachable_functions() {
            let function = &module.functions[id];
            stats.residual_functions += 1;
            let mut in_exception = EntitySet::new();
            let mut used_otherwise = EntitySet::new();
            // Backward, so that the uses of a result are seen before its instruction.
            for &block in Cfg::new(function).order().iter().rev() {
                let block = &function.blocks[block];
                stats.residual_ops += block.insts.len() as u64 + 1;
                if !matches!(block.end, Terminator::Raise(_)) {
                    block.end.for_each_use(|value| _ = used_otherwise.insert(value));
                }
                for inst in block.insts.iter().rev() {
                    let for_exception = inst.result.is_some_and(|result| {
                        (matches!(inst.op, Op::Construct { .. }) && function.ty(result) == TypeId::EXN)
                            || (in_exception.contains(result) && !used_otherwise.contains(result))
                    });
                    stats.allocation_sites += u64::from(inst.op.allocates() && !for_exception);
                    let uses = if for_exception { &mut in_exception } else { &mut used_otherwise };
                    inst.args.iter().for_each(|&value| _ = uses.insert(value));
                }
            }
        }
        stats
    }
}
