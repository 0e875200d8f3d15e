//! Building, reading and writing data, and the primitives.

use super::{Inference, Result};
use crate::graph::{Reason, Var, Why};
use crate::layout::Shape;
use residua_core::{Binary, Prim, TermId, TermKind, TypeId};
use smallvec::SmallVec;

impl Inference<'_> {
    #[inline(never)]
    pub(super) fn data(&mut self, id: TermId) -> Result<Shape> {
        let (layouts, term) = (self.layouts, &self.program.terms[id]);
        let mut children = SmallVec::<[TermId; 5]>::new();
        term.kind.for_each_child(|child, _| children.push(child));
        let operands: SmallVec<[Shape; 5]> =
            children.iter().map(|&it| self.term(it)).collect::<Result<_>>()?;
        Ok(match (&term.kind, &operands[..]) {
            (TermKind::Construct { .. }, _) if term.ty == TypeId::EXN => {
                let exception = self.fresh(TypeId::EXN);
                operands.iter().for_each(|&field| self.put_in_exception(field, self.top(exception)));
                exception
            }
            (&TermKind::Construct { tag, .. }, _) => {
                let shape = self.fresh(term.ty);
                for (index, &field) in (0..).zip(&operands) {
                    self.flow(field, layouts.part(shape, tag, index), Reason::PLAIN);
                    self.graph.spend(1)?;
                }
                shape
            }
            (TermKind::Array(_), _) => {
                let shape = self.fresh(term.ty);
                for &element in &operands {
                    self.flow(element, layouts.part(shape, 0, 0), Reason::PLAIN);
                    self.graph.spend(1)?;
                }
                shape
            }
            (&TermKind::Field { tag, index, .. }, &[of]) if of.ty == TypeId::EXN => {
                let is_fixed = !self.program.types.constructors(of.ty)[tag as usize].is_mutable();
                let ty = self.program.types.fields(of.ty, tag)[index as usize].ty;
                if is_fixed && layouts.is_plain(ty) {
                    return Ok(Shape::uniform(ty, self.top(of)));
                }
                self.follow(self.top(of), Var::THROWN, Reason::new(Why::Operand, id));
                Shape::uniform(ty, Var::THROWN)
            }
            (&TermKind::Field { tag, index, .. }, &[of]) => match layouts.write(of, tag, index) {
                Some(_) => self.read(layouts.part(of, tag, index), &[self.top(of)], id),
                None => layouts.part(of, tag, index),
            },
            (&TermKind::SetField { tag, index, .. }, &[of, value]) => {
                match of.ty {
                    TypeId::EXN => {
                        self.flow(value, Shape::uniform(value.ty, Var::THROWN), Reason::new(Why::Stored, id));
                        self.follow(self.top(of), Var::THROWN, Reason::new(Why::Stored, id));
                        self.controlled.push(Var::THROWN);
                    }
                    _ => self.write((of, tag, index), value, &[], id),
                }
                Shape::default()
            }
            (&TermKind::Prim(prim, _), _) => self.primitive(id, prim, &operands),
            _ => Shape::default(),
        })
    }

    /// The objects and functions in exceptions are not told apart.
    fn put_in_exception(&mut self, field: Shape, exception: Var) {
        if self.layouts.is_plain(field.ty) {
            self.layouts.data(field).for_each(|var| self.follow(var, exception, Reason::PLAIN));
        } else {
            self.flow(field, Shape::uniform(field.ty, Var::THROWN), Reason::PLAIN);
            self.unsettle(Var::DYNAMIC, exception);
        }
    }

    /// What is in `cell`, at a place that `address` decides.
    fn read(&mut self, cell: Shape, address: &[Var], at: TermId) -> Shape {
        let value = self.copy(cell);
        address.iter().for_each(|&var| self.follow(var, self.top(value), Reason::new(Why::Operand, at)));
        value
    }

    fn write(&mut self, (of, tag, index): (Shape, u32, u32), value: Shape, address: &[Var], at: TermId) {
        let (cell, reason) = (self.layouts.part(of, tag, index), Reason::new(Why::Stored, at));
        self.flow(value, cell, reason);
        for &var in address.iter().chain([&self.top(of)]) {
            self.follow(var, self.top(cell), reason);
        }
        self.controlled.extend(self.layouts.write(of, tag, index));
    }

    /// Unless `cause` is static, a sequence is read at run time. One that is no table goes to the heap for that.
    fn expose(&mut self, sequence: Shape, cause: Var) {
        if self.layouts.is_written(sequence.ty) {
            self.unsettle(cause, self.top(self.layouts.part(sequence, 0, 0)));
        }
    }

    fn primitive(&mut self, id: TermId, prim: Prim, operands: &[Shape]) -> Shape {
        let (layouts, ty) = (self.layouts, self.program.terms[id].ty);
        let tops: SmallVec<[Var; 5]> = operands.iter().map(|&operand| self.top(operand)).collect();
        let element = |sequence| layouts.part(sequence, 0, 0);
        match prim {
            Prim::Get | Prim::Set => self.may_raise(&tops[..2], id),
            Prim::Make | Prim::FloatOfString => self.may_raise(&tops[..1], id),
            Prim::Binary(Binary::Div | Binary::Rem) => self.may_raise(&tops[1..], id),
            Prim::Sub | Prim::Blit => self.may_raise(&tops, id),
            _ => {}
        }
        match (prim, operands) {
            (Prim::Get, &[of, _]) => {
                self.expose(of, tops[1]);
                return self.read(element(of), &tops, id);
            }
            (Prim::Set, &[of, _, value]) => self.write((of, 0, 0), value, &tops[1..2], id),
            (Prim::Blit, &[source, _, target, ..]) => {
                self.write((target, 0, 0), element(source), &tops, id);
                self.expose(source, self.top(element(target)));
            }
            _ => {}
        }
        let is_constant = ty.is_scalar() && tops.iter().all(|&top| top == Var::STATIC);
        if is_constant || matches!(prim, Prim::Set | Prim::Blit) {
            return Shape::uniform(ty, Var::STATIC);
        }
        let (result, reason) = (self.fresh(ty), Reason::new(Why::Operand, id));
        let deciders = if prim == Prim::Make { &tops[..1] } else { &tops };
        deciders.iter().for_each(|&top| self.follow(top, self.top(result), reason));
        match (prim, operands) {
            (Prim::Make, &[_, fill]) => self.flow(fill, element(result), Reason::PLAIN),
            (Prim::Sub, &[of, ..]) => {
                self.flow(element(of), element(result), reason);
                self.expose(of, self.top(result));
                // A copy of a sequence that has gone to the heap is made at run time.
                if layouts.is_written(of.ty) {
                    self.unsettle(self.top(element(of)), self.top(result));
                }
            }
            (Prim::TextEqual | Prim::TextCompare, _) => operands.iter().for_each(|&text| {
                self.follow(self.top(element(text)), self.top(result), reason);
                self.expose(text, self.top(result));
            }),
            // An object that is on the heap has an address that only run-time code knows.
            (Prim::Same, _) => self.unsettle(Var::DYNAMIC, self.top(result)),
            _ => {}
        }
        result
    }
}
