//! What an operation on integers tells about its result.

use super::facts::{Facts, Range, Wide};
use crate::ValueId;
use residua_core::Binary;

impl Facts {
    pub fn describe(&mut self, result: ValueId, op: Binary, a: ValueId, b: ValueId) {
        use Binary::*;
        let (x, y) = (self.range(a), self.range(b));
        let Some(range) = exact_range(op, x, y).filter(|range| range.fits()) else { return };
        self.narrow(result, range);
        match op {
            // `resolve` sees through the addition of a constant.
            Add if y.only().is_none() => {
                self.assume_offset(result, a, y);
                self.assume_offset(result, b, x);
            }
            Sub => {
                self.narrow(result, Range::new(-self.gap(b, a), self.gap(a, b)));
                self.assume_offset(result, a, Range::new(-y.high, -y.low));
            }
            Div | Lsr | Asr if x.low >= 0 && y.low >= 0 => self.assume_gap(result, a, 0),
            Rem if y.low > 0 => self.assume_gap(result, b, -1),
            And if y.low >= 0 => self.assume_gap(result, b, 0),
            _ => {}
        }
    }

    fn assume_offset(&mut self, value: ValueId, base: ValueId, offset: Range) {
        self.assume_gap(value, base, offset.high);
        self.assume_gap(base, value, -offset.low);
    }
}

/// The range of the result before it wraps.
fn exact_range(op: Binary, x: Range, y: Range) -> Option<Range> {
    use Binary::*;
    let corners = |y: Range, apply: fn(Wide, Wide) -> Wide| {
        let corners =
            [apply(x.low, y.low), apply(x.low, y.high), apply(x.high, y.low), apply(x.high, y.high)];
        Some(Range::new(corners.into_iter().min()?, corners.into_iter().max()?))
    };
    let count = if 0 <= y.low && y.low <= y.high && y.high < 64 { y } else { Range::new(0, 63) };
    match op {
        _ if x.low > x.high || y.low > y.high => None,
        Add => Some(Range::new(x.low + y.low, x.high + y.high)),
        Sub => Some(Range::new(x.low - y.high, x.high - y.low)),
        Mul => corners(y, |a, b| a * b),
        Div if y.low > 0 || y.high < 0 => corners(y, |a, b| a / b),
        Div => Some(Range::new(x.low.min(-x.high), x.high.max(-x.low))),
        Rem => {
            let greatest = (y.high.max(-y.low) - 1).max(0);
            Some(Range::new(x.low.clamp(-greatest, 0), x.high.clamp(0, greatest)))
        }
        And => [x, y]
            .iter()
            .filter(|range| range.low >= 0)
            .map(|range| range.high)
            .min()
            .map(|high| Range::new(0, high)),
        Or | Xor if x.low >= 0 && y.low >= 0 => {
            let all_ones = ((x.high | y.high) as u128 + 1).next_power_of_two() as Wide - 1;
            Some(Range::new(if op == Or { x.low.max(y.low) } else { 0 }, all_ones))
        }
        Lsl => corners(count, |a, b| a << b),
        Lsr if x.low < 0 => Some(Range::new(0, Wide::from(u64::MAX) >> count.low)),
        Lsr | Asr => corners(count, |a, b| a >> b),
        _ => None,
    }
}
