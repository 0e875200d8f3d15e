//! Which constructors can reach each value, in the whole module.
//!
//! Values that flow together fall into one class, and so do the same fields of one class: the classes are
//! the finest types that the module could be given. An arm of a match counts only once its constructor is
//! known to be built.

use crate::edit::Definitions;
use crate::graph::Partition;
use crate::passes::numbering::Numbering;
use crate::{BlockId, Edge, FuncId, Function, Inst, Module, Op, Terminator, ValueId};
use cranelift_entity::EntityRef;
use residua_core::{Binary, Datum, DatumId, Ground, TypeId};
use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;

/// After so many looks at the waiting arms, all of them count.
const MAX_ROUNDS: usize = 24;

/// The slot of an array's elements.
pub const ELEMENT: (u32, u32) = (0, 0);

#[derive(Default)]
pub struct Class {
    pub built: BTreeSet<u32>,
    /// By tag and index.
    pub slots: BTreeMap<(u32, u32), Slot>,
    /// It keeps its type, and may hold any constructor: callers see it, or its identity matters.
    pub is_fixed: bool,
}

#[derive(Clone, Copy)]
pub struct Slot {
    pub node: u32,
    pub is_read: bool,
    pub is_written: bool,
}

/// An edge that is taken only for some constructors of `data`.
pub struct Arm {
    pub function: FuncId,
    pub block: BlockId,
    /// Its place among [`Terminator::edges`].
    pub position: usize,
    edge: Edge,
    data: u32,
    tags: Vec<i64>,
    /// Whether it is for `tags`, or for all others.
    is_among: bool,
}

pub struct Analysis {
    pub numbering: Numbering,
    pub partition: Partition,
    /// By the node that represents each.
    pub classes: Vec<Class>,
    pub types: Vec<TypeId>,
    pub data: BTreeMap<(DatumId, TypeId), u32>,
    pub is_reached: Vec<Vec<bool>>,
    /// In the end, those that are never taken.
    pub waiting: Vec<Arm>,
    pending: Vec<(FuncId, BlockId)>,
}

impl Analysis {
    pub fn of(module: &Module) -> Self {
        let numbering = Numbering::new(module);
        let mut analysis = Self {
            partition: Partition::new(numbering.count),
            classes: (0..numbering.count).map(|_| Class::default()).collect(),
            types: numbering.types(module),
            data: BTreeMap::new(),
            is_reached: module
                .functions
                .values()
                .map(|function| vec![false; function.blocks.len()])
                .collect(),
            waiting: Vec::new(),
            pending: Vec::new(),
            numbering,
        };
        let (id, entry) = (module.entry, &module.functions[module.entry]);
        entry.params().iter().for_each(|&param| analysis.fix(analysis.numbering.value(id, param)));
        analysis.fix(analysis.numbering.result(id, 0));
        analysis.reach(id, entry.entry);
        let definitions: Vec<_> = module.functions.values().map(Definitions::of).collect();
        for round in 0.. {
            while let Some((id, block)) = analysis.pending.pop() {
                analysis.block(module, &definitions[id.index()], id, block);
            }
            let (taken, waiting): (Vec<_>, _) = take(&mut analysis.waiting)
                .into_iter()
                .partition(|arm| round >= MAX_ROUNDS || analysis.is_taken(arm));
            analysis.waiting = waiting;
            if taken.is_empty() {
                break;
            }
            taken.iter().for_each(|arm| analysis.follow(module, arm.function, &arm.edge));
        }
        analysis
    }

    pub fn class(&mut self, node: u32) -> &mut Class {
        &mut self.classes[self.partition.find(node) as usize]
    }

    fn is_taken(&mut self, arm: &Arm) -> bool {
        let class = self.class(arm.data);
        let among = arm
            .tags
            .iter()
            .filter(|&&tag| u32::try_from(tag).is_ok_and(|tag| class.built.contains(&tag)))
            .count();
        class.is_fixed || if arm.is_among { among > 0 } else { among < class.built.len() }
    }

