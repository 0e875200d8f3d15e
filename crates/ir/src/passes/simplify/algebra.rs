//! Constant folding and identities. Each holds for every operand: integers wrap, and floats keep their
//! NaNs and signed zeros. A constant goes to the right of an operation that commutes.

use super::Simplifier;
use crate::{Inst, Op, ValueId};
use residua_core::prim::text_compare;
use residua_core::{Binary, Datum, Ground, Scalar, TypeId, Unary};

const INT: TypeId = TypeId::INT;
const BOOL: TypeId = TypeId::BOOL;

/// Comparing longer constants is left to run time, so that folding takes bounded time.
const MAX_TEXT_COMPARED: usize = 256;

/// The comparison that holds just when this one does not.
pub fn negated(op: Binary, a: ValueId, b: ValueId) -> Option<(Binary, [ValueId; 2])> {
    use Binary::*;
    Some(match op {
        Eq => (Ne, [a, b]),
        Ne => (Eq, [a, b]),
        Lt => (Le, [b, a]),
        Le => (Lt, [b, a]),
        FEq => (FNe, [a, b]),
        FNe => (FEq, [a, b]),
        _ => return None,
    })
}

impl Simplifier<'_> {
    /// A simpler value that equals the instruction's, if there is one.
    pub(super) fn reduce(&mut self, inst: &mut Inst, result: ValueId) -> Option<ValueId> {
        use Binary::*;
        let ty = self.function.ty(result);
        if let Op::Binary(Add | Mul | And | Or | Xor | Eq | Ne | FMul | FEq | FNe) = inst.op
            && self.function.is_constant(inst.args[0])
        {
            inst.args.swap(0, 1);
        }
        match (inst.op, &inst.args[..]) {
            (Op::Unary(op), &[a]) => self.unary(op, a),
            (Op::Binary(op), &[a, b]) => match (self.scalar(a), self.scalar(b)) {
                (Some(a), Some(b)) => op.apply(a, b).map(|value| self.number(ty, value)),
                (_, Some(Scalar::Float(b))) => self.float_by_constant(op, a, b),
                (_, Some(Scalar::Int(number))) => {
                    self.by_constant(op, a, number).or_else(|| self.binary(op, a, b))
                }
                _ => self.binary(op, a, b),
            },
            (Op::Select, &[test, yes, no]) => self.select(test, yes, no),
            (Op::Same | Op::TextEqual, &[a, b]) if a == b => Some(self.bool(true)),
            (op, args) => self.read(op, args).map(|ground| self.constant(ty, ground)),
        }
    }

    /// What a look at constant data, or at an object's unchanging parts, would find.
    fn read(&self, op: Op, args: &[ValueId]) -> Option<Ground> {
        let &first = args.first()?;
        let datum = |value| match self.function.ground(value)? {
            Ground::Ref(id) => Some(&self.context.data[id]),
            _ => None,
        };
        let index = || usize::try_from(self.function.int(args[1])?).ok();
        match (op, datum(first)) {
            (Op::Tag, Some(&Datum::Block { tag, .. })) => Some(Ground::Int(tag.into())),
            (Op::Tag, _) => match (self.function.ground(first), self.definitions.get(first)) {
                (Some(Ground::Tag(tag)), _) | (_, Some((Op::Construct { tag }, _))) => {
                    Some(Ground::Int(tag.into()))
                }
                _ => (self.context.types.constructors(self.function.ty(first)).len() == 1)
                    .then_some(Ground::Int(0)),
            },
            (Op::Field { tag, index }, Some(Datum::Block { tag: actual, fields })) if tag == *actual => {
                Some(fields[index as usize])
            }
            (Op::Length, Some(Datum::Text(text))) => Some(Ground::Int(text.len() as i64)),
            (Op::Length, Some(Datum::Array(items))) => Some(Ground::Int(items.len() as i64)),
            (Op::Get, Some(Datum::Text(text))) => text.get(index()?).map(|&byte| Ground::Int(byte.into())),
            (Op::Get, Some(Datum::Array(items))) => items.get(index()?).copied(),
            (Op::TextEqual | Op::TextCompare, Some(Datum::Text(a))) if a.len() <= MAX_TEXT_COMPARED => {
                let Datum::Text(b) = datum(args[1])? else { return None };
                Some(Ground::Int(if op == Op::TextEqual { (a == b).into() } else { text_compare(a, b) }))
            }
            _ => None,
        }
    }

    fn unary(&mut self, op: Unary, a: ValueId) -> Option<ValueId> {
        if let Some(value) = self.scalar(a) {
            return op.apply(value).map(|value| self.number(op.result(), value));
        }
        let (inner, [x, y, _]) = self.definitions.get(a)?;
        match (op, inner) {
            (Unary::Not | Unary::FNeg, Op::Unary(inner)) if inner == op => Some(x),
            (Unary::Chr, Op::Unary(Unary::Code)) if self.function.ty(x) == TypeId::CHAR => Some(x),
            (Unary::Code, Op::Unary(Unary::Chr)) => Some(self.compute_with(Binary::And, x, 255)),
            (Unary::Not, Op::Binary(inner)) => {
                negated(inner, x, y).map(|(op, args)| self.compute(Op::Binary(op), &args, BOOL))
            }
            _ => None,
        }
    }

    fn by_constant(&mut self, op: Binary, a: ValueId, number: i64) -> Option<ValueId> {
        use Binary::*;
        let ty = self.function.ty(a);
        let ones = if ty == BOOL { 1 } else { -1 };
        Some(match (op, number) {
            (Add | Sub | Or | Xor, 0) | (Mul | Div, 1) => a,
            (Lsl | Lsr | Asr, _) if number % 64 == 0 => a,
            (Mul | And, 0) | (Rem, 1 | -1) => self.int(ty, 0),
            (And, _) if number == ones => a,
            (Or, _) if number == ones => self.int(ty, ones),
            (Eq, 1) | (Ne, 0) if ty == BOOL => a,
            (Eq, 0) | (Ne | Xor, 1) if ty == BOOL => self.compute(Op::Unary(Unary::Not), &[a], BOOL),
            (Below, 0) => self.bool(false),
            (Sub, _) => self.compute_with(Add, a, number.wrapping_neg()),
            (Mul | Div, -1) => {
                let zero = self.int(INT, 0);
                self.compute(Op::Binary(Sub), &[zero, a], INT)
            }
            // The low bits of a sum depend only on the low bits of its terms.
            (And, 1..)
                if number & number.wrapping_add(1) == 0
                    && let Some((masked, offset)) = self.with_constant(Add, a)
                    && let Some((whole, mask)) = self.with_constant(And, masked)
                    && mask & number == number =>
            {
                let sum = self.compute_with(Add, whole, offset);
                self.compute_with(And, sum, number)
            }
            (Add | Mul | And | Or | Xor, _) => {
                let (inner, first) = self.with_constant(op, a)?;
                self.compute_with(op, inner, op.on_ints(first, number)?)
            }
            (Eq | Ne, _) => return self.equality(op, a, number),
            _ => return None,
        })
    }

    fn equality(&mut self, op: Binary, a: ValueId, number: i64) -> Option<ValueId> {
        use Binary::*;
        let (inner, [x, y, _]) = self.definitions.get(a)?;
        Some(match (inner, self.function.int(y)) {
            (Op::Binary(Add), Some(offset)) => self.compute_with(op, x, number.wrapping_sub(offset)),
            (Op::Binary(Sub | Xor), _) if number == 0 => self.compute(Op::Binary(op), &[x, y], BOOL),
            (Op::Binary(Rem), Some(divisor @ 1..)) if number == 0 && divisor.count_ones() == 1 => {
                let low_bits = self.compute_with(And, x, divisor - 1);
                self.compute_with(op, low_bits, 0)
            }
            (Op::Unary(Unary::Code), _) => {
                let greatest = if self.function.ty(x) == BOOL { 1 } else { 255 };
                if (0..=greatest).contains(&number) {
                    self.compute_with(op, x, number)
                } else {
                    self.bool(op == Ne)
                }
            }
            _ => return None,
        })
    }

    fn binary(&mut self, op: Binary, a: ValueId, b: ValueId) -> Option<ValueId> {
        use Binary::*;
        let ty = self.function.ty(a);
        match op {
            And | Or if a == b => Some(a),
            Sub | Xor if a == b => Some(self.int(ty, 0)),
            Eq | Ne | Lt | Le | Below if a == b || ty == TypeId::UNIT => {
                Some(self.bool(matches!(op, Eq | Le)))
            }
            Eq | Ne | Lt | Le | Below => self.compare_choice(op, a, b),
            Lsl | Lsr | Asr | Div | Rem if self.function.int(a) == Some(0) => Some(a),
            Sub => match self.definitions.binary(Add, a)? {
                (x, y) | (y, x) if y == b => Some(x),
                _ => None,
            },
            Add => [(a, b), (b, a)].into_iter().find_map(|(a, b)| {
                let (zero, x) = self.definitions.binary(Sub, b)?;
                let is_negation = self.function.int(zero) == Some(0) && !self.function.is_constant(a);
                is_negation.then(|| self.compute(Op::Binary(Sub), &[a, x], INT))
            }),
            _ => None,
        }
    }

    /// Compares a constant with a choice between two constants.
    fn compare_choice(&mut self, op: Binary, a: ValueId, b: ValueId) -> Option<ValueId> {
        let choice = if self.function.is_constant(a) { b } else { a };
        let (test, arms) = match self.definitions.get(choice)? {
            (Op::Select, [test, yes, no]) => (test, [self.function.int(yes)?, self.function.int(no)?]),
            (Op::Unary(Unary::Code), [test, ..]) if self.function.ty(test) == BOOL => (test, [1, 0]),
            _ => return None,
        };
        let outcome =
            |arm| op.on_ints(self.function.int(a).unwrap_or(arm), self.function.int(b).unwrap_or(arm));
        let [yes, no] = (self.function.int(a).or(self.function.int(b))).map(|_| arms.map(outcome))?;
        let (yes, no) = (self.int(BOOL, yes?), self.int(BOOL, no?));
        Some(self.compute(Op::Select, &[test, yes, no], BOOL))
    }

    fn select(&mut self, test: ValueId, yes: ValueId, no: ValueId) -> Option<ValueId> {
        let ty = self.function.ty(yes);
        let is_unused =
            |value: ValueId| self.function.values[value].constant == Some(crate::Constant::Unused);
        if let Some(holds) = self.known_int(test) {
            return Some(if holds != 0 { yes } else { no });
        } else if yes == no || is_unused(no) {
            return Some(yes);
        } else if is_unused(yes) {
            return Some(no);
        } else if let Some((Op::Unary(Unary::Not), [test, ..])) = self.definitions.get(test) {
            return Some(self.compute(Op::Select, &[test, no, yes], ty));
        }
        Some(match (ty, self.function.int(yes), self.function.int(no)) {
            (BOOL, Some(1), _) => self.compute(Op::Binary(Binary::Or), &[test, no], BOOL),
            (BOOL, _, Some(0)) => self.compute(Op::Binary(Binary::And), &[test, yes], BOOL),
            (BOOL, Some(0), Some(1)) => self.compute(Op::Unary(Unary::Not), &[test], BOOL),
            (INT, Some(1), Some(0)) => self.compute(Op::Unary(Unary::Code), &[test], INT),
            _ => return None,
        })
    }

    fn float_by_constant(&mut self, op: Binary, a: ValueId, number: f64) -> Option<ValueId> {
        let is_power_of_two = number.is_normal() && number.to_bits() << 12 == 0;
        match op {
            Binary::FMul | Binary::FDiv if number == 1.0 => Some(a),
            Binary::FAdd if number.to_bits() == (-0.0f64).to_bits() => Some(a),
            Binary::FSub if number.to_bits() == 0 => Some(a),
            Binary::FDiv if is_power_of_two && number.recip().is_normal() => {
                let reciprocal = self.constant(TypeId::FLOAT, Ground::float(number.recip()));
                Some(self.compute(Op::Binary(Binary::FMul), &[a, reciprocal], TypeId::FLOAT))
            }
            _ => None,
        }
    }

    /// `x` and `c`, if `value` is `x op c`.
    pub(super) fn with_constant(&self, op: Binary, value: ValueId) -> Option<(ValueId, i64)> {
        let (left, right) = self.definitions.binary(op, value)?;
        Some((left, self.function.int(right)?))
    }

    fn compute_with(&mut self, op: Binary, a: ValueId, number: i64) -> ValueId {
        let ty = self.function.ty(a);
        let b = self.int(ty, number);
        self.compute(Op::Binary(op), &[a, b], op.result(ty))
    }

    fn scalar(&self, value: ValueId) -> Option<Scalar> {
        match self.function.ground(value) {
            Some(Ground::Float(bits)) => Some(Scalar::Float(f64::from_bits(bits))),
            _ => self.known_int(value).map(Scalar::Int),
        }
    }

    fn number(&mut self, ty: TypeId, value: Scalar) -> ValueId {
        match value {
            Scalar::Int(number) => self.int(ty, number),
            Scalar::Float(number) => self.constant(ty, Ground::float(number)),
        }
    }
}
