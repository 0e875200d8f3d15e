//! The one definition of each primitive, shared by the reference interpreter, the constant folders and the
//! runtime's helpers.

use crate::TypeId;
use crate::types::exn;

/// A sequence is an array, a string or bytes; the operands' types say which.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Prim {
    Unary(Unary),
    /// `Div` and `Rem` raise [`Fault::DivisionByZero`].
    Binary(Binary),
    /// `sequence`.
    Length,
    /// `sequence, index`. Raises [`Fault::OUT_OF_BOUNDS`].
    Get,
    /// `array or bytes, index, value`. Raises [`Fault::OUT_OF_BOUNDS`].
    Set,
    /// `length, element`: a new array or bytes. A negative length raises [`Fault::bad_make`].
    Make,
    /// `sequence, start, length`: a copy, which may turn a string into bytes or back. Raises
    /// [`Fault::bad_sub`] unless [`range_fits`].
    Sub,
    /// `source, start, target, start, length`, as `memmove`. A string may be copied into bytes. Raises
    /// [`Fault::bad_blit`] unless [`range_fits`] on both sides.
    Blit,
    /// `string, string`.
    Concat,
    /// Two strings or two bytes.
    TextEqual,
    /// Two strings or two bytes: -1, 0 or 1.
    TextCompare,
    /// `==` on arrays, bytes and data with a mutable field. Empty arrays are all the same.
    Same,
    /// `string_of_float`.
    FloatToString,
    /// `float_of_string`. Raises [`Fault::BAD_FLOAT`].
    FloatOfString,
}

/// A number: `bool`, `char` and `unit` are integers.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scalar {
    Int(i64),
    Float(f64),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Unary {
    Not,
    /// `char` or `bool` to `int`.
    Code,
    /// The low eight bits of an `int`, as a `char`.
    Chr,
    FloatOfInt,
    IntOfFloat,
    /// The 64 bits of a `float`, as an `int`.
    FloatBits,
    FloatOfBits,
    FNeg,
    FAbs,
    Sqrt,
    Floor,
    Ceil,
    Trunc,
    Math(Math),
}

/// Functions of a float that the C library computes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Math {
    Exp,
    Expm1,
    Log,
    Log10,
    Log1p,
    Log2,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Sinh,
    Cosh,
    Tanh,
    Round,
}

/// The comparisons without `F` take two `int`s, `char`s, `bool`s or `unit`s.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
    /// On two `int`s or two `bool`s, like `Or` and `Xor`.
    And,
    Or,
    Xor,
    Lsl,
    Lsr,
    Asr,
    Eq,
    Ne,
    Lt,
    Le,
    /// Unsigned `<`: a bounds check in one comparison.
    Below,
    FAdd,
    FSub,
    FMul,
    FDiv,
    FRem,
    Pow,
    Atan2,
    Hypot,
    CopySign,
    FEq,
    FNe,
    FLt,
    FLe,
}

impl Math {
    pub fn function(self) -> fn(f64) -> f64 {
        match self {
            Self::Exp => f64::exp,
            Self::Expm1 => f64::exp_m1,
            Self::Log => f64::ln,
            Self::Log10 => f64::log10,
            Self::Log1p => f64::ln_1p,
            Self::Log2 => f64::log2,
            Self::Sin => f64::sin,
            Self::Cos => f64::cos,
            Self::Tan => f64::tan,
            Self::Asin => f64::asin,
            Self::Acos => f64::acos,
            Self::Atan => f64::atan,
            Self::Sinh => f64::sinh,
            Self::Cosh => f64::cosh,
            Self::Tanh => f64::tanh,
            Self::Round => f64::round,
        }
    }
}

impl Unary {
    /// `None` if the operand is of the wrong kind.
    pub fn apply(self, operand: Scalar) -> Option<Scalar> {
        use Scalar::{Float, Int};
        Some(match (self, operand) {
            (Self::Not, Int(a)) => Int(a ^ 1),
            (Self::Code, Int(a)) => Int(a),
            (Self::Chr, Int(a)) => Int(a & 255),
            (Self::FloatOfInt, Int(a)) => Float(a as f64),
            (Self::FloatOfBits, Int(a)) => Float(f64::from_bits(a as u64)),
            (Self::IntOfFloat, Float(a)) => Int(a as i64),
            (Self::FloatBits, Float(a)) => Int(a.to_bits() as i64),
            (Self::FNeg, Float(a)) => Float(-a),
            (Self::FAbs, Float(a)) => Float(a.abs()),
            (Self::Sqrt, Float(a)) => Float(a.sqrt()),
            (Self::Floor, Float(a)) => Float(a.floor()),
            (Self::Ceil, Float(a)) => Float(a.ceil()),
            (Self::Trunc, Float(a)) => Float(a.trunc()),
            (Self::Math(math), Float(a)) => Float(math.function()(a)),
            _ => return None,
        })
    }