    fn reach(&mut self, function: FuncId, block: BlockId) {
        if !std::mem::replace(&mut self.is_reached[function.index()][block.index()], true) {
            self.pending.push((function, block));
        }
    }

    fn block(&mut self, module: &Module, definitions: &Definitions, id: FuncId, at: BlockId) {
        let function = &module.functions[id];
        let block = &function.blocks[at];
        let mut note = |value| {
            let node = self.numbering.value(id, value);
            if function.ty(value) == TypeId::EXN {
                self.fix(node);
            }
            function.ground(value).into_iter().for_each(|ground| self.constant(module, node, ground));
        };
        block.for_each_use(&mut note);
        block.definitions().for_each(note);
        block.insts.iter().for_each(|inst| self.inst(id, inst));
        let mut copies = Vec::new();
        self.numbering.for_each_call_copy(module, id, &block.end, |from, to| copies.push((from, to)));
        copies.into_iter().for_each(|(from, to)| self.unify(from, to));
        if let Some(callee) = block.end.callee() {
            self.reach(callee, module.functions[callee].entry);
            return block.end.for_each_successor(|next| self.reach(id, next));
        }
        let Some((data, keys, is_negated)) = matched(function, definitions, &block.end) else {
            return block.end.edges().for_each(|edge| self.follow(module, id, edge));
        };
        for (position, edge) in block.end.edges().enumerate() {
            let key = keys.get(position ^ usize::from(is_negated));
            let (data, tags) =
                (self.numbering.value(id, data), key.map_or_else(|| keys.clone(), |&key| vec![key]));
            let arm = Arm {
                function: id,
                block: at,
                position,
                edge: edge.clone(),
                data,
                tags,
                is_among: key.is_some(),
            };
            if self.is_taken(&arm) { self.follow(module, id, edge) } else { self.waiting.push(arm) }
        }
    }

    fn follow(&mut self, module: &Module, id: FuncId, edge: &Edge) {
        for (&arg, &param) in edge.args.iter().zip(&module.functions[id].blocks[edge.to].params) {
            self.unify(self.numbering.value(id, arg), self.numbering.value(id, param));
        }
        self.reach(id, edge.to);
    }

    fn inst(&mut self, id: FuncId, inst: &Inst) {
        let args: Vec<_> = inst.args.iter().map(|&arg| self.numbering.value(id, arg)).collect();
        let result = inst.result.map_or(0, |result| self.numbering.value(id, result));
        match inst.op {
            Op::Construct { tag } => {
                self.class(result).built.insert(tag);
                (0..).zip(args).for_each(|(index, arg)| _ = self.connect(result, (tag, index), arg));
            }
            Op::Field { tag, index } => self.connect(args[0], (tag, index), result).is_read = true,
            Op::SetField { tag, index } => self.connect(args[0], (tag, index), args[1]).is_written = true,
            Op::Array => args.into_iter().for_each(|arg| _ = self.connect(result, ELEMENT, arg)),
            Op::Make => _ = self.connect(result, ELEMENT, args[1]),
            Op::Get => _ = self.connect(args[0], ELEMENT, result),
            Op::Set => _ = self.connect(args[0], ELEMENT, args[2]),
            Op::Sub => self.unify(args[0], result),
            Op::Blit => self.unify(args[0], args[2]),
            Op::Select => args[1..].iter().for_each(|&arm| self.unify(arm, result)),
            Op::Same => args.into_iter().for_each(|arg| self.fix(arg)),
            _ => {}
        }
    }

