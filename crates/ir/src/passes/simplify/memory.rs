//! Value numbering, with loads. Memory has versions, each made from an earlier one by a store; a load looks
//! back past the stores that cannot affect it.

use super::Simplifier;
use crate::edit::Expression;
use crate::passes::Context;
use crate::passes::heap::Places;
use crate::{Function, Inst, Op, ValueId};
use residua_core::{Binary, TypeId};

const MAX_STORES_SKIPPED: usize = 16;
const MAX_ELEMENTS_REMEMBERED: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Version(u32);

impl Version {
    /// For what does not depend on memory.
    pub const ANY: Self = Self(0);
}

#[derive(Clone, Copy)]
struct Store {
    before: Version,
    places: Places,
    /// The index written, as a base and an offset.
    index: Option<(Option<ValueId>, i64)>,
}

pub struct Memory {
    pub current: Version,
    /// What made each version, where that is known.
    stores: Vec<Option<Store>>,
    /// Everything that the function or its callees write.
    written: Places,
}

impl Memory {
    pub fn new(function: &Function, context: Context) -> Self {
        let mut written = Places::default();
        if context.heap.written != written {
            for block in function.blocks.values() {
                written = written.union(context.heap.written_in(block, function));
            }
        }
        Self { current: Version(1), stores: vec![None, None], written }
    }

    pub fn unknown(&mut self) -> Version {
        self.push(None)
    }

    pub fn write_anywhere(&mut self, places: Places) {
        self.current = self.push(Some(Store { before: self.current, places, index: None }));
    }

    fn push(&mut self, store: Option<Store>) -> Version {
        self.stores.push(store);
        Version(self.stores.len() as u32 - 1)
    }
}

impl Simplifier<'_> {
    /// An earlier value equal to the instruction's. Failing that, `result` becomes available.
    pub(super) fn reuse(&mut self, inst: &Inst, result: ValueId) -> Option<ValueId> {
        if inst.op.allocates() {
            self.describe_new_object(inst, result);
            return None;
        }
        let expression = Expression::new(inst.op, &inst.args);
        let mut found = None;
        self.versions_read_by(inst, |simplifier, version| {
            found = simplifier.lookup(expression, version);
            found.is_none()
        });
        if found.is_none() {
            self.available.insert((expression, self.version_read_by(inst)), result, self.block);
        }
        found
    }

    pub(super) fn store(&mut self, inst: &Inst) {
        let places = Places::written_by(inst, self.function);
        let index = (inst.op == Op::Set).then(|| self.as_offset(inst.args[1]));
        self.memory.current = self.memory.push(Some(Store { before: self.memory.current, places, index }));
        match (inst.op, &inst.args[..]) {
            (Op::SetField { tag, index }, &[data, value]) => {
                self.would_give(Op::Field { tag, index }, &[data], value)
            }
            (Op::Set, &[sequence, index, value]) => self.would_give(Op::Get, &[sequence, index], value),
            _ => {}
        }
    }

    fn describe_new_object(&mut self, inst: &Inst, object: ValueId) {
        match inst.op {
            Op::Construct { tag } => {
                for (index, &value) in (0..).zip(&inst.args) {
                    self.would_give(Op::Field { tag, index }, &[object], value);
                }
            }
            Op::Array => {
                let length = self.int(TypeId::INT, inst.args.len() as i64);
                self.would_give(Op::Length, &[object], length);
                for (index, &value) in (0..).zip(&inst.args).take(MAX_ELEMENTS_REMEMBERED) {
                    let index = self.int(TypeId::INT, index);
                    self.would_give(Op::Get, &[object, index], value);
                }
            }
            Op::Make => self.would_give(Op::Length, &[object], inst.args[0]),
            Op::Sub => self.would_give(Op::Length, &[object], inst.args[2]),
            _ => {}
        }
    }

    fn would_give(&mut self, op: Op, args: &[ValueId], value: ValueId) {
        let version = self.version_read_by(&Inst::new(None, op, args));
        self.available.insert((Expression::new(op, args), version), value, self.block);
    }

    fn version_read_by(&self, inst: &Inst) -> Version {
        let places = Places::read_by(inst, self.function, self.context.types);
        if places.overlaps(self.memory.written) { self.memory.current } else { Version::ANY }
    }

    /// Visits the versions in which `inst` gives what it gives now, latest first, while `visit` says so.
    fn versions_read_by(&self, inst: &Inst, mut visit: impl FnMut(&Self, Version) -> bool) {
        let mut version = self.version_read_by(inst);
        for _ in 0..MAX_STORES_SKIPPED {
            let (true, Some(store)) = (visit(self, version), self.memory.stores[version.0 as usize]) else {
                return;
            };
            let is_elsewhere = inst.op == Op::Get
                && store.index.is_some_and(|(written, written_offset)| {
                    let (base, offset) = self.as_offset(inst.args[1]);
                    base == written && offset != written_offset
                });
            if !is_elsewhere
                && store.places.overlaps(Places::read_by(inst, self.function, self.context.types))
            {
                return;
            }
            version = store.before;
        }
    }

    fn as_offset(&self, value: ValueId) -> (Option<ValueId>, i64) {
        match (self.function.int(value), self.with_constant(Binary::Add, value)) {
            (Some(number), _) => (None, number),
            (_, Some((base, offset))) => (Some(base), offset),
            _ => (Some(value), 0),
        }
    }
}
