//! Primitives on the interpreter's values. Arithmetic, and what each failure raises, come from
//! [`crate::prim`].

use super::heap::{Object, Shape, Value};
use super::{Abrupt, Machine, Stop};
use crate::float_text::{float_of_string, float_to_string};
use crate::prim::{is_text, range_fits, text_compare};
use crate::{Binary, Fault, Prim, Scalar, TypeId};
use std::iter::repeat_n;
use std::ops::Range;

impl From<Scalar> for Value {
    fn from(scalar: Scalar) -> Self {
        match scalar {
            Scalar::Int(number) => Self::Int(number),
            Scalar::Float(number) => Self::Float(number.to_bits()),
        }
    }
}

impl Machine<'_> {
    /// The operands stay on the stack, where a collection finds them. `first` is the type of the first.
    pub(super) fn primitive(&mut self, prim: Prim, first: TypeId, result: TypeId) -> Result<Value, Abrupt> {
        Ok(match prim {
            Prim::Unary(op) => op.apply(self.scalar(0)?).ok_or(Stop::IllTyped)?.into(),
            Prim::Binary(op) => match op.apply(self.scalar(0)?, self.scalar(1)?) {
                Some(scalar) => scalar.into(),
                None if matches!(op, Binary::Div | Binary::Rem) => {
                    return Err(self.fault(Fault::DivisionByZero));
                }
                None => return Err(Stop::IllTyped.into()),
            },
            Prim::Length => Value::Int(self.object(0)?.length as i64),
            Prim::Get => {
                let at = self.slice(0, 1, Fault::OUT_OF_BOUNDS)?.start;
                if self.holds_text(0)? { Value::Int(self.heap.text[at].into()) } else { self.heap.cells[at] }
            }
            Prim::Set => {
                let (at, value) = (self.slice(0, 1, Fault::OUT_OF_BOUNDS)?.start, self.operand(2)?);
                if self.holds_text(0)? {
                    self.heap.text[at] = value.int()? as u8;
                } else {
                    self.heap.cells[at] = value;
                }
                Value::UNIT
            }
            Prim::Make => self.make(result)?,
            Prim::Sub => {
                let (count, fault) = (self.operand(2)?.int()?, Fault::bad_sub(first));
                let (shape, length) = (self.object(0)?.shape, self.slice(0, count, fault)?.len());
                self.reserve_sequence(shape, length)?;
                let source = self.slice(0, count, fault)?;
                self.join(shape, &[source])?
            }
            Prim::Blit => self.blit(Fault::bad_blit(first))?,
            Prim::Concat => {
                self.reserve(self.text(0)?.len() + self.text(1)?.len())?;
                self.join(Shape::Text, &[self.object(0)?.range(), self.object(1)?.range()])?
            }
            Prim::TextEqual => Value::Int((self.compare_texts()? == 0).into()),
            Prim::TextCompare => Value::Int(self.compare_texts()?),
            Prim::Same => {
                let empty =
                    |value| self.heap.object(value).is_ok_and(|o| o.shape == Shape::Array && o.length == 0);
                let (left, right) = (self.operand(0)?, self.operand(1)?);
                Value::Int((left == right || empty(left) && empty(right)).into())
            }
            Prim::FloatToString => {
                let Scalar::Float(number) = self.scalar(0)? else { return Err(Stop::IllTyped.into()) };
                self.heap.new_text(float_to_string(number).as_bytes())
            }
            Prim::FloatOfString => {
                self.clock.spend(self.text(0)?.len())?;
                match float_of_string(self.text(0)?) {
                    Some(number) => Scalar::Float(number).into(),
                    None => return Err(self.fault(Fault::BAD_FLOAT)),
                }
            }
        })
    }

    fn make(&mut self, ty: TypeId) -> Result<Value, Abrupt> {
        let Ok(length) = usize::try_from(self.operand(0)?.int()?) else {
            return Err(self.fault(Fault::bad_make(ty)));
        };
        let shape = if is_text(ty) { Shape::Text } else { Shape::Array };
        self.reserve_sequence(shape, length)?;
        let (start, element) = (self.heap.end(shape), self.operand(1)?);
        if shape == Shape::Text {
            let byte = element.int()? as u8;
            self.clock.in_chunks(0..length, |chunk| self.heap.text.extend(repeat_n(byte, chunk.len())))?;
        } else {
            self.clock
                .in_chunks(0..length, |chunk| self.heap.cells.extend(repeat_n(element, chunk.len())))?;
        }
        Ok(self.heap.seal(shape, start))
    }

    fn blit(&mut self, fault: Fault) -> Result<Value, Abrupt> {
        let count = self.operand(4)?.int()?;
        let (source, target) = (self.slice(0, count, fault)?, self.slice(2, count, fault)?);
        self.clock.spend(source.len())?;
        match (self.holds_text(0)?, self.holds_text(2)?) {
            (true, true) => self.heap.text.copy_within(source, target.start),
            (false, false) => self.heap.cells.copy_within(source, target.start),
            _ => return Err(Stop::IllTyped.into()),
        }
        Ok(Value::UNIT)
    }

    /// A new sequence with the contents of `parts`.
    fn join(&mut self, shape: Shape, parts: &[Range<usize>]) -> Result<Value, Stop> {
        let start = self.heap.end(shape);
        for part in parts {
            self.clock.in_chunks(part.clone(), |chunk| match shape {
                Shape::Text => self.heap.text.extend_from_within(chunk),
                _ => self.heap.cells.extend_from_within(chunk),
            })?;
        }
        Ok(self.heap.seal(shape, start))
    }

    fn compare_texts(&mut self) -> Result<i64, Stop> {
        self.clock.spend(self.text(0)?.len() / 8)?;
        Ok(text_compare(self.text(0)?, self.text(1)?))
    }

    fn reserve_sequence(&mut self, shape: Shape, length: usize) -> Result<(), Stop> {
        self.reserve(length.saturating_mul(if shape == Shape::Text { 1 } else { size_of::<Value>() }))
    }

    /// Where `count` elements of the sequence at `position` are, from the index in the operand after it.
    fn slice(&mut self, position: usize, count: i64, fault: Fault) -> Result<Range<usize>, Abrupt> {
        let (sequence, from) = (self.object(position)?, self.operand(position + 1)?.int()?);
        if !range_fits(from, count, sequence.length as i64) {
            return Err(self.fault(fault));
        }
        let start = sequence.start + from as usize;
        Ok(start..start + count as usize)
    }

    fn operand(&self, position: usize) -> Result<Value, Stop> {
        self.operands.iter().rev().nth(position).copied().ok_or(Stop::IllTyped)
    }

    fn scalar(&self, position: usize) -> Result<Scalar, Stop> {
        match self.operand(position)? {
            Value::Int(number) => Ok(Scalar::Int(number)),
            Value::Float(bits) => Ok(Scalar::Float(f64::from_bits(bits))),
            _ => Err(Stop::IllTyped),
        }
    }

    fn object(&self, position: usize) -> Result<Object, Stop> {
        self.heap.object(self.operand(position)?)
    }

    fn holds_text(&self, position: usize) -> Result<bool, Stop> {
        Ok(self.object(position)?.shape == Shape::Text)
    }

    fn text(&self, position: usize) -> Result<&[u8], Stop> {
        if !self.holds_text(position)? {
            return Err(Stop::IllTyped);
        }
        Ok(&self.heap.text[self.object(position)?.range()])
    }
}