    fn constant(&mut self, module: &Module, node: u32, ground: Ground) {
        let mut pending = vec![(node, ground)];
        while let Some((node, ground)) = pending.pop() {
            let ty = self.types[node as usize];
            let id = match ground {
                Ground::Ref(id) if !is_plain(ty) => id,
                Ground::Tag(tag) => {
                    self.class(node).built.insert(tag);
                    continue;
                }
                _ => continue,
            };
            if let Some(&first) = self.data.get(&(id, ty)) {
                self.unify(first, node);
                continue;
            }
            self.data.insert((id, ty), node);
            match (&module.data[id], module.types.element(ty)) {
                (Datum::Block { tag, fields }, _) => {
                    self.class(node).built.insert(*tag);
                    for ((index, &field), declared) in (0..).zip(fields).zip(module.types.fields(ty, *tag)) {
                        pending.push((self.part(node, (*tag, index), declared.ty), field));
                    }
                }
                (Datum::Array(items), Some(element)) if !is_plain(element) => {
                    items.iter().for_each(|&item| pending.push((self.part(node, ELEMENT, element), item)));
                }
                _ => {}
            }
        }
    }

    /// A new node for something in a slot.
    fn part(&mut self, whole: u32, key: (u32, u32), ty: TypeId) -> u32 {
        let node = self.partition.add();
        self.classes.push(Class { is_fixed: ty == TypeId::EXN, ..Class::default() });
        self.types.push(ty);
        self.connect(whole, key, node);
        node
    }

    fn connect(&mut self, whole: u32, key: (u32, u32), node: u32) -> &mut Slot {
        let fresh = Slot { node, is_read: false, is_written: false };
        let class = self.class(whole);
        let (old, is_fixed) = (class.slots.entry(key).or_insert(fresh).node, class.is_fixed);
        self.unify(old, node);
        if is_fixed {
            self.fix(node);
        }
        self.class(whole).slots.entry(key).or_insert(fresh)
    }

    fn fix(&mut self, node: u32) {
        let mut pending = vec![node];
        while let Some(node) = pending.pop() {
            let class = self.class(node);
            if !std::mem::replace(&mut class.is_fixed, true) {
                pending.extend(class.slots.values().map(|slot| slot.node));
            }
        }
    }

    fn unify(&mut self, a: u32, b: u32) {
        if is_plain(self.types[a as usize]) {
            return;
        }
        let mut pending = vec![(a, b)];
        while let Some((a, b)) = pending.pop() {
            let mut roots = [a, b].map(|node| self.partition.find(node));
            if roots[0] == roots[1] || is_plain(self.types[a as usize]) {
                continue;
            }
            if self.class(a).is_fixed || self.class(b).is_fixed {
                roots.into_iter().for_each(|root| self.fix(root));
            }
            roots.sort_by_key(|&root| {
                self.classes[root as usize].slots.len() + self.classes[root as usize].built.len()
            });
            let small = take(&mut self.classes[roots[0] as usize]);
            self.partition.join(roots[1], roots[0]);
            let large = &mut self.classes[roots[1] as usize];
            large.built.extend(small.built);
            for (key, slot) in small.slots {
                let kept = large.slots.entry(key).or_insert(slot);
                (kept.is_read, kept.is_written) =
                    (kept.is_read || slot.is_read, kept.is_written || slot.is_written);
                pending.push((kept.node, slot.node));
            }
        }
    }
}

/// Whether the type has nothing to specialise.
pub fn is_plain(ty: TypeId) -> bool {
    ty < TypeId::EXN
}

/// The value whose tag a terminator tests, the tags of all its edges but the last, and whether its two edges
/// are the other way round.
fn matched(
    function: &Function,
    definitions: &Definitions,
    end: &Terminator,
) -> Option<(ValueId, Vec<i64>, bool)> {
    let tagged = |value| definitions.get(value).filter(|(op, _)| *op == Op::Tag).map(|(_, [data, ..])| data);
    match end {
        Terminator::Switch { on, cases, .. } => {
            Some((tagged(*on)?, cases.iter().map(|case| case.0).collect(), false))
        }
        Terminator::Branch { test, .. } => match definitions.get(*test)? {
            (Op::Binary(op @ (Binary::Eq | Binary::Ne)), [tag, key, _]) => {
                Some((tagged(tag)?, vec![function.int(key)?], op == Binary::Ne))
            }
            _ => None,
        },
        _ => None,
    }
}
