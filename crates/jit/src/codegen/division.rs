//! Division that cannot raise a signal, and by a constant without dividing (Granlund and Montgomery, 1994).

use super::lower::Lowering;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{InstBuilder, Value};

/// `m` and `s` such that `x * m / 2^(64 + s)`, rounded down and plus one if `x` is negative, is `x / divisor`.
/// The divisor is not a power of two.
fn reciprocal(divisor: u64) -> (u64, u32) {
    let candidate = |shift: u32| {
        let power = 1u128 << (64 + shift);
        let multiplier = power / u128::from(divisor) + 1;
        (multiplier as u64, multiplier * u128::from(divisor) - power)
    };
    // The error, times a dividend of up to 2^63, must not reach the power.
    let shift =
        (0..divisor.ilog2()).find(|&shift| candidate(shift).1 <= 2 << shift).unwrap_or(divisor.ilog2());
    (candidate(shift).0, shift)
}

impl Lowering<'_> {
    /// The processor faults on `min_int / -1`, so division by -1 becomes negation.
    pub fn divide(&mut self, x: Value, y: Value) -> Value {
        let (negated, one) = (self.ins().ineg(x), self.int(1));
        let is_minus_one = self.ins().icmp_imm_s(IntCC::Equal, y, -1);
        let x = self.ins().select(is_minus_one, negated, x);
        let y = self.ins().select(is_minus_one, one, y);
        self.ins().sdiv(x, y)
    }

    pub fn divide_by(&mut self, x: Value, divisor: i64) -> Value {
        let quotient = self.divide_by_magnitude(x, divisor.unsigned_abs());
        if divisor < 0 { self.ins().ineg(quotient) } else { quotient }
    }

    pub fn remainder_by(&mut self, x: Value, divisor: i64) -> Value {
        let magnitude = divisor.unsigned_abs();
        let quotient = self.divide_by_magnitude(x, magnitude);
        let whole = self.multiply_by(quotient, magnitude as i64);
        self.ins().isub(x, whole)
    }

    fn divide_by_magnitude(&mut self, x: Value, divisor: u64) -> Value {
        // A division by zero follows a check that always fails.
        if divisor <= 1 {
            return x;
        }
        if divisor.is_power_of_two() {
            let bits = i64::from(divisor.ilog2());
            let sign = if bits == 1 { x } else { self.ins().sshr_imm_u(x, 63) };
            let bias = self.ins().ushr_imm_u(sign, 64 - bits);
            let biased = self.ins().iadd(x, bias);
            return self.ins().sshr_imm_u(biased, bits);
        }
        let (multiplier, shift) = reciprocal(divisor);
        let factor = self.int(multiplier as i64);
        let mut high = self.ins().smulhi(x, factor);
        if (multiplier as i64) < 0 {
            high = self.ins().iadd(high, x);
        }
        if shift > 0 {
            high = self.ins().sshr_imm_u(high, i64::from(shift));
        }
        let sign = self.ins().sshr_imm_u(x, 63);
        self.ins().isub(high, sign)
    }
}
