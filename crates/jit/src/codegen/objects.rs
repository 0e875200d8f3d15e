//! Allocation, and the tags and fields of data.

use super::control::Destination;
use super::lower::{Lowering, machine_type};
use crate::layout::{Layout, WORD, sequence};
use crate::runtime::{offset, switch};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{InstBuilder, Value};
use residua_core::TypeId;
use residua_ir::{Constant, Inst, Op, ValueId};

/// Objects made one after another share an allocation of up to this many bytes.
const MAX_SHARED: usize = 256;

/// The part of a shared allocation that is yet to be used. No collection comes before it is.
#[derive(Clone, Copy)]
pub struct Reserved {
    start: Value,
    used: usize,
    size: usize,
}

impl Lowering<'_> {
    /// Bumps the heap's cursor by `size`, a whole number of words.
    pub fn allocate(&mut self, size: Value) -> Value {
        self.prepare_roots_for_allocation();
        let (slow, (next, object)) = (self.new_block(true), self.new_join(I64));
        let machine = self.machine();
        let start = self.load(I64, machine, offset::HEAP_CURSOR);
        let end = self.ins().iadd(start, size);
        self.store(end, machine, offset::HEAP_CURSOR);
        let limit = self.load(I64, machine, offset::HEAP_LIMIT);
        let is_over = self.ins().icmp(IntCC::UnsignedGreaterThan, end, limit);
        self.branch(is_over, &slow.into(), &Destination::with(next, start));

        self.go_to(slow);
        let machine = self.machine();
        self.store(size, machine, offset::ALLOCATION);
        let roots = self.store_roots_on_slow_path();
        let call = self.call_slow_path(switch::allocate);
        self.attach_roots(call, roots);
        let start = self.load(I64, machine, offset::ALLOCATION);
        self.jump(&Destination::with(next, start));
        self.go_to(next);
        object
    }

    fn fixed_size(&self, inst: &Inst) -> Option<usize> {
        let (layouts, ty) = (&self.facts.layouts, self.function.ty(inst.result?));
        match inst.op {
            Op::Construct { .. } => Some(layouts.fields_offset(ty) + inst.args.len() * WORD),
            Op::Array => Some(sequence::size(inst.args.len(), layouts.width(ty))),
            _ => None,
        }
    }

    /// Room for the current instruction's object, which has a fixed size.
    pub fn allocate_fixed(&mut self) -> Value {
        let ahead = &self.function.blocks[self.block].insts[self.index..];
        let own = self.fixed_size(&ahead[0]).unwrap_or_default();
        let Reserved { start, used, size } = self.reserved.take().unwrap_or_else(|| {
            let mut size = own;
            for inst in ahead[1..].iter().filter(|inst| inst.op.allocates()) {
                match self.fixed_size(inst) {
                    Some(more) if size + more <= MAX_SHARED => size += more,
                    _ => break,
                }
            }
            let bytes = self.int(size as i64);
            Reserved { start: self.allocate(bytes), used: 0, size }
        });
        self.reserved = (used + own < size).then_some(Reserved { start, used: used + own, size });
        if used == 0 { start } else { self.ins().iadd_imm_u(start, used as i64) }
    }

    pub fn construct(&mut self, ty: TypeId, tag: u32, fields: &[ValueId]) -> Value {
        let object = self.allocate_fixed();
        let first = self.facts.layouts.fields_offset(ty);
        if first > 0 {
            let tag = self.int(tag.into());
            self.store(tag, object, 0);
        }
        for (index, &field) in fields.iter().enumerate() {
            let residua_ir::Value { ty, constant, .. } = self.function.values[field];
            if constant == Some(Constant::Unused) && matches!(ty, TypeId::INT | TypeId::FLOAT) {
                continue;
            }
            let value = self.stored_value(field);
            self.store(value, object, first + index * WORD);
        }
        object
    }

    pub fn tag(&mut self, data: ValueId) -> Value {
        let value = self.value(data);
        match self.facts.layouts[self.function.ty(data)] {
            Layout::Tagged(_) => self.load(I64, value, 0),
            Layout::Untagged { constructors: 1, .. } => self.int(0),
            Layout::Untagged { tag, constructors, .. } => {
                let tag = self.int(tag.into());
                let is_object =
                    self.ins().icmp_imm_u(IntCC::UnsignedGreaterThanOrEqual, value, i64::from(constructors));
                self.ins().select(is_object, tag, value)
            }
            Layout::Immediate | Layout::Sequence { .. } => value,
        }
    }

    pub fn field(&mut self, data: ValueId, index: u32, ty: TypeId) -> Value {
        let object = self.value(data);
        self.load(machine_type(ty), object, self.field_offset(data, index))
    }

    pub fn set_field(&mut self, data: ValueId, index: u32, value: ValueId) {
        let (object, value) = (self.value(data), self.stored_value(value));
        self.store(value, object, self.field_offset(data, index));
    }

    fn field_offset(&self, data: ValueId, index: u32) -> usize {
        self.facts.layouts.fields_offset(self.function.ty(data)) + index as usize * WORD
    }

    pub fn same(&mut self, left: ValueId, right: ValueId) -> Value {
        let (x, y) = (self.value(left), self.value(right));
        let mut same = self.ins().icmp(IntCC::Equal, x, y);
        if matches!(self.facts.module.types[self.function.ty(left)], residua_core::Type::Array(_)) {
            let (m, n) = (self.length(left), self.length(right));
            let lengths = self.ins().bor(m, n);
            let are_empty = self.ins().icmp_imm_u(IntCC::Equal, lengths, 0);
            same = self.ins().bor(same, are_empty);
        }
        self.ins().uextend(I64, same)
    }
}
