//! Finds block parameters that always equal some other value, and uses that value instead.
//!
//! In the graph where each argument points to its parameter, a parameter that is dominated by another value
//! can only ever hold that value. This finds every cycle of parameters that just passes one value around,
//! however the cycles nest.

use super::Flow;
use crate::edit::Substitution;
use crate::graph::{Groups, NONE, top_dominators};
use crate::{Function, ValueId};
use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// Whether it found any.
pub fn params(function: &mut Function, flow: &Flow) -> bool {
    let order = flow.cfg.order();
    let mut passed = Vec::new();
    for edge in order.iter().flat_map(|&block| function.blocks[block].end.edges()) {
        let params = &function.blocks[edge.to].params;
        passed.extend(edge.args.iter().zip(params).map(|(arg, param)| (arg.as_u32(), param.as_u32())));
    }
    if passed.is_empty() {
        return false;
    }
    let root = function.values.len() as u32;
    let args = Groups::new(root as usize, passed.iter().map(|&(arg, param)| (param, ValueId::from_u32(arg))));
    for at in 0..passed.len() {
        if args.get(passed[at].0).is_empty() {
            passed.push((root, passed[at].0));
        }
    }
    let tops = top_dominators(root as usize + 1, root, &passed);

    let (mut substitution, mut found) = (Substitution::default(), false);
    for &block in order {
        // Two parameters of a block are also equal if each edge gives them the same value, or leaves both alone.
        let mut columns: FxHashMap<SmallVec<[Option<ValueId>; 4]>, ValueId> = FxHashMap::default();
        let count = function.blocks[block].params.len();
        for at in 0..count {
            let param = function.blocks[block].params[at];
            let top = tops[param.index()];
            let same = if top == NONE || args.get(param.as_u32()).is_empty() {
                param
            } else if top != param.as_u32() || count == 1 {
                ValueId::from_u32(top)
            } else {
                let seen = |arg: &ValueId| substitution.get(ValueId::from_u32(tops[arg.index()]));
                let column = args.get(top).iter().map(seen).map(|arg| (arg != param).then_some(arg));
                *columns.entry(column.collect()).or_insert(param)
            };
            if same != param {
                substitution.replace(function, param, same);
                found = true;
            }
        }
    }
    substitution.apply(function, order);
    found
}
