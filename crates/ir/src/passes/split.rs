//! Takes apart data that is built, passed around and read, but never stored or changed. Its tag and fields
//! travel as separate parameters and results, and nothing is allocated.

use super::numbering::Numbering;
use crate::edit::Substitution;
use crate::graph::Partition;
use crate::{Cfg, Constant, FuncId, Function, Module, Op, Terminator, ValueId, Values};
use cranelift_entity::EntityRef;
use residua_core::{Datum, Ground, Pool, TypeId, Types};
use rustc_hash::FxHashMap;
use std::mem::take;

/// The fields of all the constructors of a type that is split.
const MAX_FIELDS: usize = 6;
/// Beyond these, a function's parameters or results are left whole.
const MAX_PARAMS: usize = 24;
const MAX_RESULTS: usize = 8;

pub fn unboxed_webs(module: &mut Module) -> bool {
    module.functions.values_mut().for_each(|function| function.separate_constants(|ty| ty > TypeId::EXN));
    let numbering = Numbering::new(module);
    let is_split = choose(module, &numbering);
    if !is_split.contains(&true) {
        return false;
    }
    let Module { types, data, functions, .. } = module;
    for (id, function) in functions.iter_mut() {
        let result = |(at, &ty)| {
            if is_split[numbering.result(id, at) as usize] {
                part_types(types, ty).collect()
            } else {
                vec![ty]
            }
        };
        function.results = function.results.iter().enumerate().flat_map(result).collect();
        let is_split = &is_split[numbering.values(id, function)];
        Splitter { types, data, function, is_split, parts: FxHashMap::default() }.run();
    }
    true
}

/// The tag, then the fields of each constructor in turn.
fn part_types(types: &Types, ty: TypeId) -> impl Iterator<Item = TypeId> {
    [TypeId::INT]
        .into_iter()
        .chain(types.constructors(ty).iter().flat_map(|c| &c.fields).map(|field| field.ty))
}

/// A web is all the values that are copied to each other. It is split as a whole, or not at all.
fn choose(module: &Module, numbering: &Numbering) -> Vec<bool> {
    let mut webs = Partition::new(numbering.count);
    numbering.for_each_copy(module, |from, to| webs.join(from, to));
    let types = numbering.types(module);
    let width = |ty| {
        module
            .types
            .constructors(ty)
            .iter()
            .take(MAX_FIELDS + 1)
            .map(|c| c.fields.len().max(1))
            .sum::<usize>()
    };
    let mut is_built = vec![false; numbering.count];
    let mut whole = Vec::new();
    for (id, function) in &module.functions {
        for inst in function.blocks.values().flat_map(|block| &block.insts) {
            let nodes = |values: &[ValueId]| {
                values.iter().map(|&value| numbering.value(id, value)).collect::<Nodes>()
            };
            match (inst.op, inst.result) {
                (Op::Construct { .. }, Some(result)) => {
                    is_built[webs.find(numbering.value(id, result)) as usize] = true
                }
                _ => whole.extend(nodes(inst.result.as_slice())),
            }
            if !matches!(inst.op, Op::Tag | Op::Field { .. }) {
                whole.extend(nodes(&inst.args));
            }
        }
    }
    let can_split =
        |node: u32| types[node as usize] != TypeId::EXN && width(types[node as usize]) <= MAX_FIELDS;
    whole.extend((0..numbering.count as u32).filter(|&node| is_built[node as usize] && !can_split(node)));
    whole.into_iter().for_each(|node| is_built[webs.find(node) as usize] = false);

    let mut limit = |id: FuncId, nodes: Nodes, most: usize| {
        let size = |&node: &u32| {
            if is_built[webs.find(node) as usize] { width(types[node as usize]) + 1 } else { 1 }
        };
        if id == module.entry || nodes.iter().map(size).sum::<usize>() > most {
            nodes.into_iter().for_each(|node| is_built[webs.find(node) as usize] = false);
        }
    };
    for (id, function) in &module.functions {
        limit(id, function.params().iter().map(|&param| numbering.value(id, param)).collect(), MAX_PARAMS);
        limit(id, (0..function.results.len()).map(|at| numbering.result(id, at)).collect(), MAX_RESULTS);
    }
    (0..numbering.count as u32).map(|node| is_built[webs.find(node) as usize]).collect()
}

