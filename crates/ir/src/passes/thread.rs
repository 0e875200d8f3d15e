//! Jump threading: an edge on which a block's test is already decided goes to a copy of the block without
//! the test.
//!
//! What the block defines then has two definitions. They can only meet at the block's children in the
//! dominator tree, so each child gets a parameter for each such value, and later passes remove the needless.

use super::{Context, Flow};
use crate::edit::Definitions;
use crate::{Block, BlockId, Edge, Function, Inst, Loops, Op, Terminator, ValueId};
use cranelift_entity::EntityRef;
use residua_core::{Datum, Ground, Scalar};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::collections::BTreeMap;
use std::mem::take;

const MAX_COPIED_INSTS: usize = 6;
const MAX_COPIED_PARAMS: usize = 64;
const MAX_ESCAPING_VALUES: usize = 16;
/// How far back along a straight path a test is looked for.
const MAX_LOOK_BACK: usize = 6;

/// An edge, by its block and its place among [`Terminator::edges`], and the edge it leads its target to take.
struct Shortcut {
    from: BlockId,
    edge: usize,
    outcome: usize,
}

#[derive(Default)]
struct Plan {
    shortcuts: Vec<Shortcut>,
    /// What the block defines and others use.
    escaping: Vec<ValueId>,
}

type Plans = BTreeMap<BlockId, Plan>;

/// Does nothing unless more than `least` blocks can be passed by.
pub fn jumps(function: &mut Function, context: Context, flow: &Flow, least: usize) -> bool {
    let mut plans = find_shortcuts(function, context, flow);
    keep_loops_whole(function, flow, &mut plans);
    if plans.len() <= least {
        return false;
    }
    find_escaping(function, flow, &mut plans);
    pass_escaping_to_children(function, flow, &plans);
    redirect(function, flow, &plans);
    !plans.is_empty()
}

fn find_shortcuts(function: &Function, context: Context, flow: &Flow) -> Plans {
    let mut plans = Plans::new();
    let mut definitions = None;
    for &from in flow.cfg.order() {
        for (at, edge) in function.blocks[from].end.edges().enumerate() {
            let target = &function.blocks[edge.to];
            if matches!(target.end, Terminator::Branch { .. } | Terminator::Switch { .. })
                && flow.cfg.predecessors(edge.to).len() > 1
                && target.insts.len() <= MAX_COPIED_INSTS
                && target.params.len() <= MAX_COPIED_PARAMS
            {
                let definitions = definitions.get_or_insert_with(|| Definitions::of(function));
                let arrival = Arrival { function, context, flow, definitions, from, edge };
                if let Some(outcome) = arrival.outcome() {
                    plans.entry(edge.to).or_default().shortcuts.push(Shortcut { from, edge: at, outcome });
                }
            }
        }
    }
    plans
}

/// What is known on coming along an edge.
struct Arrival<'a> {
    function: &'a Function,
    context: Context<'a>,
    flow: &'a Flow,
    definitions: &'a Definitions,
    from: BlockId,
    edge: &'a Edge,
}

impl Arrival<'_> {
    fn outcome(&self) -> Option<usize> {
        let target = &self.function.blocks[self.edge.to];
        let mut computed: SmallVec<[(Option<ValueId>, Option<i64>); MAX_COPIED_INSTS]> = SmallVec::new();
        let known = |computed: &[(Option<ValueId>, Option<i64>)], value| {
            let here = computed.iter().find(|(result, _)| *result == Some(value));
            here.map_or_else(|| self.number(self.passed(value)), |&(_, number)| number)
        };
        for inst in &target.insts {
            let arg = |at: usize| known(&computed, inst.args[at]).map(Scalar::Int);
            let value = match inst.op {
                Op::Unary(op) => arg(0).and_then(|a| op.apply(a)),
                Op::Binary(op) => arg(0).and_then(|a| op.apply(a, arg(1)?)),
                Op::Tag => self.tag(self.passed(inst.args[0])).map(|tag| Scalar::Int(tag.into())),
                _ => None,
            };
            computed
                .push((inst.result, if let Some(Scalar::Int(number)) = value { Some(number) } else { None }));
        }
        let number = known(&computed, target.end.operands()[0])?;
        Some(match &target.end {
            Terminator::Switch { cases, .. } => {
                cases.binary_search_by_key(&number, |case| case.0).unwrap_or(cases.len())
            }
            _ => usize::from(number == 0),
        })
    }

    fn passed(&self, value: ValueId) -> ValueId {
        let params = &self.function.blocks[self.edge.to].params;
        params.iter().position(|&param| param == value).map_or(value, |at| self.edge.args[at])
    }

    fn number(&self, value: ValueId) -> Option<i64> {
        if let Some(number) = self.function.int(value) {
            return Some(number);
        }
        let (mut from, mut to) = (self.from, self.edge.to);
        for _ in 0..MAX_LOOK_BACK {
            if let Terminator::Branch { test, yes, no } = &self.function.blocks[from].end
                && *test == value
                && yes.to != no.to
            {
                return Some((yes.to == to).into());
            }
            let &[earlier] = self.flow.cfg.predecessors(from) else { break };
            (from, to) = (earlier, from);
        }
        None
    }

    fn tag(&self, value: ValueId) -> Option<u32> {
        match (self.function.ground(value), self.definitions.get(value)) {
            (Some(Ground::Tag(tag)), _) | (_, Some((Op::Construct { tag }, _))) => Some(tag),
            (Some(Ground::Ref(id)), _) => match self.context.data[id] {
                Datum::Block { tag, .. } => Some(tag),
                _ => None,
            },
            _ => None,
        }
    }
}

