//! Primitives on arrays, strings and bytes.

use crate::attempt::Specializer;
use crate::machine::{Outcome, Stop};
use crate::store::{Cells, Initial};
use crate::value::{Birth, Head, Node, Value, Values};
use residua_core::prim::{is_text, text_compare};
use residua_core::{Binary, DataKind, Fault, Prim, Type, TypeId, float_text};
use residua_ir::{Op, ValueId};

/// Longer sequences are made at run time.
const MAX_STATIC_LENGTH: i64 = 1 << 22;
/// A read at an unknown index selects among this many unknown elements rather than build the array.
const MAX_SELECTED: u32 = 8;
/// And it switches among this many closures or instructions, rather than interpret one at run time.
const MAX_SWITCHED: u32 = 256;
const MAX_DISPATCHED: u32 = 8192;
/// Memory with fewer cells that are known, and not zero, holds no program.
const MIN_CODE: usize = 8;

impl<'a> Specializer<'a> {
    pub fn sequence_prim(
        &mut self,
        prim: Prim,
        operands: &[Value<'a>],
        ty: TypeId,
    ) -> Outcome<'a, Value<'a>> {
        match (prim, operands) {
            (Prim::Length, &[of]) => self.shape_of(of).map(|of| self.length(of)),
            (Prim::Get, &[of, index]) => self.shape_of(of).and_then(|of| self.get(of, index, ty)),
            (Prim::Set, &[of, index, value]) => self.shape_of(of).and_then(|of| self.set(of, index, value)),
            (Prim::Make, &[length, fill]) => self.make(length, fill, ty),
            (Prim::Sub, &[of, start, count]) => {
                self.shape_of(of).and_then(|of| self.sub(of, start, count, ty))
            }
            (Prim::Blit, &[source, from, target, to, count]) => {
                let (source, target) = (self.shape_of(source)?, self.shape_of(target)?);
                self.blit(source, from, target, to, count).map(|()| Value::UNIT)
            }
            (Prim::Concat, &[left, right]) => Ok(self.concat(left, right)),
            (Prim::TextEqual | Prim::TextCompare, &[left, right]) => {
                self.compare_texts(prim, left, right, ty)
            }
            (Prim::Same, &[left, right]) => self.same(left, right),
            (Prim::FloatToString, &[Value::Float(bits)]) => {
                Ok(self.new_string(float_text::float_to_string(f64::from_bits(bits)).as_bytes()))
            }
            (Prim::FloatToString, _) => Ok(self.residual(Op::FloatToString, operands, ty)),
            (Prim::FloatOfString, &[Value::Text(text)]) if self.can_afford(8 * text.bytes.len() as u64) => {
                match float_text::float_of_string(text.bytes) {
                    Some(value) => Ok(Value::Float(value.to_bits())),
                    None => Err(self.fault(Fault::BAD_FLOAT)),
                }
            }
            (Prim::FloatOfString, _) => {
                let is_float = self.residual(Op::IsFloatText, operands, TypeId::BOOL);
                self.guard(is_float, Fault::BAD_FLOAT)?;
                Ok(self.residual(Op::FloatOfString, operands, ty))
            }
            _ => Err(Stop::internal("a primitive with the wrong operands")),
        }
    }

    /// `None` if the sequence is on the heap.
    pub fn cells_of(&self, of: Value<'a>) -> Option<Cells<'a>> {
        match of {
            Value::Text(text) => Some(Cells::new(Initial::Bytes(text.bytes), text.bytes.len())),
            Value::Node(node) if node.head == Head::Array => {
                Some(Cells::new(Initial::Values(node.fields, node.summary.newest), node.fields.len()))
            }
            Value::Node(node) => self.m.thread.store.cells(node).cloned(),
            _ => None,
        }
    }

    fn length(&mut self, of: Value<'a>) -> Value<'a> {
        match of {
            Value::Text(text) => Value::int(text.bytes.len() as i64),
            Value::Node(&Node { head: Head::Object { length, .. }, .. }) => Value::int(length.into()),
            Value::Node(node) => Value::int(node.fields.len() as i64),
            _ => self.residual(Op::Length, &[of], TypeId::INT),
        }
    }

    fn check_index(&mut self, of: Value<'a>, index: Value<'a>) -> Outcome<'a, ()> {
        let length = self.length(of);
        let inside = if length.is(Value::int(0)) {
            Value::bool(false)
        } else {
            self.binary(Binary::Below, index, length)?
        };
        self.guard(inside, Fault::OUT_OF_BOUNDS)
    }

    fn check_range(
        &mut self,
        of: Value<'a>,
        start: Value<'a>,
        count: Value<'a>,
        fault: Fault,
    ) -> Outcome<'a, ()> {
        for operand in [start, count] {
            let is_natural = self.binary(Binary::Le, Value::int(0), operand)?;
            self.guard(is_natural, fault)?;
        }
        let length = self.length(of);
        let last_start = self.binary(Binary::Sub, length, count)?;
        let fits = self.binary(Binary::Le, start, last_start)?;
        self.guard(fits, fault)
    }

    fn get(&mut self, of: Value<'a>, index: Value<'a>, ty: TypeId) -> Outcome<'a, Value<'a>> {
        self.check_index(of, index)?;
        match (self.cells_of(of), index) {
            (Some(cells), Value::Int(_, index)) => {
                self.meter.reads += 1;
                let element = cells.get(index as u32);
                let within = |whole: u64| crate::hash::short(crate::hash::mix(whole, index as u64));
                self.m.thread.context = match (element, of) {
                    (Value::Node(node), _) if node.is_anchored() => node.birth.origin,
                    (_, Value::Node(code)) if code.birth.input => within(code.birth.origin.into()),
                    (_, Value::Text(code)) if code.given => within(code.hash),
                    _ => self.m.thread.context,
                };
                Ok(self.refine(element))
            }
            (Some(cells), Value::Unknown(index, _)) => self.get_anywhere(of, &cells, index, ty),
            _ => Ok(self.residual(Op::Get, &[of, index], ty)),
        }
    }

    /// A read of known contents at an unknown index that is in range.
    fn get_anywhere(
        &mut self,
        of: Value<'a>,
        cells: &Cells<'a>,
        id: ValueId,
        ty: TypeId,
    ) -> Outcome<'a, Value<'a>> {
        let index = Value::Unknown(id, TypeId::INT);
        let is_object = of.as_node().is_some_and(|node| node.object().is_some());
        let is_table = !is_object || self.is_table(cells);
        let mut mark = Default::default();
        if is_table {
            let index_mark = self.m.out.marks[id];
            if index_mark.counter && cells.length <= MAX_DISPATCHED {
                index_mark.cause.map_or(Ok(()), |cause| self.promote_counter(cause))?;
                return Err(Stop::Dispatch(id, cells.length));
            }
            mark = self.demand_for_table(id, cells, ty)?;
        } else if self.may_be_first_counter(id) && self.holds_code_and_data(cells) {
            mark = self.demand_for_table(id, cells, ty)?;
        }
        if is_object {
            self.demand_for_cell(id)?;
        }
        if let Initial::Fill(fill) = cells.initial
            && cells.written().is_empty()
        {
            return Ok(fill);
        }
        if is_table && self.is_worth_a_switch(cells, ty) {
            let fields: Values<'a> = [index].into_iter().chain(cells.iter()).collect();
            let fields = self.arena.alloc_slice_copy(&fields);
            return Ok(Value::node(self.arena, Head::Choice, ty, fields, Birth::default()));
        }
        let table = if is_table { self.constant_copy(of) } else { None };
        if table.is_none() && cells.length <= MAX_SELECTED && ty.is_scalar() {
            let mut element = cells.get(0);
            for position in 1..cells.length {
                let is_here = self.binary(Binary::Eq, index, Value::int(position.into()))?;
                element = self.choose(is_here, cells.get(position), element);
            }
            return Ok(element);
        }
        let element = self.residual(Op::Get, &[table.unwrap_or(of), index], ty);
        if let Value::Unknown(element, _) = element {
            self.m.out.marks[element] = mark;
        }
        Ok(element)
    }

    /// Whether an object looks like the result of a static computation, rather than like working memory.
    fn is_table(&mut self, cells: &Cells<'a>) -> bool {
        let is_known = |value: Value<'a>| {
            value.newest().unknown == 0
                || value.as_node().is_some_and(|node| matches!(node.head, Head::Closure(_)))
        };
        cells.background().is_none() && (cells.newest().unknown == 0 || cells.iter().all(is_known))
    }

