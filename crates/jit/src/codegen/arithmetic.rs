//! Operations on numbers, and conditions. A `bool` is a whole word, 0 or 1.

use super::lower::Lowering;
use crate::layout::Layout;
use crate::runtime::helpers;
use cranelift_codegen::ir::condcodes::{CondCode, FloatCC, IntCC};
use cranelift_codegen::ir::types::{F64, I8, I16, I32, I64};
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, Value};
use residua_core::{Binary, Unary};
use residua_ir::{Op, ValueId};

fn or_complement<C: CondCode>(code: C, holds: bool) -> C {
    if holds { code } else { code.complement() }
}

impl Lowering<'_> {
    pub fn unary(&mut self, op: Unary, operand: ValueId) -> Value {
        let x = self.value(operand);
        if let Some(helper) =
            helpers::unary(op).filter(|_| matches!(op, Unary::Math(_)) || !self.facts.has_rounding)
        {
            return self.compute_with(helper as _, &[x], F64);
        }
        match op {
            Unary::Not => self.ins().bxor_imm_u(x, 1),
            Unary::Code | Unary::Math(_) => x,
            Unary::Chr => self.low_bits(I8, x),
            Unary::FloatOfInt => self.ins().fcvt_from_sint(F64, x),
            Unary::IntOfFloat => self.ins().fcvt_to_sint_sat(I64, x),
            Unary::FloatBits => self.ins().bitcast(I64, MemFlagsData::new(), x),
            Unary::FloatOfBits => self.ins().bitcast(F64, MemFlagsData::new(), x),
            Unary::FNeg => self.ins().fneg(x),
            Unary::FAbs => self.ins().fabs(x),
            Unary::Sqrt => self.ins().sqrt(x),
            Unary::Floor => self.ins().floor(x),
            Unary::Ceil => self.ins().ceil(x),
            Unary::Trunc => self.ins().trunc(x),
        }
    }

    pub fn binary(&mut self, op: Binary, left: ValueId, right: ValueId) -> Value {
        if op.is_comparison() {
            let holds = self.comparison(op, left, right, true);
            return self.ins().uextend(I64, holds);
        }
        let x = self.value(left);
        match (op, self.function.int(right)) {
            (Binary::Mul, Some(factor)) => return self.multiply_by(x, factor),
            (Binary::Div, Some(divisor)) => return self.divide_by(x, divisor),
            (Binary::Rem, Some(divisor)) => return self.remainder_by(x, divisor),
            (Binary::And, Some(0xffff)) => return self.low_bits(I16, x),
            (Binary::And, Some(0xffff_ffff)) => return self.low_bits(I32, x),
            (Binary::Sub, _) if self.function.int(left) == Some(0) => {
                let y = self.value(right);
                return self.ins().ineg(y);
            }
            _ => {}
        }
        let y = self.value(right);
        if let Some(helper) = helpers::binary(op) {
            return self.compute_with(helper as _, &[x, y], F64);
        }
        match op {
            Binary::Add => self.ins().iadd(x, y),
            Binary::Sub => self.ins().isub(x, y),
            Binary::Mul => self.ins().imul(x, y),
            Binary::Div => self.divide(x, y),
            Binary::Rem => self.ins().srem(x, y),
            Binary::And => self.ins().band(x, y),
            Binary::Or => self.ins().bor(x, y),
            Binary::Xor => self.ins().bxor(x, y),
            Binary::Lsl => self.ins().ishl(x, y),
            Binary::Lsr => self.ins().ushr(x, y),
            Binary::Asr => self.ins().sshr(x, y),
            Binary::FAdd => self.ins().fadd(x, y),
            Binary::FSub => self.ins().fsub(x, y),
            Binary::FMul => self.ins().fmul(x, y),
            Binary::FDiv => self.ins().fdiv(x, y),
            _ => self.ins().fcopysign(x, y),
        }
    }

    fn low_bits(&mut self, ty: ir::Type, x: Value) -> Value {
        let low = self.ins().ireduce(ty, x);
        self.ins().uextend(I64, low)
    }

    /// A shift or an address computation takes one cycle, and a multiplication three.
    pub fn multiply_by(&mut self, x: Value, factor: i64) -> Value {
        match factor {
            1 => x,
            -1 => self.ins().ineg(x),
            3 | 5 | 9 => {
                let shifted = self.multiply_by(x, factor - 1);
                self.ins().iadd(x, shifted)
            }
            _ if factor.count_ones() == 1 => self.ins().ishl_imm_u(x, i64::from(factor.trailing_zeros())),
            _ => {
                let factor = self.int(factor);
                self.ins().imul(x, factor)
            }
        }
    }

    pub fn select(&mut self, test: ValueId, yes: ValueId, no: ValueId) -> Value {
        let (yes, no) = (self.value(yes), self.value(no));
        let test = self.condition(test, true);
        self.ins().select(test, yes, no)
    }

    /// A value that is not zero just when `test` is `holds`.
    pub fn condition(&mut self, test: ValueId, holds: bool) -> Value {
        match self.selection.definition(test) {
            Some((Op::Binary(op), &[left, right])) if self.selection.folded.contains(test) => {
                self.comparison(op, left, right, holds)
            }
            _ => {
                let test = self.value(test);
                if holds { test } else { self.ins().icmp_imm_u(IntCC::Equal, test, 0) }
            }
        }
    }

    fn comparison(&mut self, op: Binary, left: ValueId, right: ValueId, holds: bool) -> Value {
        if let (Binary::Eq | Binary::Ne, Some(constant)) = (op, self.function.int(right)) {
            return self.equals_constant(left, constant, holds == (op == Binary::Eq));
        }
        let (x, y) = (self.value(left), self.value(right));
        let code = match op {
            Binary::Eq => Ok(IntCC::Equal),
            Binary::Ne => Ok(IntCC::NotEqual),
            Binary::Lt => Ok(IntCC::SignedLessThan),
            Binary::Le => Ok(IntCC::SignedLessThanOrEqual),
            Binary::Below => Ok(IntCC::UnsignedLessThan),
            Binary::FEq => Err(FloatCC::Equal),
            Binary::FNe => Err(FloatCC::NotEqual),
            Binary::FLt => Err(FloatCC::LessThan),
            _ => Err(FloatCC::LessThanOrEqual),
        };
        match code {
            Ok(code) => self.ins().icmp(or_complement(code, holds), x, y),
            Err(code) => self.ins().fcmp(or_complement(code, holds), x, y),
        }
    }

    /// A big-endian word as it was loaded, and a constant that fits it with its bytes in the same order.
    fn swap_constant(&mut self, id: ValueId, constant: i64) -> Option<(Value, Value)> {
        let word = *self.unswapped.get(&id)?;
        let swapped: i64 = match self.selection.wide_loads.get(&id)?.bytes {
            2 => u16::try_from(constant).ok()?.swap_bytes().into(),
            _ => u32::try_from(constant).ok()?.swap_bytes().into(),
        };
        Some((word, self.ins().iconst(I32, swapped)))
    }

    pub fn equals_constant(&mut self, id: ValueId, constant: i64, holds: bool) -> Value {
        let equal = or_complement(IntCC::Equal, holds);
        if let Some((Op::Tag, &[data])) = self.selection.definition(id)
            && let Layout::Untagged { tag, constructors, .. } = self.facts.layouts[self.function.ty(data)]
            && (0..constructors.into()).contains(&constant)
            && !self.is_spilled(data, self.block)
        {
            let data = self.value(data);
            return if constant == tag.into() {
                let is_object = or_complement(IntCC::UnsignedGreaterThanOrEqual, holds);
                self.ins().icmp_imm_u(is_object, data, i64::from(constructors))
            } else {
                self.ins().icmp_imm_u(equal, data, constant)
            };
        }
        if let Some((word, swapped)) = self.swap_constant(id, constant) {
            return self.ins().icmp(equal, word, swapped);
        }
        if let (Some((whole, mask)), 0) = (self.selection.with_constant(id, Binary::And), constant)
            && let Some((word, mask)) = self.swap_constant(whole, mask)
        {
            let bits = self.ins().band(word, mask);
            return self.ins().icmp_imm_u(equal, bits, 0);
        }
        let x = match self.selection.with_constant(id, Binary::Rem) {
            Some((dividend, divisor)) if constant == 0 && divisor.unsigned_abs().is_power_of_two() => {
                let (dividend, mask) = (self.value(dividend), self.int((divisor.unsigned_abs() - 1) as i64));
                self.ins().band(dividend, mask)
            }
            _ => self.value(id),
        };
        let constant = self.int(constant);
        self.ins().icmp(equal, x, constant)
    }
}
