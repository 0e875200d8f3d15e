//! Straightens control flow: skips empty blocks, drops choices that choose nothing, merges a block into its
//! only predecessor, and empties unreachable blocks.

use super::Flow;
use crate::edit::Substitution;
use crate::{Block, BlockId, Cfg, Dominators, Edge, Function, Terminator, ValueId, Values};
use cranelift_entity::EntityRef;
use std::mem::take;

/// Skipping a block copies its arguments to each edge that led there.
const MAX_COPIED_ARGS: usize = 16;

pub fn blocks(function: &mut Function) -> Flow {
    let mut cfg = Cfg::new(function);
    // Merging first leaves fewer blocks to skip; skipping may leave more to merge.
    let merged = merge(function, &cfg);
    if skip_empty(function, &cfg) {
        cfg = Cfg::new(function);
        if merge(function, &cfg) {
            cfg = Cfg::new(function);
        }
    } else if merged {
        cfg = Cfg::new(function);
    }
    for (id, block) in function.blocks.iter_mut() {
        if !cfg.is_reachable(id) {
            *block = Block::default();
        }
    }
    Flow { dominators: Dominators::new(&cfg), cfg }
}

fn merge(function: &mut Function, cfg: &Cfg) -> bool {
    let mut substitution = Substitution::default();
    let mut merged = false;
    for &id in cfg.order() {
        while let Terminator::Jump(edge) = &function.blocks[id].end
            && cfg.predecessors(edge.to).len() == 1
        {
            let Edge { to, args } = edge.clone();
            let mut next = take(&mut function.blocks[to]);
            next.params.iter().zip(args).for_each(|(&param, arg)| substitution.replace(function, param, arg));
            function.blocks[id].insts.append(&mut next.insts);
            function.blocks[id].end = next.end;
            merged = true;
        }
    }
    substitution.apply(function, cfg.order());
    merged
}

fn skip_empty(function: &mut Function, cfg: &Cfg) -> bool {
    let hollow = hollow_blocks(function, cfg);
    let mut changed = false;
    // Backward, so that a chain of empty blocks has been shortened by the time it is entered.
    for &id in cfg.order().iter().rev() {
        let mut end = take(&mut function.blocks[id].end);
        for edge in end.edges_mut() {
            let target = &function.blocks[edge.to];
            if let Terminator::Jump(next) = &target.end
                && hollow[edge.to.index()]
                && next.to != edge.to
            {
                *edge = Edge { to: next.to, args: pass_through(target, &edge.args, &next.args) };
                changed = true;
            }
        }
        changed |= drop_needless_choices(function, id, &mut end);
        if let Some(exit) = direct_exit(function, &hollow, &end) {
            end = exit;
            changed = true;
        }
        function.blocks[id].end = end;
    }
    changed
}

/// Blocks without instructions, whose parameters no other block uses.
fn hollow_blocks(function: &Function, cfg: &Cfg) -> Vec<bool> {
    let mut hollow = vec![false; function.blocks.len()];
    let mut homes: Vec<Option<BlockId>> = Vec::new();
    for &id in cfg.order() {
        let block = &function.blocks[id];
        if !homes.is_empty() {
            block.for_each_use(|value| {
                homes[value.index()].into_iter().for_each(|home| hollow[home.index()] = false)
            });
        }
        let width = match &block.end {
            Terminator::Jump(Edge { args, .. }) | Terminator::Return(args) => {
                args.len().max(block.params.len())
            }
            Terminator::Raise(_) => 1,
            _ => continue,
        };
        if block.insts.is_empty() && width <= MAX_COPIED_ARGS {
            hollow[id.index()] = true;
            for param in &block.params {
                homes.resize(function.values.len(), None);
                homes[param.index()] = Some(id);
            }
        }
    }
    hollow
}

/// `values` as seen from an edge that gives `args` to `block`.
fn pass_through(block: &Block, args: &[ValueId], values: &[ValueId]) -> Values {
    let seen =
        |value: &ValueId| block.params.iter().position(|param| param == value).map_or(*value, |at| args[at]);
    values.iter().map(seen).collect()
}

fn drop_needless_choices(function: &Function, id: BlockId, end: &mut Terminator) -> bool {
    // The terminator of block `id` is out of its place.
    let is_impossible = |edge: &Edge| {
        let target = &function.blocks[edge.to];
        edge.to != id && target.insts.is_empty() && matches!(target.end, Terminator::Unreachable)
    };
    let only = match end {
        Terminator::Branch { yes, no, .. } if yes == no || is_impossible(no) => yes,
        Terminator::Branch { yes, no, .. } if is_impossible(yes) => no,
        Terminator::Switch { cases, default, .. } => {
            let before = cases.len();
            cases.retain(|(_, edge)| !is_impossible(edge));
            if let Some((_, last)) = cases.pop_if(|_| is_impossible(default)) {
                *default = last;
            }
            cases.retain(|(_, edge)| edge != default);
            if !cases.is_empty() {
                return cases.len() < before;
            }
            default
        }
        _ => return false,
    };
    *end = Terminator::Jump(only.clone());
    true
}

/// A terminator that leaves the function just as `end` soon would.
fn direct_exit(function: &Function, hollow: &[bool], end: &Terminator) -> Option<Terminator> {
    match end {
        Terminator::Jump(edge) if hollow[edge.to.index()] => {
            let target = &function.blocks[edge.to];
            match &target.end {
                Terminator::Return(values) => {
                    Some(Terminator::Return(pass_through(target, &edge.args, values)))
                }
                Terminator::Raise(value) => {
                    Some(Terminator::Raise(pass_through(target, &edge.args, &[*value])[0]))
                }
                _ => None,
            }
        }
        Terminator::Call { callee, args, returned, raised: None } => {
            let target = &function.blocks[*returned];
            let returns_as_is = matches!(&target.end, Terminator::Return(values) if *values == target.params);
            (returns_as_is && target.insts.is_empty())
                .then(|| Terminator::TailCall { callee: *callee, args: args.clone() })
        }
        _ => None,
    }
}
