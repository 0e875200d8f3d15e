//! The Rust types that stand for the types of the object language.

use std::marker::PhantomData;

/// `A -> B`.
pub struct Fun<A, B>(PhantomData<fn(A) -> B>);
/// `T list`.
pub struct List<T>(PhantomData<T>);
/// `T array`.
pub struct Array<T>(PhantomData<T>);

/// `i64`, `f64`, `bool`, `u8` for `char`, `()`, `String`, `Option`, pairs, [`Fun`], [`List`] and [`Array`].
pub trait Type: sealed::Named {}

/// A type without functions, whose values can be compared.
pub trait Data: Type {}

pub(super) mod sealed {
    pub trait Named {
        /// As OCaml writes it.
        fn name() -> String;

        /// The same, in brackets if it has an operator.
        fn operand() -> String {
            Self::name()
        }
    }
}

macro_rules! types {
    ($($rust:ty $(where $($part:ident),*)? => $name:expr;)*) => {$(
        impl $(<$($part: Type),*>)? sealed::Named for $rust {
            fn name() -> String {
                $name.into()
            }
        }
        impl $(<$($part: Type),*>)? Type for $rust {}
        impl $(<$($part: Data),*>)? Data for $rust {}
    )*};
}

types! {
    i64 => "int";
    f64 => "float";
    bool => "bool";
    u8 => "char";
    () => "unit";
    String => "string";
    Option<T> where T => T::operand() + " option";
    List<T> where T => T::operand() + " list";
    Array<T> where T => T::operand() + " array";
    (A, B) where A, B => format!("({} * {})", A::operand(), B::operand());
}

impl<A: Type, B: Type> sealed::Named for Fun<A, B> {
    fn name() -> String {
        format!("{} -> {}", A::operand(), B::name())
    }

    fn operand() -> String {
        format!("({})", Self::name())
    }
}

impl<A: Type, B: Type> Type for Fun<A, B> {}
