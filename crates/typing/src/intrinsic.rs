//! What the prelude's `external`s stand for.

use residua_core::{Binary, Math, Prim, Unary};

#[derive(Clone, Copy, PartialEq)]
pub enum Intrinsic {
    Prim(Prim, u8),
    Identity,
    Ignore,
    Raise,
    Negate,
    AndAlso,
    OrElse,
    /// `x |> f`.
    Pipe,
    /// `f @@ x`.
    Apply,
    Ref,
    Assign,
    /// `incr` and `decr`.
    Step(i8),
    /// `fst`, `snd` and `!`.
    Field(u8),
    Relation(Relation),
    NotEqual,
    /// `<`, `<=`, `>` and `>=`.
    Less {
        or_equal: bool,
        swapped: bool,
    },
    /// `==` and `!=`.
    Same {
        negated: bool,
    },
    Hash,
    /// A value as the prelude's `_shape`, for hashing.
    Shape,
}

/// The structural comparisons, which are generated for each type.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Relation {
    /// `=`: a NaN equals nothing.
    Equal,
    /// `compare a b = 0`.
    Equivalent,
    Compare,
    /// Like `compare`, but 2 on meeting a NaN, so that `<` and `<=` are false.
    Order,
}

impl Relation {
    pub fn is_boolean(self) -> bool {
        matches!(self, Self::Equal | Self::Equivalent)
    }
}

impl Intrinsic {
    pub fn arity(self) -> usize {
        match self {
            Self::Prim(_, arity) => arity.into(),
            Self::Identity | Self::Ignore | Self::Raise | Self::Negate | Self::Ref => 1,
            Self::Step(_) | Self::Field(_) | Self::Hash | Self::Shape => 1,
            _ => 2,
        }
    }

    #[rustfmt::skip]
    pub fn named(name: &str) -> Option<Self> {
        use {Binary::*, Math::*, Unary::{Ceil, Chr, Code, FAbs, FNeg, Floor, Not, Sqrt, Trunc}};
        let unary = |op| Self::Prim(Prim::Unary(op), 1);
        let binary = |op| Self::Prim(Prim::Binary(op), 2);
        let math = |op| unary(Unary::Math(op));
        let less = |or_equal, swapped| Self::Less { or_equal, swapped };
        Some(match name {
            "not" => unary(Not), "code" => unary(Code), "chr" => unary(Chr),
            "float_of_int" => unary(Unary::FloatOfInt), "int_of_float" => unary(Unary::IntOfFloat),
            "float_bits" => unary(Unary::FloatBits), "float_of_bits" => unary(Unary::FloatOfBits),
            "fneg" => unary(FNeg), "fabs" => unary(FAbs), "sqrt" => unary(Sqrt),
            "floor" => unary(Floor), "ceil" => unary(Ceil), "trunc" => unary(Trunc), "round" => math(Round),
            "exp" => math(Exp), "expm1" => math(Expm1),
            "log" => math(Log), "log10" => math(Log10), "log1p" => math(Log1p), "log2" => math(Log2),
            "sin" => math(Sin), "cos" => math(Cos), "tan" => math(Tan),
            "asin" => math(Asin), "acos" => math(Acos), "atan" => math(Atan),
            "sinh" => math(Sinh), "cosh" => math(Cosh), "tanh" => math(Tanh),

            "add" => binary(Add), "sub" => binary(Sub), "mul" => binary(Mul),
            "div" => binary(Div), "rem" => binary(Rem),
            "and" => binary(And), "or" => binary(Or), "xor" => binary(Xor),
            "lsl" => binary(Lsl), "lsr" => binary(Lsr), "asr" => binary(Asr),
            "fadd" => binary(FAdd), "fsub" => binary(FSub), "fmul" => binary(FMul),
            "fdiv" => binary(FDiv), "frem" => binary(FRem), "pow" => binary(Pow),
            "atan2" => binary(Atan2), "hypot" => binary(Hypot), "copy_sign" => binary(CopySign),

            "length" => Self::Prim(Prim::Length, 1), "get" => Self::Prim(Prim::Get, 2),
            "set" => Self::Prim(Prim::Set, 3), "make" => Self::Prim(Prim::Make, 2),
            "slice" => Self::Prim(Prim::Sub, 3), "blit" => Self::Prim(Prim::Blit, 5),
            "concat" => Self::Prim(Prim::Concat, 2),
            "float_to_string" => Self::Prim(Prim::FloatToString, 1),
            "float_of_string" => Self::Prim(Prim::FloatOfString, 1),

            "identity" => Self::Identity, "ignore" => Self::Ignore, "raise" => Self::Raise,
            "negate" => Self::Negate, "and_also" => Self::AndAlso, "or_else" => Self::OrElse,
            "pipe" => Self::Pipe, "apply" => Self::Apply,
            "ref" => Self::Ref, "assign" => Self::Assign, "incr" => Self::Step(1), "decr" => Self::Step(-1),
            "first" => Self::Field(0), "second" => Self::Field(1),

            "equal" => Self::Relation(Relation::Equal), "not_equal" => Self::NotEqual,
            "equivalent" => Self::Relation(Relation::Equivalent),
            "compare" => Self::Relation(Relation::Compare), "order" => Self::Relation(Relation::Order),
            "less" => less(false, false), "at_most" => less(true, false),
            "greater" => less(false, true), "at_least" => less(true, true),
            "same" => Self::Same { negated: false }, "not_same" => Self::Same { negated: true },
            "hash" => Self::Hash, "shape" => Self::Shape,
            _ => return None,
        })
    }
}
