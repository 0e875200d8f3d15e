//! Merges the bounds checks of a block. Of several that raise the same exception, with nothing to be seen in
//! between, it cannot be told which one failed. So for `a.(i)`, `a.(i + 1)` and `a.(i + 2)` it is enough to
//! check the least and the greatest index, before the first.

use super::{Context, MAX_LENGTH};
use crate::edit::Definitions;
use crate::{Function, Inst, Op, ValueId};
use residua_core::{Binary, TypeId};
use rustc_hash::FxHashMap;

/// Far enough from the ends of `int` that the indices between two valid ones are valid.
const MAX_OFFSET: u64 = 1 << 32;

/// The checks of `base + offset` against one length, by their positions in the block.
struct Run {
    base: Option<ValueId>,
    length: ValueId,
    exception: ValueId,
    least: i64,
    greatest: i64,
    positions: Vec<usize>,
}

pub fn merge(function: &mut Function, context: Context) -> bool {
    let mut definitions = None;
    let mut changed = false;
    for id in function.blocks.keys() {
        let insts = &function.blocks[id].insts;
        if insts.iter().filter(|inst| inst.op == Op::Check).count() < 2 {
            continue;
        }
        let definitions = definitions.get_or_insert_with(|| Definitions::of(function));
        let mut runs = find_runs(function, context, definitions, insts);
        runs.retain(|run| run.positions.len() > run.offsets().count());
        if runs.is_empty() {
            continue;
        }
        changed = true;
        let mut is_merged = vec![false; insts.len()];
        runs.iter().flat_map(|run| &run.positions).for_each(|&at| is_merged[at] = true);
        let mut runs = runs.iter().peekable();
        let mut merged = Vec::with_capacity(insts.len());
        for (at, inst) in std::mem::take(&mut function.blocks[id].insts).into_iter().enumerate() {
            if let Some(run) = runs.next_if(|run| run.positions[0] == at) {
                run.emit(function, &mut merged);
            } else if !is_merged[at] {
                merged.push(inst);
            }
        }
        function.blocks[id].insts = merged;
    }
    changed
}

fn find_runs(function: &Function, context: Context, definitions: &Definitions, insts: &[Inst]) -> Vec<Run> {
    let mut runs: Vec<Run> = Vec::new();
    let mut latest = FxHashMap::default();
    // Runs before this one are closed.
    let mut first_open = 0;
    let mut raising = None;
    for (at, inst) in insts.iter().enumerate() {
        if inst.op.writes() && context.heap.has_handlers {
            first_open = runs.len();
        }
        let (Op::Check, &[test, exception]) = (inst.op, &inst.args[..]) else { continue };
        if raising.replace(exception) != Some(exception) {
            first_open = runs.len();
        }
        let Some((index, length)) = definitions.binary(Binary::Below, test) else { continue };
        let is_length = function.int(length).is_some_and(|n| (0..=MAX_LENGTH).contains(&n))
            || matches!(definitions.get(length), Some((Op::Length, _)));
        let sum = definitions
            .binary(Binary::Add, index)
            .and_then(|(base, by)| Some((Some(base), function.int(by)?)));
        let (base, offset) = function.int(index).map(|n| (None, n)).or(sum).unwrap_or((Some(index), 0));
        if !is_length
            || function.ty(index) != TypeId::INT
            || !function.is_constant(exception)
            || offset.unsigned_abs() > MAX_OFFSET
        {
            continue;
        }
        match latest
            .get(&(base, length))
            .copied()
            .filter(|&run| run >= first_open)
            .map(|run: usize| &mut runs[run])
        {
            Some(run) => {
                (run.least, run.greatest) = (run.least.min(offset), run.greatest.max(offset));
                run.positions.push(at);
            }
            None => {
                latest.insert((base, length), runs.len());
                runs.push(Run {
                    base,
                    length,
                    exception,
                    least: offset,
                    greatest: offset,
                    positions: vec![at],
                });
            }
        }
    }
    runs
}

impl Run {
    /// Those that must be checked.
    fn offsets(&self) -> impl Iterator<Item = i64> {
        let needs_least = self.base.is_some() || self.least < 0;
        needs_least.then_some(self.least).into_iter().chain([self.greatest])
    }

    fn emit(&self, function: &mut Function, insts: &mut Vec<Inst>) {
        for offset in self.offsets() {
            let mut index = function.new_int(TypeId::INT, offset);
            if let Some(base) = self.base {
                index = function.emit(insts, Op::Binary(Binary::Add), &[base, index], TypeId::INT);
            }
            let test = function.emit(insts, Op::Binary(Binary::Below), &[index, self.length], TypeId::BOOL);
            insts.push(Inst::new(None, Op::Check, &[test, self.exception]));
        }
    }
}
