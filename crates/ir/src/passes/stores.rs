//! Removes a store that its block overwrites before anything could see it.

use super::Context;
use super::heap::Places;
use crate::{Function, Op, ValueId};
use smallvec::SmallVec;
use std::mem::take;

const MAX_REMEMBERED: usize = 16;

/// What is written: a field of an object, or an element of a sequence.
type Target = (Op, ValueId, Option<ValueId>);

pub fn remove_overwritten(function: &mut Function, context: Context) {
    for id in function.blocks.keys() {
        if function.blocks[id].insts.iter().filter(|inst| inst.op.writes()).nth(1).is_none() {
            continue;
        }
        let mut insts = take(&mut function.blocks[id].insts);
        let mut later: SmallVec<[(Target, Places); MAX_REMEMBERED]> = SmallVec::new();
        insts.reverse();
        insts.retain(|inst| {
            match inst.op {
                Op::Check | Op::Blit => later.clear(),
                Op::Set | Op::SetField { .. } => {
                    let target = (inst.op, inst.args[0], (inst.op == Op::Set).then(|| inst.args[1]));
                    if later.iter().any(|&(other, _)| other == target) {
                        return false;
                    }
                    later.truncate(MAX_REMEMBERED - 1);
                    later.insert(0, (target, Places::written_by(inst, function)));
                }
                _ => {
                    let read = Places::read_by(inst, function, context.types);
                    later.retain(|(_, places)| !places.overlaps(read));
                }
            }
            true
        });
        insts.reverse();
        function.blocks[id].insts = insts;
    }
}