/// Passing by the head of a loop would peel it, or give it a second way in. That is worth it only if the
/// head goes altogether, or if it is the loop's exit test and the loop itself decides it.
fn keep_loops_whole(function: &Function, flow: &Flow, plans: &mut Plans) {
    let Flow { cfg, dominators } = flow;
    let mut loops = None;
    plans.retain(|&block, plan| {
        if !cfg.starts_cycle(block) {
            return true;
        }
        let end = &function.blocks[block].end;
        if plan.shortcuts.len() == cfg.predecessors(block).len() {
            return end.edges().all(|edge| edge.to != block);
        }
        let loops = loops.get_or_insert_with(|| Loops::new(cfg, dominators));
        let stays =
            |edge: &&Edge| loops.innermost(edge.to) == Some(block) || loops.parent(edge.to) == Some(block);
        loops.is_header(block)
            && end.edges().filter(stays).count() == 1
            && plan.shortcuts.iter().any(|shortcut| cfg.is_retreating(shortcut.from, block))
    });
}

fn find_escaping(function: &Function, flow: &Flow, plans: &mut Plans) {
    let mut homes = vec![None; function.values.len()];
    for &block in plans.keys() {
        function.blocks[block].definitions().for_each(|value| homes[value.index()] = Some(block));
    }
    for &block in flow.cfg.order() {
        function.blocks[block].for_each_use(|value| {
            let home = homes[value.index()].take_if(|home| *home != block);
            if let Some(plan) = home.and_then(|home| plans.get_mut(&home)) {
                plan.escaping.push(value);
            }
        });
    }
    plans.retain(|_, plan| plan.escaping.len() <= MAX_ESCAPING_VALUES);
    // A block that is about to get parameters waits for the next round.
    for &block in flow.cfg.order() {
        let parent = flow.dominators.parent(block).and_then(|parent| plans.get(&parent));
        if parent.is_some_and(|plan| !plan.escaping.is_empty()) {
            plans.remove(&block);
        }
    }
}

fn pass_escaping_to_children(function: &mut Function, flow: &Flow, plans: &Plans) {
    let dominators = &flow.dominators;
    // For each value: its block, and its new name under each child, in preorder.
    let mut names: FxHashMap<ValueId, (BlockId, Vec<(usize, ValueId)>)> = FxHashMap::default();
    for (&block, plan) in plans {
        for &value in &plan.escaping {
            let under = dominators.children(block).map(|child| {
                let param = function.new_value_like(value);
                function.blocks[child].params.push(param);
                (dominators.position(child), param)
            });
            names.insert(value, (block, under.collect()));
        }
    }
    if names.is_empty() {
        return;
    }
    for &id in flow.cfg.order() {
        let block = &mut function.blocks[id];
        for edge in block.end.edges_mut() {
            if let Some(plan) = dominators.parent(edge.to).and_then(|parent| plans.get(&parent)) {
                edge.args.extend_from_slice(&plan.escaping);
            }
        }
        block.for_each_use_mut(|value| {
            if let Some((_, under)) = names.get(value).filter(|(home, _)| *home != id) {
                *value = under[under.partition_point(|&(start, _)| start <= dominators.position(id)) - 1].1;
            }
        });
    }
}

fn redirect(function: &mut Function, flow: &Flow, plans: &Plans) {
    let mut copies: BTreeMap<(BlockId, usize), BlockId> = BTreeMap::new();
    let mut targets = FxHashMap::default();
    for (&block, plan) in plans {
        for &Shortcut { from, edge, outcome } in &plan.shortcuts {
            let copy =
                *copies.entry((block, outcome)).or_insert_with(|| function.blocks.push(Block::default()));
            targets.insert((from, edge), copy);
        }
    }
    for &from in flow.cfg.order() {
        for (at, edge) in function.blocks[from].end.edges_mut().enumerate() {
            edge.to = targets.get(&(from, at)).copied().unwrap_or(edge.to);
        }
    }
    for ((id, outcome), copy) in copies {
        let block = take(&mut function.blocks[id]);
        let taken = match &block.end {
            Terminator::Switch { cases, default, .. } => {
                Some(cases.get(outcome).map_or(default, |(_, edge)| edge))
            }
            end => end.edges().nth(outcome),
        };
        let end = taken.cloned().map_or(Terminator::Unreachable, Terminator::Jump);
        function.blocks[copy] = fresh_copy(function, &block, end);
        function.blocks[id] = block;
    }
}

/// The block with another terminator, and new values for all it defines.
fn fresh_copy(function: &mut Function, block: &Block, end: Terminator) -> Block {
    let fresh: FxHashMap<_, _> =
        block.definitions().map(|value| (value, function.new_value_like(value))).collect();
    let rename = |value: &ValueId| *fresh.get(value).unwrap_or(value);
    let insts =
        block.insts.iter().map(|inst| Inst { result: inst.result.as_ref().map(rename), ..inst.clone() });
    let mut copy = Block { params: block.params.iter().map(rename).collect(), insts: insts.collect(), end };
    copy.for_each_use_mut(|value| *value = rename(value));
    copy
}
