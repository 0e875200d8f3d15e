//! Chooses where to cut a long function: where few jumps cross, and around loops rather than through them.

use crate::{Block, BlockId, Cfg, Dominators, Edge, Function, Op, Terminator};
use cranelift_entity::EntityRef;
use std::cmp::Reverse;
use std::mem::{replace, take};

/// In usual pieces. No loop that is shorter is cut.
const LONGEST_PIECE: usize = 6;
/// So many fewer blocks entered across a cut are worth a piece of twice the usual length.
const CROSSINGS_PER_PIECE: usize = 8;

/// The reachable blocks, in groups of about `piece` operations. The entry is alone in the first, and is empty.
pub fn choose(function: &mut Function, piece: usize) -> Vec<Vec<BlockId>> {
    function.entry = function.new_forwarder(function.entry);
    shorten_blocks(function, piece.div_ceil(4));
    let cfg = Cfg::new(function);
    let order = small_arms_first(function, &cfg);
    let mut starts = vec![0];
    for (at, &block) in order.iter().enumerate() {
        starts.push(starts[at] + function.blocks[block].insts.len() + 1);
    }
    let longest = LONGEST_PIECE * piece;
    let gaps = gaps(function, &cfg, &order, |first, last| starts[last] - starts[first] < longest);
    let (mut groups, mut first) = (vec![vec![order[0]]], 1);
    while first < order.len() {
        let length = |end: usize| starts[end] - starts[first];
        let end = (first + 1..=order.len())
            .take_while(|&end| length(end - 1) < longest + piece)
            .min_by_key(|&end| {
                let rest = starts[order.len()] - starts[end];
                let is_short = rest > 0 && length(end).min(rest) < piece;
                let Gap { loops, crossings } = gaps[end];
                (is_short, loops > 0, length(end) + crossings as usize * piece / CROSSINGS_PER_PIECE)
            })
            .unwrap_or(order.len());
        groups.push(order[replace(&mut first, end)..end].to_vec());
    }
    groups
}

/// Whether a block only leaves the function, with nothing that another block computes. Each piece copies it.
pub fn is_bare_exit(function: &Function, block: &Block) -> bool {
    let is_own = |value| function.is_constant(value) || block.params.contains(&value);
    matches!(block.end, Terminator::Return(_) | Terminator::Raise(_) | Terminator::Unreachable)
        && block.insts.is_empty()
        && block.end.operands().len() <= 1
        && block.end.operands().iter().copied().all(is_own)
}

fn shorten_blocks(function: &mut Function, most: usize) {
    for id in function.blocks.keys() {
        while function.blocks[id].insts.len() > 2 * most {
            let block = &mut function.blocks[id];
            let mut at = block.insts.len() - most;
            // A test stays with its user.
            at -= usize::from(matches!(block.insts[at].op, Op::Check | Op::Select));
            let rest =
                Block { insts: block.insts.split_off(at), end: take(&mut block.end), ..Block::default() };
            function.blocks[id].end = Terminator::Jump(Edge::to(function.blocks.push(rest)));
        }
    }
}

/// A preorder of the dominator tree in which arms and loop bodies come before the long rest of the function.
fn small_arms_first(function: &Function, cfg: &Cfg) -> Vec<BlockId> {
    let dominators = Dominators::new(cfg);
    let mut sizes = vec![0; function.blocks.len()];
    for &block in cfg.order().iter().rev() {
        sizes[block.index()] += function.blocks[block].insts.len() + 1;
        if let Some(parent) = dominators.parent(block) {
            sizes[parent.index()] += sizes[block.index()];
        }
    }
    let (mut order, mut pending) = (Vec::with_capacity(cfg.order().len()), vec![function.entry]);
    while let Some(block) = pending.pop() {
        order.push(block);
        let first = pending.len();
        pending.extend(dominators.children(block));
        let children = &mut pending[first..];
        let largest = children.iter().copied().max_by_key(|child| sizes[child.index()]);
        children.sort_unstable_by_key(|&child| (Some(child) != largest, Reverse(cfg.position(child))));
    }
    order
}

/// What a cut just before a block would separate.
#[derive(Clone, Copy, Default)]
struct Gap {
    loops: i32,
    crossings: i32,
}

fn gaps(
    function: &Function,
    cfg: &Cfg,
    order: &[BlockId],
    is_short: impl Fn(usize, usize) -> bool,
) -> Vec<Gap> {
    let mut positions = vec![0; function.blocks.len()];
    order.iter().enumerate().for_each(|(at, block)| positions[block.index()] = at);
    // First each gap's difference from the one before.
    let mut gaps = vec![Gap::default(); order.len() + 1];
    for (at, &block) in order.iter().enumerate() {
        let (mut first, mut last) = (at, at);
        for &from in cfg.predecessors(block) {
            let other = positions[from.index()];
            (first, last) = (first.min(other), last.max(other));
            if cfg.is_retreating(from, block) && is_short(at.min(other), at.max(other)) {
                gaps[at.min(other) + 1].loops += 1;
                gaps[at.max(other) + 1].loops -= 1;
            }
        }
        if !is_bare_exit(function, &function.blocks[block]) {
            gaps[first + 1].crossings += 1;
            gaps[last + 1].crossings -= 1;
        }
    }
    for at in 1..gaps.len() {
        gaps[at].loops += gaps[at - 1].loops;
        gaps[at].crossings += gaps[at - 1].crossings;
    }
    gaps
}
