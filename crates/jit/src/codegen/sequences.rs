//! Arrays, strings and bytes.

use super::control::Destination;
use super::lower::{Invariant, Lowering, machine_type};
use super::selection::{Position, WideLoad};
use crate::layout::{WORD, sequence};
use crate::runtime::helpers;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{F64, I8, I32, I64};
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, Value};
use residua_core::{Datum, Ground, TypeId};
use residua_ir::ValueId;

/// Up to this many words, filling a new sequence or comparing with a known text needs no helper.
const MAX_INLINE_WORDS: usize = 8;

fn unaligned() -> MemFlagsData {
    MemFlagsData::new().with_notrap()
}

fn integer_of(bytes: usize) -> ir::Type {
    ir::Type::int_with_byte_size(bytes as u16).unwrap_or(I64)
}

impl<'a> Lowering<'a> {
    fn datum(&self, id: ValueId) -> Option<&'a Datum> {
        match self.function.ground(id)? {
            Ground::Ref(datum) => Some(&self.facts.module.data[datum]),
            _ => None,
        }
    }

    fn width(&self, sequence: ValueId) -> usize {
        self.facts.layouts.width(self.function.ty(sequence))
    }

    fn may_be_borrowed(&self, sequence: ValueId) -> bool {
        !self.function.is_constant(sequence) && self.facts.borrowed.contains(&self.function.ty(sequence))
    }

    pub fn length(&mut self, sequence: ValueId) -> Value {
        match self.datum(sequence) {
            Some(Datum::Text(text)) => self.int(text.len() as i64),
            Some(Datum::Array(elements)) => self.int(elements.len() as i64),
            _ if self.function.is_constant(sequence) => self.int(0),
            _ => self.invariant(Invariant::Header(sequence, sequence::LENGTH)),
        }
    }

    /// An element's address, as a register and a displacement.
    fn address(&mut self, sequence: ValueId, position: Position) -> (Value, i32) {
        let (mut address, start) = if self.may_be_borrowed(sequence) {
            (self.invariant(Invariant::Header(sequence, sequence::ELEMENTS)), 0)
        } else {
            (self.value(sequence), sequence::HEADER as i32)
        };
        let width = self.width(sequence);
        if let Some(base) = position.base {
            let base = self.value(base);
            let scaled = self.multiply_by(base, width as i64);
            address = self.ins().iadd(address, scaled);
        }
        (address, start + position.offset * width as i32)
    }

    fn address_of(&mut self, sequence: ValueId, index: Option<ValueId>) -> Value {
        let (address, displacement) = self.address(sequence, Position { base: index, offset: 0 });
        self.ins().iadd_imm_s(address, i64::from(displacement))
    }

    pub fn get(&mut self, sequence: ValueId, index: ValueId, ty: TypeId) -> Value {
        let (address, displacement) = self.address(sequence, self.selection.position(index));
        match self.width(sequence) {
            1 => self.ins().uload8(I64, unaligned(), address, displacement),
            _ => self.ins().load(machine_type(ty), MemFlagsData::trusted(), address, displacement),
        }
    }

    pub fn set(&mut self, sequence: ValueId, index: ValueId, value: ValueId) {
        let (address, displacement) = self.address(sequence, self.selection.position(index));
        self.store_element(self.width(sequence), value, address, displacement);
    }

    fn store_element(&mut self, width: usize, id: ValueId, address: Value, displacement: i32) {
        let value = match (width, self.function.int(id)) {
            (1, Some(byte)) => self.ins().iconst(I8, byte),
            (1, None) => {
                let value = self.value(self.selection.low_byte(id));
                self.ins().ireduce(I8, value)
            }
            _ => self.stored_value(id),
        };
        self.ins().store(MemFlagsData::trusted(), value, address, displacement);
    }

    pub fn wide_load(&mut self, id: ValueId, load: &WideLoad) -> Value {
        let (address, displacement) = self.address(load.text, load.position);
        let mut word = match load.bytes {
            2 => self.ins().uload16(I32, unaligned(), address, displacement),
            bytes => self.ins().load(integer_of(bytes), unaligned(), address, displacement),
        };
        if load.big_endian {
            if load.bytes < WORD && load.shift == 0 {
                self.unswapped.insert(id, word);
            }
            word = self.ins().bswap(word);
            if load.bytes == 2 {
                word = self.ins().ushr_imm_u(word, 16);
            }
        }
        if load.bytes < WORD {
            word = self.ins().uextend(I64, word);
        }
        self.multiply_by(word, 1 << load.shift)
    }

    /// Returns the address of the elements.
    fn write_header(&mut self, object: Value, length: Value) -> Value {
        let elements = self.ins().iadd_imm_u(object, sequence::HEADER as i64);
        self.store(length, object, sequence::LENGTH);
        self.store(elements, object, sequence::ELEMENTS);
        elements
    }

    /// The object, the address of its elements, and the bytes that they take with padding.
    fn new_sequence(&mut self, length: Value, width: usize) -> (Value, Value, Value) {
        let most = self.ins().iconst(I64, sequence::MAX_LENGTH as i64);
        let clamped = self.ins().umin(length, most);
        let mut bytes = self.multiply_by(clamped, width as i64);
        if width < WORD {
            let padded = self.ins().iadd_imm_u(bytes, WORD as i64 - 1);
            bytes = self.ins().band_imm_s(padded, -(WORD as i64));
        }
        let size = self.ins().iadd_imm_u(bytes, sequence::HEADER as i64);
        let object = self.allocate(size);
        (object, self.write_header(object, length), bytes)
    }

    pub fn array(&mut self, ty: TypeId, elements: &[ValueId]) -> Value {
        let (object, length) = (self.allocate_fixed(), self.int(elements.len() as i64));
        self.write_header(object, length);
        let width = self.facts.layouts.width(ty);
        for (index, &element) in elements.iter().enumerate() {
            self.store_element(width, element, object, (sequence::HEADER + index * width) as i32);
        }
        object
    }

    pub fn make(&mut self, ty: TypeId, length: ValueId, element: ValueId) -> Value {
        let width = self.facts.layouts.width(ty);
        let mut word = self.stored_value(element);
        if width == 1 {
            word = self.multiply_by(word, 0x0101_0101_0101_0101);
        } else if self.cursor.func.dfg.value_type(word) == F64 {
            word = self.ins().bitcast(I64, MemFlagsData::new(), word);
        }
        let known_size = self.function.int(length).map(|length| sequence::size(length as usize, width));
        let length = self.value(length);
        if let Some(size) = known_size.filter(|&size| size <= sequence::HEADER + MAX_INLINE_WORDS * WORD) {
            let bytes = self.int(size as i64);
            let object = self.allocate(bytes);
            self.write_header(object, length);
            (sequence::HEADER..size).step_by(WORD).for_each(|offset| self.store(word, object, offset));
            return object;
        }
        let ((object, elements, bytes), machine) = (self.new_sequence(length, width), self.machine());
        self.call_helper(helpers::fill as _, &[machine, elements, bytes, word]);
        object
    }

    fn copy(&mut self, target: Value, source: ValueId, start: Option<ValueId>, length: Value) {
        let bytes = self.multiply_by(length, self.width(source) as i64);
        let (source, machine) = (self.address_of(source, start), self.machine());
        self.call_helper(helpers::copy as _, &[machine, target, source, bytes]);
    }

    pub fn sub(&mut self, source: ValueId, start: ValueId, length: ValueId) -> Value {
        let length = self.value(length);
        let (object, elements, _) = self.new_sequence(length, self.width(source));
        self.copy(elements, source, Some(start), length);
        object
    }

    pub fn blit(&mut self, args: &[ValueId]) {
        let (target, length) = (self.address_of(args[2], Some(args[3])), self.value(args[4]));
        self.copy(target, args[0], Some(args[1]), length);
    }

    pub fn concat(&mut self, left: ValueId, right: ValueId) -> Value {
        let (m, n) = (self.length(left), self.length(right));
        let length = self.ins().iadd(m, n);
        let (object, elements, _) = self.new_sequence(length, 1);
        self.copy(elements, left, None, m);
        let rest = self.ins().iadd(elements, m);
        self.copy(rest, right, None, n);
        object
    }

    pub fn text_compare(&mut self, left: ValueId, right: ValueId) -> Value {
        let args = [self.machine(), self.value(left), self.value(right)];
        self.compute_with(helpers::compare_text as _, &args, I64)
    }

    pub fn text_equal(&mut self, left: ValueId, right: ValueId) -> Value {
        let (left, right) = if self.function.is_constant(left) { (right, left) } else { (left, right) };
        // Operands are fetched before the first branch, as they may be reused after the last.
        let start = Position { base: None, offset: 0 };
        let (m, n, ours) = (self.length(left), self.length(right), self.address(left, start));
        self.value(left);
        self.value(right);
        let (alike, (done, difference)) = (self.new_block(false), self.new_join(I64));
        let (lengths_differ, one) = (self.ins().icmp(IntCC::NotEqual, m, n), self.int(1));
        self.branch(lengths_differ, &Destination::with(done, one), &alike.into());
        self.go_to(alike);
        let found = match self.datum(right) {
            Some(Datum::Text(text)) if text.len() <= MAX_INLINE_WORDS * WORD => {
                self.difference_from(ours, text)
            }
            _ if self.may_be_borrowed(left) || self.may_be_borrowed(right) => self.text_compare(left, right),
            _ => {
                let (short, long) = (self.new_block(false), self.new_block(false));
                let is_long = self.ins().icmp_imm_u(IntCC::UnsignedGreaterThanOrEqual, m, WORD as i64);
                self.branch(is_long, &long.into(), &short.into());
                self.go_to(long);
                let order = self.text_compare(left, right);
                self.jump(&Destination::with(done, order));
                self.go_to(short);
                let theirs = self.address(right, start);
                self.difference_within_word(ours, theirs, m)
            }
        };
        self.jump(&Destination::with(done, found));
        self.go_to(done);
        let equal = self.ins().icmp_imm_u(IntCC::Equal, difference, 0);
        self.ins().uextend(I64, equal)
    }

    /// Zero if the bytes at `address` are `text`. The last piece may overlap the one before.
    fn difference_from(&mut self, (address, displacement): (Value, i32), text: &[u8]) -> Value {
        let piece = WORD.min(1 << text.len().max(1).ilog2());
        let mut difference = None;
        for at in (0..text.len()).step_by(piece).map(|at| at.min(text.len() - piece)) {
            let mut ours = self.ins().load(integer_of(piece), unaligned(), address, displacement + at as i32);
            if piece < WORD {
                ours = self.ins().uextend(I64, ours);
            }
            let theirs =
                self.int(text[at..at + piece].iter().rfold(0, |word, &byte| word << 8 | i64::from(byte)));
            let differs = self.ins().bxor(ours, theirs);
            difference = Some(difference.map_or(differs, |before| self.ins().bor(before, differs)));
        }
        difference.unwrap_or_else(|| self.int(0))
    }

    fn difference_within_word(&mut self, ours: (Value, i32), theirs: (Value, i32), length: Value) -> Value {
        let x = self.ins().load(I64, unaligned(), ours.0, ours.1);
        let y = self.ins().load(I64, unaligned(), theirs.0, theirs.1);
        let (differs, one, bits) = (self.ins().bxor(x, y), self.int(1), self.multiply_by(length, 8));
        let (end, one) = (self.ins().ishl(one, bits), self.int(1));
        let mask = self.ins().isub(end, one);
        self.ins().band(differs, mask)
    }

    pub fn float_to_string(&mut self, number: ValueId) -> Value {
        let size = self.int(sequence::size(helpers::FLOAT_TEXT_BYTES, 1) as i64);
        let object = self.allocate(size);
        let args = [self.ins().iadd_imm_u(object, sequence::HEADER as i64), self.value(number)];
        let length = self.compute_with(helpers::write_float as _, &args, I64);
        self.write_header(object, length);
        object
    }

    /// The number in `text` if `ty` is `float`, or else whether there is one.
    pub fn read_float(&mut self, text: ValueId, ty: TypeId) -> Value {
        let helper = if ty == TypeId::FLOAT { helpers::read_float as _ } else { helpers::is_float_text as _ };
        let args = [self.machine(), self.value(text)];
        self.compute_with(helper, &args, machine_type(ty))
    }
}
