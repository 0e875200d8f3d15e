//! The statements that are not control: building and reading data, and primitives on scalars.

use crate::attempt::Specializer;
use crate::code::{Op, Stmt};
use crate::demand::{Mark, Via};
use crate::hash::{mix, short};
use crate::machine::{Outcome, Stop};
use crate::store::{Access, Cells, Initial, State};
use crate::value::{Birth, Head, Node, Value};
use bumpalo::Bump;
use cranelift_entity::EntityRef;
use residua_core::{Binary, Fault, Field, Hint, Prim, TypeId, Unary};
use residua_ir as ir;
use smallvec::smallvec;

/// A record's fixed fields, for its handle, and its mutable ones, for the store.
pub fn split_record<'a>(
    arena: &'a Bump,
    declared: &[Field],
    values: &[Value<'a>],
) -> (&'a [Value<'a>], Cells<'a>) {
    let [fixed, cells] = [false, true].map(|mutable| {
        let part = |(field, &value): (&Field, _)| if field.mutable == mutable { value } else { Value::UNIT };
        &*arena.alloc_slice_fill_iter(declared.iter().zip(values).map(part))
    });
    (fixed, Cells::new(Initial::values(cells), cells.len()))
}

impl<'a> Specializer<'a> {
    #[inline]
    pub fn compute(&mut self, stmt: &'a Stmt<'a>) -> Outcome<'a, Value<'a>> {
        self.current = stmt;
        if let (Some(_), Op::Prim(prim, operands)) = (&self.normalising, stmt.op) {
            let operands = self.atoms(operands);
            if let Some(result) = self.neutral_prim(prim, &operands, stmt.ty) {
                return Ok(result);
            }
        }
        match stmt.op {
            Op::Atom(atom) => Ok(self.atom(atom)),
            Op::Prim(Prim::Binary(op), &[left, right]) => {
                let (left, right) = (self.atom(left), self.atom(right));
                self.binary(op, left, right)
            }
            Op::Prim(Prim::Unary(op), &[operand]) => {
                let operand = self.atom(operand);
                Ok(self.unary(op, operand))
            }
            Op::Prim(prim, operands) => {
                let operands = self.atoms(operands);
                self.sequence_prim(prim, &operands, stmt.ty)
            }
            Op::Closure(lambda, captured) => {
                let (fields, birth) = (self.arena.alloc_slice_copy(&self.atoms(captured)), self.birth(true));
                Ok(Value::node(self.arena, Head::Closure(lambda), stmt.ty, fields, birth))
            }
            Op::SiblingOf(closure, lambda) => {
                let closure = self.atom(closure);
                Ok(self.sibling(closure, lambda))
            }
            Op::Construct(tag, fields) => {
                let fields = self.atoms(fields);
                Ok(self.construct(stmt.ty, tag, &fields))
            }
            Op::Array(elements) => {
                let elements = self.arena.alloc_slice_copy(&self.atoms(elements));
                Ok(self.new_sequence(stmt.ty, Cells::new(Initial::values(elements), elements.len())))
            }
            Op::Field { of, tag, index } => {
                let of = self.atom(of);
                self.field(of, tag, index, stmt.ty)
            }
            Op::SetField { operands: &[of, value], tag, index } => {
                let (of, value) = (self.atom(of), self.atom(value));
                self.set_field(of, tag, index, value).map(|()| Value::UNIT)
            }
            Op::Raise(exception) => Err(Stop::Raise(self.atom(exception))),
            Op::Hint(hint, atom) => match (hint, self.atom(atom)) {
                (Hint::Dynamic, value) => {
                    self.journal.note_forgotten(stmt.term);
                    Ok(self.forget(value))
                }
                (Hint::Static, value) => self.demand_static(value, stmt).map(|()| value),
            },
            Op::App(..) | Op::If(..) | Op::Switch(..) | Op::Try(..) | Op::Kernel(_) => {
                Err(Stop::internal("a control statement"))
            }
        }
    }

    pub fn emit(&mut self, op: ir::Op, args: ir::Values, ty: TypeId) -> ir::ValueId {
        let result = self.m.out.function.new_value(ty);
        self.m.out.push(self.m.thread.block, Some(result), op, args);
        result
    }