    pub fn result(self) -> TypeId {
        match self {
            Self::Not => TypeId::BOOL,
            Self::Code | Self::IntOfFloat | Self::FloatBits => TypeId::INT,
            Self::Chr => TypeId::CHAR,
            _ => TypeId::FLOAT,
        }
    }
}

impl Binary {
    /// `None` for a division by zero, or if the operands are of the wrong kind.
    #[inline]
    pub fn apply(self, left: Scalar, right: Scalar) -> Option<Scalar> {
        match (left, right) {
            (Scalar::Int(a), Scalar::Int(b)) => self.on_ints(a, b).map(Scalar::Int),
            (Scalar::Float(a), Scalar::Float(b)) => self.on_floats(a, b),
            _ => None,
        }
    }

    #[inline]
    pub fn on_ints(self, a: i64, b: i64) -> Option<i64> {
        Some(match self {
            Self::Add => a.wrapping_add(b),
            Self::Sub => a.wrapping_sub(b),
            Self::Mul => a.wrapping_mul(b),
            Self::Div if b != 0 => a.wrapping_div(b),
            Self::Rem if b != 0 => a.wrapping_rem(b),
            Self::And => a & b,
            Self::Or => a | b,
            Self::Xor => a ^ b,
            Self::Lsl => a.wrapping_shl(b as u32),
            Self::Lsr => (a as u64).wrapping_shr(b as u32) as i64,
            Self::Asr => a.wrapping_shr(b as u32),
            Self::Eq => (a == b).into(),
            Self::Ne => (a != b).into(),
            Self::Lt => (a < b).into(),
            Self::Le => (a <= b).into(),
            Self::Below => ((a as u64) < b as u64).into(),
            _ => return None,
        })
    }

    #[inline]
    pub fn on_floats(self, a: f64, b: f64) -> Option<Scalar> {
        use Scalar::{Float, Int};
        Some(match self {
            Self::FAdd => Float(a + b),
            Self::FSub => Float(a - b),
            Self::FMul => Float(a * b),
            Self::FDiv => Float(a / b),
            Self::FRem => Float(a % b),
            Self::Pow => Float(a.powf(b)),
            Self::Atan2 => Float(a.atan2(b)),
            Self::Hypot => Float(a.hypot(b)),
            Self::CopySign => Float(a.copysign(b)),
            Self::FEq => Int((a == b).into()),
            Self::FNe => Int((a != b).into()),
            Self::FLt => Int((a < b).into()),
            Self::FLe => Int((a <= b).into()),
            _ => return None,
        })
    }

    pub fn is_comparison(self) -> bool {
        use Binary::*;
        matches!(self, Eq | Ne | Lt | Le | Below | FEq | FNe | FLt | FLe)
    }

    /// The result's type, given that of the operands.
    pub fn result(self, operands: TypeId) -> TypeId {
        if self.is_comparison() { TypeId::BOOL } else { operands }
    }
}

/// An exception that a primitive raises.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fault {
    DivisionByZero,
    InvalidArgument(&'static str),
    Failure(&'static str),
}

impl Fault {
    pub const OUT_OF_BOUNDS: Self = Self::InvalidArgument("index out of bounds");
    pub const BAD_FLOAT: Self = Self::Failure("float_of_string");

    pub fn bad_make(result: TypeId) -> Self {
        Self::InvalidArgument(if is_text(result) { "Bytes.create" } else { "Array.make" })
    }

    pub fn bad_sub(source: TypeId) -> Self {
        Self::InvalidArgument(if is_text(source) { "String.sub / Bytes.sub" } else { "Array.sub" })
    }

    pub fn bad_blit(source: TypeId) -> Self {
        Self::InvalidArgument(match source {
            TypeId::STRING => "String.blit / Bytes.blit_string",
            TypeId::BYTES => "Bytes.blit",
            _ => "Array.blit",
        })
    }

    /// Its tag in `exn`, and its payload.
    pub fn parts(self) -> (u32, Option<&'static str>) {
        match self {
            Self::DivisionByZero => (exn::DIVISION_BY_ZERO, None),
            Self::InvalidArgument(message) => (exn::INVALID_ARGUMENT, Some(message)),
            Self::Failure(message) => (exn::FAILURE, Some(message)),
        }
    }
}

pub fn is_text(ty: TypeId) -> bool {
    ty == TypeId::STRING || ty == TypeId::BYTES
}

/// Whether `count` elements from `start` lie within a sequence of `length`.
pub fn range_fits(start: i64, count: i64, length: i64) -> bool {
    start >= 0 && count >= 0 && start <= length - count
}

pub fn text_compare(left: &[u8], right: &[u8]) -> i64 {
    left.cmp(right) as i64
}
