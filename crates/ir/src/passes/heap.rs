//! Which loads a store can affect. Objects of different types never overlap, nor do different fields.

use crate::{Block, Constant, Function, Inst, Module, Op, Terminator};
use residua_core::{TypeId, Types};
use rustc_hash::FxHashSet;

/// A set of fields and sequence types. Several share a bit, which only loses precision.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Places(u64);

impl Places {
    fn one(ty: TypeId, tag: u32, index: u32) -> Self {
        Self(1 << (ty.as_u32().wrapping_mul(7).wrapping_add(tag.wrapping_mul(19)).wrapping_add(index) % 64))
    }

    /// The mutable places that an instruction's result depends on.
    pub fn read_by(inst: &Inst, function: &Function, types: &Types) -> Self {
        let Some(ty) = inst.args.first().map(|&arg| function.ty(arg)) else { return Self::default() };
        match inst.op {
            Op::Field { tag, index } if types.fields(ty, tag)[index as usize].mutable => {
                Self::one(ty, tag, index)
            }
            Op::Get | Op::Sub | Op::TextEqual | Op::TextCompare if ty != TypeId::STRING => {
                Self::one(ty, 0, 0)
            }
            _ => Self::default(),
        }
    }

    pub fn written_by(inst: &Inst, function: &Function) -> Self {
        match inst.op {
            Op::SetField { tag, index } => Self::one(function.ty(inst.args[0]), tag, index),
            Op::Set => Self::one(function.ty(inst.args[0]), 0, 0),
            Op::Blit => Self::one(function.ty(inst.args[2]), 0, 0),
            _ => Self::default(),
        }
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// Facts about a whole module that no pass over one function makes false.
#[derive(Default)]
pub struct Heap {
    /// What any instruction writes, and so what a call may write.
    pub written: Places,
    /// Whether some call handles exceptions. If none does, nobody sees the stores made before one.
    pub has_handlers: bool,
    unused: FxHashSet<TypeId>,
}

impl Heap {
    pub fn of(module: &Module) -> Self {
        let mut heap = Self::default();
        for function in module.functions.values() {
            for block in function.blocks.values() {
                heap.has_handlers |= matches!(block.end, Terminator::Call { raised: Some(_), .. });
                heap.written = heap.written.union(stores(block, function));
            }
            let unused = function.values.values().filter(|value| value.constant == Some(Constant::Unused));
            heap.unused.extend(unused.map(|value| value.ty));
        }
        heap
    }

    /// What a block may write, through its call too.
    pub fn written_in(&self, block: &Block, function: &Function) -> Places {
        if matches!(block.end, Terminator::Call { .. }) { self.written } else { stores(block, function) }
    }

    /// Whether a value of this type may point to nothing.
    pub fn may_be_unused(&self, ty: TypeId) -> bool {
        self.unused.contains(&ty)
    }
}

fn stores(block: &Block, function: &Function) -> Places {
    block
        .insts
        .iter()
        .fold(Places::default(), |places, inst| places.union(Places::written_by(inst, function)))
}