    /// Leaves an operation to run time.
    pub fn residual(&mut self, op: ir::Op, operands: &[Value<'a>], ty: TypeId) -> Value<'a> {
        let args = operands.iter().map(|&operand| self.operand(operand)).collect();
        Value::Unknown(self.emit(op, args, ty), ty)
    }

    pub fn effect(&mut self, op: ir::Op, operands: &[Value<'a>]) {
        let args = operands.iter().map(|&operand| self.operand(operand)).collect();
        self.m.out.push(self.m.thread.block, None, op, args);
    }

    pub fn choose(&mut self, test: Value<'a>, yes: Value<'a>, no: Value<'a>) -> Value<'a> {
        match test {
            Value::Int(_, 0) => no,
            Value::Int(..) => yes,
            _ if yes.is(no) => yes,
            _ => self.residual(ir::Op::Select, &[test, yes, no], yes.ty()),
        }
    }

    fn unary(&mut self, op: Unary, operand: Value<'a>) -> Value<'a> {
        if let Some(result) = operand.scalar().and_then(|operand| op.apply(operand)) {
            return Value::of_scalar(result, op.result());
        }
        let result = self.residual(ir::Op::Unary(op), &[operand], op.result());
        self.inherit_cause(result, operand, matches!(op, Unary::Not | Unary::Code));
        result
    }

    #[inline]
    pub fn binary(&mut self, op: Binary, left: Value<'a>, right: Value<'a>) -> Outcome<'a, Value<'a>> {
        match left.scalar().zip(right.scalar()).and_then(|(left, right)| op.apply(left, right)) {
            Some(result) => Ok(Value::of_scalar(result, op.result(left.ty()))),
            None => self.residual_binary(op, left, right),
        }
    }

    fn residual_binary(&mut self, op: Binary, left: Value<'a>, right: Value<'a>) -> Outcome<'a, Value<'a>> {
        match (op, left, right) {
            (Binary::Div | Binary::Rem, ..) => {
                let is_defined = self.binary(Binary::Ne, right, Value::int(0))?;
                self.guard(is_defined, Fault::DivisionByZero)?;
            }
            // These two decide what else is known. The IR's passes have the other identities.
            (Binary::Mul, Value::Int(_, 0), _) | (Binary::Mul, _, Value::Int(_, 0)) => {
                return Ok(Value::int(0));
            }
            (Binary::Add, Value::Int(_, 0), other) | (Binary::Add, other, Value::Int(_, 0)) => {
                return Ok(other);
            }
            _ => {}
        }
        let result = self.residual(ir::Op::Binary(op), &[left, right], op.result(left.ty()));
        // A program counter may count bytes where the code is in words, and may wrap as an address does.
        let linear = match (op, right) {
            (Binary::Div, Value::Int(_, 1..=16))
            | (Binary::Lsl | Binary::Lsr | Binary::Asr, Value::Int(_, 0..=4)) => true,
            (Binary::And, Value::Int(_, mask @ 0xFFF..)) => mask & mask.wrapping_add(1) == 0,
            _ => matches!(op, Binary::Add | Binary::Sub | Binary::Mul),
        };
        match (left.scalar(), right.scalar()) {
            (Some(_), None) if matches!(op, Binary::Eq | Binary::Ne) => self.note_comparison(result, right),
            (None, Some(_)) if matches!(op, Binary::Eq | Binary::Ne) => self.note_comparison(result, left),
            (Some(_), None) => self.inherit_cause(result, right, linear),
            (None, Some(_)) => self.inherit_cause(result, left, linear),
            _ if linear => self.inherit_common_cause(result, left, right),
            _ => {}
        }
        Ok(result)
    }

    /// `result` would be known if `operand` were.
    fn inherit_cause(&mut self, result: Value<'a>, operand: Value<'a>, linear: bool) {
        if let (Value::Unknown(result, _), Value::Unknown(operand, _)) = (result, operand)
            && let Mark { cause: cause @ Some(_), via, .. } = self.m.out.marks[operand]
            && (linear || via == Via::Table)
        {
            self.m.out.marks[result] = Mark { cause, via, ..Mark::default() };
        }
    }

    fn note_comparison(&mut self, result: Value<'a>, operand: Value<'a>) {
        self.inherit_cause(result, operand, true);
        if let Some(mark) = result.as_unknown().map(|result| &mut self.m.out.marks[result])
            && mark.via == Via::Direct
        {
            mark.via = Via::Comparison;
        }
    }

    /// For a sum such as a frame's base plus an offset: it would be known if both were.
    fn inherit_common_cause(&mut self, result: Value<'a>, left: Value<'a>, right: Value<'a>) {
        if right.as_unknown().is_some_and(|right| self.m.out.marks[right].cause.is_some()) {
            self.inherit_cause(result, left, true);
        }
    }

    pub fn construct(&mut self, ty: TypeId, tag: u32, fields: &[Value<'a>]) -> Value<'a> {
        let declared = self.program.types.fields(ty, tag);
        if declared.iter().any(|field| field.mutable) {
            let (fixed, cells) = split_record(self.arena, declared, fields);
            return self.new_object(ty, tag, fixed, cells, 0);
        }
        let birth = self.birth(fields.iter().all(|field| field.is_ground()));
        Value::node(self.arena, Head::Data(tag), ty, self.arena.alloc_slice_copy(fields), birth)
    }

    /// An array or bytes.
    pub fn new_sequence(&mut self, ty: TypeId, cells: Cells<'a>) -> Value<'a> {
        if cells.length == 0 && ty != TypeId::BYTES {
            return Value::node(self.arena, Head::Array, ty, &[], Birth::default());
        }
        let origin = self.birth(true).origin;
        self.new_object(ty, 0, &[], cells, origin)
    }

    fn new_object(
        &mut self,
        ty: TypeId,
        tag: u32,
        fixed: &'a [Value<'a>],
        cells: Cells<'a>,
        origin: u32,
    ) -> Value<'a> {
        let place = self.place(self.current);
        let site = short(mix(self.current.term.index() as u64, place.index() as u64));
        self.objects += 1;
        self.meter.bytes += 128;
        let head = Head::Object { id: self.objects, tag, length: cells.length };
        let mut handle = Node::new(head, ty, fixed, Birth { site, origin, input: false });
        handle.summary.has_input |= cells.iter().take(8).any(|cell| cell.summary().has_input);
        let handle = &*self.arena.alloc(handle);
        self.m.thread.store.put(handle, State::Virtual(cells, Access::Owned));
        Value::Node(handle)
    }

    fn field(&mut self, of: Value<'a>, tag: u32, index: u32, ty: TypeId) -> Outcome<'a, Value<'a>> {
        let of = self.shape_of(of)?;
        let Value::Node(node) = of else {
            let field = self.residual(ir::Op::Field { tag, index }, &[of], ty);
            self.inherit_cause(field, of, true);
            return Ok(field);
        };
        if node.tag() != Some(tag) {
            return Err(Stop::Impossible);
        }
        let is_cell =
            node.object().is_some() && self.program.types.fields(node.ty, tag)[index as usize].mutable;
        let value = match self.m.thread.store.cells(node) {
            _ if !is_cell => node.fields[index as usize],
            Some(cells) => cells.get(index),
            None => return Ok(self.residual(ir::Op::Field { tag, index }, &[of], ty)),
        };
        Ok(self.refine(value))
    }

    fn set_field(&mut self, of: Value<'a>, tag: u32, index: u32, value: Value<'a>) -> Outcome<'a, ()> {
        let of = self.shape_of(of)?;
        if of.as_node().is_some_and(|node| node.tag() != Some(tag)) {
            return Err(Stop::Impossible);
        }
        match self.writable(of)? {
            Some(handle) => self.write_cell(handle, index, value),
            None => self.effect(ir::Op::SetField { tag, index }, &[of, value]),
        }
        Ok(())
    }

    /// Checks a write against the guesses made so far. Gives the target's handle if it is virtual.
    pub fn writable(&mut self, target: Value<'a>) -> Outcome<'a, Option<&'a Node<'a>>> {
        match target {
            Value::Node(node) => match self.m.thread.store.state(node) {
                Some(State::Escaped(_)) => Ok(None),
                Some(State::Virtual(_, Access::Owned | Access::Borrowed)) => Ok(Some(node)),
                _ => Err(self.thaw(node.birth.site)),
            },
            Value::Text(text) => Err(self.thaw(text.site)),
            _ => {
                if target.as_unknown().is_some_and(|pointer| !self.m.out.marks[pointer].fresh) {
                    self.constants.written_types.insert(target.ty());
                }
                Ok(None)
            }
        }
    }

    /// `==`.
    pub fn same(&mut self, left: Value<'a>, right: Value<'a>) -> Outcome<'a, Value<'a>> {
        let (left, right) = (self.shape_of(left)?, self.shape_of(right)?);
        let is_virtual =
            |value: Value<'a>| value.as_node().is_some_and(|node| self.m.thread.store.cells(node).is_some());
        Ok(match (left.as_node().map(|node| node.head), right.as_node().map(|node| node.head)) {
            (Some(a @ Head::Object { .. }), Some(b)) if a == b => Value::bool(true),
            _ if is_virtual(left) || is_virtual(right) => Value::bool(false),
            _ => {
                let args = smallvec![self.operand(left), self.operand(right)];
                Value::Unknown(self.emit(ir::Op::Same, args, TypeId::BOOL), TypeId::BOOL)
            }
        })
    }
}
