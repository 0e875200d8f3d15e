//! Type specialisation. Arms for constructors that cannot arrive are dropped. Values that never meet get
//! types of their own, without a tag if only one constructor is built, without the fields that nothing reads
//! or that say nothing, and without a box if one field is left.

mod flow;
mod layout;

use crate::edit::Substitution;
use crate::{Block, Cfg, Constant, Edge, FuncId, Function, Inst, Module, Op, ValueId};
use cranelift_entity::EntityRef;
use flow::{Analysis, is_plain};
use layout::{Form, Layouts};
use residua_core::{Ground, TypeId};
use rustc_hash::FxHashSet;
use std::mem::take;

pub fn specialize(module: &mut Module) -> bool {
    module.functions.values_mut().for_each(|function| function.separate_constants(|ty| !is_plain(ty)));
    let mut analysis = Analysis::of(module);
    let is_pruned = !analysis.waiting.is_empty();
    prune(module, &analysis);
    let mut layouts = Layouts::new(&mut analysis, &mut module.types);
    let is_retyped = layouts.changes_anything();
    if is_retyped {
        layouts.convert_data(&mut module.data);
        module.functions.iter_mut().for_each(|(id, function)| retype(id, function, &mut layouts));
    }
    if is_pruned {
        super::renumber::functions(module);
    }
    is_pruned || is_retyped
}

fn prune(module: &mut Module, analysis: &Analysis) {
    let impossible: FxHashSet<_> =
        analysis.waiting.iter().map(|arm| (arm.function, arm.block, arm.position)).collect();
    for (id, function) in module.functions.iter_mut() {
        let nowhere = function.blocks.push(Block::default());
        for ((at, block), &is_reached) in function.blocks.iter_mut().zip(&analysis.is_reached[id.index()]) {
            if !is_reached {
                *block = Block { params: take(&mut block.params), ..Block::default() };
            }
            for (_, edge) in block
                .end
                .edges_mut()
                .enumerate()
                .filter(|&(position, _)| impossible.contains(&(id, at, position)))
            {
                *edge = Edge::to(nowhere);
            }
        }
    }
}

fn retype(id: FuncId, function: &mut Function, layouts: &mut Layouts) {
    for (value, definition) in function.values.iter_mut().filter(|(_, definition)| !is_plain(definition.ty)) {
        let node = layouts.analysis.numbering.value(id, value);
        definition.ty = layouts.of(node).1;
        if let Some(Constant::Ground(ground)) = &mut definition.constant {
            *ground = layouts.ground(node, *ground);
        }
    }
    for (at, ty) in function.results.iter_mut().enumerate() {
        *ty = layouts.of(layouts.analysis.numbering.result(id, at)).1;
    }
    let cfg = Cfg::new(function);
    let mut rewriter = Rewriter { id, function, layouts, substitution: Substitution::default() };
    for &block in cfg.order() {
        let mut insts = take(&mut rewriter.function.blocks[block].insts);
        insts.retain_mut(|inst| rewriter.keeps(inst));
        rewriter.function.blocks[block].insts = insts;
    }
    rewriter.substitution.apply(function, cfg.order());
}

struct Rewriter<'a, 'b> {
    id: FuncId,
    function: &'a mut Function,
    layouts: &'a mut Layouts<'b>,
    substitution: Substitution,
}

impl Rewriter<'_, '_> {
    /// Adapts an instruction to the new types, or else replaces its result.
    fn keeps(&mut self, inst: &mut Inst) -> bool {
        let data = match (inst.op, inst.result) {
            (Op::Construct { .. }, Some(result)) => result,
            (Op::Tag | Op::Field { .. } | Op::SetField { .. }, _) => inst.args[0],
            _ => return true,
        };
        let node = self.layouts.analysis.numbering.value(self.id, data);
        let (form, root) = (self.layouts.of(node).0, self.layouts.analysis.partition.find(node));
        let new_tag = |tag| if form == Form::Sum { tag } else { 0 };
        let constant = match &mut inst.op {
            _ if form == Form::Same => return true,
            Op::Construct { tag } => {
                inst.args = self.layouts.kept(root, *tag).map(|index| inst.args[index as usize]).collect();
                *tag = new_tag(*tag);
                match form {
                    Form::Void => Constant::Ground(Ground::UNIT),
                    Form::Unboxed => return self.replace(inst, inst.args[0]),
                    _ if inst.args.is_empty() => Constant::Ground(Ground::Tag(*tag)),
                    _ => return true,
                }
            }
            Op::Field { tag, index } | Op::SetField { tag, index } => {
                let position = self.layouts.kept(root, *tag).position(|kept| kept == *index);
                match position {
                    Some(_) if form == Form::Unboxed => return self.replace(inst, data),
                    Some(position) => {
                        (*tag, *index) = (new_tag(*tag), position as u32);
                        return true;
                    }
                    None if inst.result.is_some_and(|result| self.function.ty(result) == TypeId::UNIT) => {
                        Constant::Ground(Ground::UNIT)
                    }
                    // Its constructor is never built, so this never runs.
                    None => Constant::Unused,
                }
            }
            _ if form == Form::Sum => return true,
            _ => Constant::Ground(Ground::Int(
                self.layouts.analysis.class(root).built.first().map_or(0, |&tag| tag.into()),
            )),
        };
        inst.result.into_iter().for_each(|result| self.function.values[result].constant = Some(constant));
        false
    }

    fn replace(&mut self, inst: &Inst, by: ValueId) -> bool {
        inst.result.into_iter().for_each(|result| self.substitution.replace(self.function, result, by));
        false
    }
}