    /// Whether an object looks like a machine's memory, with a program loaded into it.
    fn holds_code_and_data(&mut self, cells: &Cells<'a>) -> bool {
        let contents = cells.contents();
        self.meter.steps += contents.len() as u64 / 8;
        let known = contents.iter().filter(|cell| matches!(cell, Value::Int(_, word) if *word != 0)).count();
        known >= MIN_CODE && known >= 2 * contents.iter().filter(|cell| !cell.is_ground()).count()
    }

    fn is_worth_a_switch(&self, cells: &Cells<'a>, ty: TypeId) -> bool {
        let is_code = match &self.program.types[ty] {
            Type::Fun(..) => true,
            Type::Data(data) => data.kind == DataKind::Variant && !self.code.constructed.contains(&ty),
            _ => false,
        };
        let is_plain = |value: Value<'a>| {
            value.as_node().is_some_and(|n| matches!(n.head, Head::Closure(_) | Head::Data(_)))
        };
        let has_content = |value: Value<'a>| {
            value.as_node().is_some_and(|node| node.tag().is_none() || !node.fields.is_empty())
        };
        is_code
            && (2..=MAX_SWITCHED).contains(&cells.length)
            && cells.iter().all(is_plain)
            && cells.iter().any(has_content)
    }

    fn set(&mut self, of: Value<'a>, index: Value<'a>, value: Value<'a>) -> Outcome<'a, Value<'a>> {
        self.check_index(of, index)?;
        match (self.writable(of)?, index) {
            (Some(handle), Value::Int(_, index)) => {
                self.meter.reads += 1;
                self.write_cell(handle, index as u32, value);
                return Ok(Value::UNIT);
            }
            (Some(handle), Value::Unknown(index, _)) => {
                self.demand_for_cell(index)?;
                self.escape_to_write(handle)?;
            }
            _ => {}
        }
        self.effect(Op::Set, &[of, index, value]);
        Ok(Value::UNIT)
    }

    fn make(&mut self, length: Value<'a>, fill: Value<'a>, ty: TypeId) -> Outcome<'a, Value<'a>> {
        let is_natural = self.binary(Binary::Le, Value::int(0), length)?;
        self.guard(is_natural, Fault::bad_make(ty))?;
        Ok(match length {
            Value::Int(_, length @ ..=MAX_STATIC_LENGTH) => {
                self.new_sequence(ty, Cells::new(Initial::Fill(fill), length as usize))
            }
            _ => self.allocate(Op::Make, &[length, fill], ty),
        })
    }

    fn allocate(&mut self, op: Op, operands: &[Value<'a>], ty: TypeId) -> Value<'a> {
        let result = self.residual(op, operands, ty);
        if let Value::Unknown(id, _) = result {
            self.m.out.marks[id].fresh = true;
        }
        result
    }

    /// `count` elements from `start`, if they are known and the budgets allow for a copy.
    fn known_range(&mut self, of: Value<'a>, start: Value<'a>, count: Value<'a>) -> Option<Vec<Value<'a>>> {
        let (Value::Int(_, start), Value::Int(_, count)) = (start, count) else { return None };
        let cells = self.cells_of(of).filter(|_| self.can_afford(count as u64 * 16))?;
        Some((start..start + count).map(|index| cells.get(index as u32)).collect())
    }

    /// The sequence as an operand that is only read, which need not be the object itself.
    fn readable(&mut self, of: Value<'a>) -> Value<'a> {
        let is_object = of.as_node().is_some_and(|node| node.object().is_some());
        let is_table = self.cells_of(of).is_some_and(|cells| !is_object || self.is_table(&cells));
        is_table.then(|| self.constant_copy(of)).flatten().unwrap_or(of)
    }

    fn sub(
        &mut self,
        of: Value<'a>,
        start: Value<'a>,
        count: Value<'a>,
        ty: TypeId,
    ) -> Outcome<'a, Value<'a>> {
        self.check_range(of, start, count, Fault::bad_sub(of.ty()))?;
        if let Some(elements) = self.known_range(of, start, count) {
            let initial = match known_bytes(&elements).filter(|_| is_text(ty)) {
                Some(bytes) if ty == TypeId::STRING => return Ok(self.new_string(&bytes)),
                Some(bytes) => Some(Initial::Bytes(self.arena.alloc_slice_copy(&bytes))),
                None => {
                    (ty != TypeId::STRING).then(|| Initial::values(self.arena.alloc_slice_copy(&elements)))
                }
            };
            if let Some(initial) = initial {
                return Ok(self.new_sequence(ty, Cells::new(initial, elements.len())));
            }
        }
        let of = self.readable(of);
        Ok(self.allocate(Op::Sub, &[of, start, count], ty))
    }

    fn blit(
        &mut self,
        source: Value<'a>,
        from: Value<'a>,
        target: Value<'a>,
        to: Value<'a>,
        count: Value<'a>,
    ) -> Outcome<'a, ()> {
        self.check_range(source, from, count, Fault::bad_blit(source.ty()))?;
        self.check_range(target, to, count, Fault::bad_blit(source.ty()))?;
        if count.is(Value::int(0))
            || target.as_node().is_some_and(|node| node.head == Head::Array && node.fields.is_empty())
        {
            return Ok(());
        }
        if let Some(handle) = self.writable(target)? {
            if let (Value::Int(_, to), Some(elements)) = (to, self.known_range(source, from, count)) {
                (to as u32..)
                    .zip(elements)
                    .for_each(|(index, element)| self.write_cell(handle, index, element));
                return Ok(());
            }
            self.escape_to_write(handle)?;
        }
        let source = self.readable(source);
        self.effect(Op::Blit, &[source, from, target, to, count]);
        Ok(())
    }

    pub fn new_string(&mut self, bytes: &[u8]) -> Value<'a> {
        Value::text(self.arena, self.arena.alloc_slice_copy(bytes), TypeId::STRING, false, 0)
    }

    fn concat(&mut self, left: Value<'a>, right: Value<'a>) -> Value<'a> {
        match (left, right) {
            (Value::Text(empty), other) | (other, Value::Text(empty)) if empty.bytes.is_empty() => other,
            (Value::Text(a), Value::Text(b)) if self.can_afford((a.bytes.len() + b.bytes.len()) as u64) => {
                self.new_string(&[a.bytes, b.bytes].concat())
            }
            _ => self.residual(Op::Concat, &[left, right], TypeId::STRING),
        }
    }

    fn compare_texts(
        &mut self,
        prim: Prim,
        left: Value<'a>,
        right: Value<'a>,
        ty: TypeId,
    ) -> Outcome<'a, Value<'a>> {
        let result =
            |order: i64| Value::Int(ty, if prim == Prim::TextEqual { (order == 0).into() } else { order });
        if let (Value::Text(a), Value::Text(b)) = (left, right) {
            self.meter.steps += a.bytes.len().min(b.bytes.len()) as u64 / 64;
            return Ok(result(text_compare(a.bytes, b.bytes)));
        }
        [left, right].into_iter().for_each(|text| self.note_inspection(text));
        let known = [left, right].map(|text| {
            let length = self.cells_of(text)?.length;
            known_bytes(&self.known_range(text, Value::int(0), Value::int(length.into()))?)
        });
        if let [Some(a), Some(b)] = known {
            return Ok(result(text_compare(&a, &b)));
        }
        let operands = [self.readable(left), self.readable(right)];
        Ok(self.residual(
            if prim == Prim::TextEqual { Op::TextEqual } else { Op::TextCompare },
            &operands,
            ty,
        ))
    }
}

fn known_bytes(elements: &[Value<'_>]) -> Option<Vec<u8>> {
    elements
        .iter()
        .map(|element| if let Value::Int(_, byte) = element { Some(*byte as u8) } else { None })
        .collect()
}
