//! Arithmetic as Rust's operators, and comparisons as functions, as Rust's must give a `bool`.

use super::forms::{of, prim};
use super::{Data, Expr, IntoExpr, Var};
use std::ops::{Add, BitAnd, BitOr, BitXor, Div, Mul, Neg, Not, Rem, Shl, Shr, Sub};

macro_rules! binary {
    ($ty:ty: $($trait:ident $method:ident $name:literal),*) => {$(
        binary!(@one $trait $method $name, $ty, <R: IntoExpr<$ty>>, Expr<$ty>, R);
        binary!(@one $trait $method $name, $ty, <R: IntoExpr<$ty>>, Var<$ty>, R);
        binary!(@one $trait $method $name, $ty, <>, $ty, Expr<$ty>);
        binary!(@one $trait $method $name, $ty, <>, $ty, Var<$ty>);
    )*};
    (@one $trait:ident $method:ident $name:literal, $ty:ty, <$($generic:ident: $bound:path)?>, $left:ty, $right:ty) => {
        impl<$($generic: $bound)?> $trait<$right> for $left {
            type Output = Expr<$ty>;

            fn $method(self, right: $right) -> Expr<$ty> {
                prim($name, [of::<$ty>(self), of::<$ty>(right)])
            }
        }
    };
}

binary!(i64: Add add "+", Sub sub "-", Mul mul "*", Div div "/", Rem rem "mod");
binary!(i64: BitAnd bitand "land", BitOr bitor "lor", BitXor bitxor "lxor", Shl shl "lsl", Shr shr "asr");
binary!(f64: Add add "+.", Sub sub "-.", Mul mul "*.", Div div "/.");

macro_rules! unary {
    ($($ty:ty: $trait:ident $method:ident $name:literal),*) => {$(
        impl $trait for Expr<$ty> {
            type Output = Self;

            fn $method(self) -> Self {
                prim($name, [of(self)])
            }
        }

        impl $trait for Var<$ty> {
            type Output = Expr<$ty>;

            fn $method(self) -> Expr<$ty> {
                self.expr().$method()
            }
        }
    )*};
}

unary!(i64: Neg neg "~-", f64: Neg neg "~-.", bool: Not not "not");

macro_rules! comparisons {
    ($($function:ident $name:literal),*) => {$(
        #[doc = concat!("`left ", $name, " right`.")]
        pub fn $function<T: Data>(left: impl IntoExpr<T>, right: impl IntoExpr<T>) -> Expr<bool> {
            prim($name, [of(left), of(right)])
        }
    )*};
}

comparisons!(eq "=", ne "<>", lt "<", le "<=", gt ">", ge ">=");

/// `left && right`.
pub fn and(left: impl IntoExpr<bool>, right: impl IntoExpr<bool>) -> Expr<bool> {
    super::if_(left, right, false)
}

/// `left || right`.
pub fn or(left: impl IntoExpr<bool>, right: impl IntoExpr<bool>) -> Expr<bool> {
    super::if_(left, true, right)
}

pub fn float_of_int(value: impl IntoExpr<i64>) -> Expr<f64> {
    prim("float_of_int", [of(value)])
}

pub fn int_of_float(value: impl IntoExpr<f64>) -> Expr<i64> {
    prim("int_of_float", [of(value)])
}