type Nodes = smallvec::SmallVec<[u32; 4]>;

struct Splitter<'a> {
    types: &'a Types,
    data: &'a Pool,
    function: &'a mut Function,
    is_split: &'a [bool],
    parts: FxHashMap<ValueId, Values>,
}

impl Splitter<'_> {
    fn run(mut self) {
        let cfg = Cfg::new(self.function);
        let mut substitution = Substitution::default();
        for &id in cfg.order() {
            let mut block = take(&mut self.function.blocks[id]);
            block.params = self.spread(&block.params);
            block.insts.retain(|inst| {
                let Some(result) = inst.result else { return true };
                let position = match inst.op {
                    Op::Construct { tag } if self.is_split[result.index()] => {
                        let parts = self.assemble(self.function.ty(result), tag, &inst.args);
                        self.parts.insert(result, parts);
                        return false;
                    }
                    Op::Tag if self.is_split[inst.args[0].index()] => 0,
                    Op::Field { tag, index } if self.is_split[inst.args[0].index()] => {
                        self.start(self.function.ty(inst.args[0]), tag) + index as usize
                    }
                    _ => return true,
                };
                let part = self.spread(&inst.args)[position];
                substitution.replace(self.function, result, part);
                false
            });
            block.end.edges_mut().for_each(|edge| edge.args = self.spread(&edge.args));
            if let Terminator::Call { args, .. }
            | Terminator::TailCall { args, .. }
            | Terminator::Return(args) = &mut block.end
            {
                *args = self.spread(args);
            }
            self.function.blocks[id] = block;
        }
        substitution.apply(self.function, cfg.order());
    }

    /// Where the fields of a constructor start among the parts.
    fn start(&self, ty: TypeId, tag: u32) -> usize {
        1 + (0..tag).map(|tag| self.types.fields(ty, tag).len()).sum::<usize>()
    }

    fn assemble(&mut self, ty: TypeId, tag: u32, fields: &[ValueId]) -> Values {
        let mut parts: Values =
            part_types(self.types, ty).map(|ty| self.function.new_constant(ty, Constant::Unused)).collect();
        parts[0] = self.function.new_int(TypeId::INT, tag.into());
        parts[self.start(ty, tag)..][..fields.len()].copy_from_slice(fields);
        parts
    }

    /// The values, with each that is split replaced by its parts.
    fn spread(&mut self, values: &[ValueId]) -> Values {
        let mut spread = Values::new();
        for &value in values {
            if !self.is_split[value.index()] {
                spread.push(value);
                continue;
            }
            if !self.parts.contains_key(&value) {
                let parts = self.new_parts(value);
                self.parts.insert(value, parts);
            }
            spread.extend_from_slice(&self.parts[&value]);
        }
        spread
    }

    /// Of a parameter or a constant.
    fn new_parts(&mut self, value: ValueId) -> Values {
        let (ty, types) = (self.function.ty(value), self.types);
        match self.function.values[value].constant {
            None => part_types(types, ty).map(|ty| self.function.new_value(ty)).collect(),
            Some(Constant::Ground(Ground::Tag(tag))) => self.assemble(ty, tag, &[]),
            Some(Constant::Ground(Ground::Ref(id))) if let Datum::Block { tag, fields } = &self.data[id] => {
                let typed = fields.iter().zip(types.fields(ty, *tag));
                let fields: Values = typed
                    .map(|(&ground, field)| self.function.new_constant(field.ty, Constant::Ground(ground)))
                    .collect();
                self.assemble(ty, *tag, &fields)
            }
            Some(_) => {
                part_types(types, ty).map(|ty| self.function.new_constant(ty, Constant::Unused)).collect()
            }
        }
    }
}
