//! Half of the calls of a tree recursion return at once. Where a function opens with a cheap test for that, its
//! calls of itself make the test first.

use crate::{Block, Cfg, Edge, FuncId, Function, Inst, Module, Terminator, ValueId, Values};
use rustc_hash::FxHashMap;
use std::borrow::Cow;
use std::mem::take;

const MAX_INSTS: usize = 4;
const MAX_CALLS: usize = 4;

/// With `test` as `returns_if`, the function returns `results` after nothing but `insts`.
struct BaseCase {
    insts: Vec<Inst>,
    test: ValueId,
    returns_if: bool,
    results: Values,
}

pub fn test_before_calling(module: &mut Cow<Module>) {
    for id in module.functions.keys() {
        let function = &module.functions[id];
        let calls = function.blocks.values().filter(|block| is_call_of(id, block)).count();
        if (2..=MAX_CALLS).contains(&calls)
            && let Some(case) = BaseCase::of(function)
        {
            let function = &mut module.to_mut().functions[id];
            for &block in Cfg::new(function).order() {
                if is_call_of(id, &function.blocks[block]) {
                    let call = take(&mut function.blocks[block]);
                    function.blocks[block] = case.guard(function, call);
                }
            }
        }
    }
}

fn is_call_of(id: FuncId, block: &Block) -> bool {
    matches!(block.end, Terminator::Call { callee, .. } if callee == id)
}

impl BaseCase {
    fn of(function: &Function) -> Option<Self> {
        let Block { insts, end: Terminator::Branch { test, yes, no }, .. } =
            function.blocks.get(function.entry)?
        else {
            return None;
        };
        if insts.len() > MAX_INSTS || insts.iter().any(|inst| inst.op.is_effect() || inst.op.allocates()) {
            return None;
        }
        [(true, yes), (false, no)].into_iter().find_map(|(returns_if, edge)| {
            let arm = function.blocks.get(edge.to)?;
            let (Terminator::Return(results), [], []) = (&arm.end, &arm.insts[..], &arm.params[..]) else {
                return None;
            };
            Some(Self { insts: insts.clone(), test: *test, returns_if, results: results.clone() })
        })
    }

    /// `block`, which ends in a call, with the test before that call.
    fn guard(&self, function: &mut Function, mut block: Block) -> Block {
        let Terminator::Call { args, returned, .. } = &mut block.end else { return block };
        let mut copies: FxHashMap<_, _> =
            function.params().iter().copied().zip(args.iter().copied()).collect();
        let copy = |copies: &FxHashMap<_, _>, value: &ValueId| *copies.get(value).unwrap_or(value);
        for inst in &self.insts {
            let args = inst.args.iter().map(|arg| copy(&copies, arg)).collect();
            let result = inst.result.map(|result| function.new_value_like(result));
            copies.extend(inst.result.zip(result));
            block.insts.push(Inst { result, op: inst.op, args });
        }
        let skip =
            Edge { to: *returned, args: self.results.iter().map(|value| copy(&copies, value)).collect() };
        *returned = function.new_forwarder(*returned);
        let call = Edge::to(function.blocks.push(Block { end: take(&mut block.end), ..Block::default() }));
        let (yes, no) = if self.returns_if { (skip, call) } else { (call, skip) };
        Block { end: Terminator::Branch { test: copy(&copies, &self.test), yes, no }, ..block }
    }
}
