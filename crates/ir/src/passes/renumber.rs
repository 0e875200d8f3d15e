//! Drops what cannot be reached and numbers the rest densely, so that side tables stay small.

use crate::{Block, BlockId, Cfg, Constant, FuncId, Function, Module, Terminator, Value, ValueId};
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntityRef, PrimaryMap};
use residua_core::TypeId;
use rustc_hash::FxHashMap;
use std::mem::take;

/// Also empties the unreachable blocks that call, so every callee that is named exists.
pub fn functions(module: &mut Module) {
    let mut new_ids: Vec<Option<FuncId>> = vec![None; module.functions.len()];
    new_ids[module.entry.index()] = Some(FuncId::new(0));
    let mut old: Vec<_> =
        take(&mut module.functions).into_iter().map(|(_, function)| Some(function)).collect();
    let mut found = vec![module.entry];
    while let Some(mut function) = found.get(module.functions.len()).and_then(|id| old[id.index()].take()) {
        if function.blocks.values().any(|block| block.end.callee().is_some()) {
            let cfg = Cfg::new(&function);
            for (id, block) in function.blocks.iter_mut() {
                if !cfg.is_reachable(id) {
                    *block = Block::default();
                } else if let Terminator::Call { callee, .. } | Terminator::TailCall { callee, .. } =
                    &mut block.end
                {
                    *callee = *new_ids[callee.index()].get_or_insert_with(|| {
                        found.push(*callee);
                        FuncId::new(found.len() - 1)
                    });
                }
            }
        }
        module.functions.push(function);
    }
    module.entry = FuncId::new(0);
}

/// Equal constants come to share an id.
pub fn blocks_and_values(function: &mut Function) {
    let cfg = Cfg::new(function);
    let mut old_values = take(&mut function.values);
    let mut new_ids: Vec<PackedOption<ValueId>> = vec![None.into(); old_values.len()];
    let mut constants: FxHashMap<(TypeId, Constant), ValueId> = FxHashMap::default();
    let mut values = PrimaryMap::with_capacity(old_values.len());
    let mut rename = |id: &mut ValueId| {
        let new_id = &mut new_ids[id.index()];
        *id = new_id.expand().unwrap_or_else(|| {
            let Value { ty, constant, ref mut name } = old_values[*id];
            match constant {
                Some(key) => *constants
                    .entry((ty, key))
                    .or_insert_with(|| values.push(Value { ty, constant, name: None })),
                None => values.push(Value { ty, constant, name: name.take() }),
            }
        });
        *new_id = (*id).into();
    };
    let mut blocks = PrimaryMap::with_capacity(cfg.order().len());
    for &id in cfg.order() {
        let mut block = take(&mut function.blocks[id]);
        block.params.iter_mut().for_each(&mut rename);
        for inst in &mut block.insts {
            inst.args.iter_mut().chain(&mut inst.result).for_each(&mut rename);
        }
        block.end.for_each_use_mut(&mut rename);
        block.end.for_each_successor_mut(|to| *to = BlockId::new(cfg.position(*to)));
        blocks.push(block);
    }
    (function.values, function.blocks, function.entry) = (values, blocks, BlockId::new(0));
}
