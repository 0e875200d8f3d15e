//! The Rust types that a typed function takes and returns.

use residua_core::prim::is_text;
use residua_core::{DataKind, Type, TypeId, Types};
use residua_jit::{Arg, Call, CallError, Value, View};

/// Keeps the three traits closed, so that their methods are free to change.
pub trait Sealed<Role> {}
pub struct AsArguments;
pub struct AsArgument;
pub struct AsReturned;

/// A tuple of up to eight [`Argument`]s, one for each dynamic parameter.
pub trait Arguments: Sealed<AsArguments> {
    #[doc(hidden)]
    fn fit(types: &Types, params: &[TypeId]) -> bool;
}

/// `i64`, `f64`, `bool`, `u8` for `char`, `()`, `&str` or `&[u8]` for `string` and `bytes`, `&[T]` for an
/// array or a list, `Option<T>`, and pairs and triples.
pub trait Argument: Sealed<AsArgument> {
    /// The same type, borrowed for no longer than a call.
    type Lent<'a>: Copy + 'a;

    #[doc(hidden)]
    fn fits(types: &Types, ty: TypeId) -> bool;

    #[doc(hidden)]
    fn pass<'c, 'v: 'c>(value: Self::Lent<'v>, call: &mut Call<'c>, types: &Types, ty: TypeId) -> Passed;

    #[doc(hidden)]
    fn pass_slice<'c, 'v: 'c>(
        values: &'v [Self::Lent<'v>],
        call: &mut Call<'c>,
        types: &Types,
        ty: TypeId,
    ) -> Passed {
        copy_slice::<Self>(values, call, types, ty)
    }
}

/// `i64`, `f64`, `bool`, `u8` for `char`, `()`, `Vec<u8>` or `String` for `string` and `bytes`, `Vec<T>` for
/// an array or a list, `Option<T>`, and pairs and triples. A `String` has U+FFFD for what is not UTF-8.
pub trait Returned: Sealed<AsReturned> + Sized {
    #[doc(hidden)]
    fn fits(types: &Types, ty: TypeId) -> bool;

    /// `None` if the copy needs more bytes than `room`, as it may where the value shares its parts.
    #[doc(hidden)]
    fn read(value: Value, room: &mut usize) -> Option<Self>;

    #[doc(hidden)]
    fn from_text(_: &[u8]) -> Option<Vec<Self>> {
        None
    }
}

type Passed = Result<Arg, CallError>;

/// What a value of `ty` holds, if it is a list or an option as `kind` says.
fn held(types: &Types, ty: TypeId, kind: DataKind) -> Option<TypeId> {
    types.data(ty).filter(|data| data.kind == kind).and(types.fields(ty, 1).first()).map(|field| field.ty)
}

fn element(types: &Types, ty: TypeId) -> Option<TypeId> {
    types.element(ty).or_else(|| held(types, ty, DataKind::List))
}

fn components<const N: usize>(types: &Types, ty: TypeId) -> Option<[TypeId; N]> {
    let fields = types.data(ty).filter(|data| data.kind == DataKind::Tuple).map(|_| types.fields(ty, 0))?;
    (fields.len() == N).then(|| std::array::from_fn(|at| fields[at].ty))
}

fn copy_slice<'c, 'v: 'c, T: Argument + ?Sized>(
    values: &[T::Lent<'v>],
    call: &mut Call<'c>,
    types: &Types,
    ty: TypeId,
) -> Passed {
    let element = element(types, ty).ok_or(CallError::Mismatch)?;
    let elements: Vec<_> =
        values.iter().map(|&value| T::pass(value, call, types, element)).collect::<Result<_, _>>()?;
    if let Type::Array(_) = types[ty] {
        return call.array(ty, &elements);
    }
    let empty = call.construct(ty, 0, &[])?;
    elements.into_iter().try_rfold(empty, |tail, head| call.construct(ty, 1, &[head, tail]))
}

macro_rules! scalars {
    ($($rust:ty: $ty:ident, $arg:expr, $view:pat => $read:expr $(, $borrow:ident if [$whole:pat])? $(=> $copy:ident)?;)*) => {$(
        impl Sealed<AsArgument> for $rust {}
        impl Sealed<AsReturned> for $rust {}

        impl Argument for $rust {
            type Lent<'a> = $rust;

            fn fits(_: &Types, ty: TypeId) -> bool {
                ty == TypeId::$ty
            }

            #[inline]
            fn pass<'c, 'v: 'c>(value: Self::Lent<'v>, _: &mut Call<'c>, _: &Types, _: TypeId) -> Passed {
                Ok($arg(value))
            }

            $(#[inline]
            fn pass_slice<'c, 'v: 'c>(values: &'v [Self::Lent<'v>], call: &mut Call<'c>, types: &Types, ty: TypeId) -> Passed {
                match types[ty] {
                    $whole => call.$borrow(ty, values),
                    _ => copy_slice::<Self>(values, call, types, ty),
                }
            })?
        }

        impl Returned for $rust {
            fn fits(_: &Types, ty: TypeId) -> bool {
                ty == TypeId::$ty
            }

            #[inline]
            fn read(value: Value, _: &mut usize) -> Option<Self> {
                if let $view = value.view() { Some($read) } else { None }
            }

            $(fn from_text(text: &[u8]) -> Option<Vec<Self>> {
                Some(text.$copy())
            })?
        }
    )*};
}

scalars! {
    i64: INT, Arg::int, View::Int(value) => value, borrow_ints if [Type::Array(_)];
    f64: FLOAT, Arg::float, View::Float(value) => value, borrow_floats if [Type::Array(_)];
    u8: CHAR, Arg::char, View::Char(value) => value, borrow_text if [Type::String | Type::Bytes] => to_vec;
    bool: BOOL, Arg::bool, View::Bool(value) => value;
    (): UNIT, (|()| Arg::UNIT), View::Unit => ();
}

impl Sealed<AsArgument> for &str {}

impl Argument for &str {
    type Lent<'a> = &'a str;

    fn fits(_: &Types, ty: TypeId) -> bool {
        is_text(ty)
    }

    #[inline]
    fn pass<'c, 'v: 'c>(value: Self::Lent<'v>, call: &mut Call<'c>, _: &Types, ty: TypeId) -> Passed {
        call.borrow_text(ty, value.as_bytes())
    }
}

impl<T: Argument> Sealed<AsArgument> for &[T] {}

impl<T: Argument> Argument for &[T] {
    type Lent<'a> = &'a [T::Lent<'a>];

    fn fits(types: &Types, ty: TypeId) -> bool {
        element(types, ty).is_some_and(|element| T::fits(types, element))
    }

    #[inline]
    fn pass<'c, 'v: 'c>(values: Self::Lent<'v>, call: &mut Call<'c>, types: &Types, ty: TypeId) -> Passed {
        T::pass_slice(values, call, types, ty)
    }
}

impl<T: Argument> Sealed<AsArgument> for Option<T> {}

impl<T: Argument> Argument for Option<T> {
    type Lent<'a> = Option<T::Lent<'a>>;

    fn fits(types: &Types, ty: TypeId) -> bool {
        held(types, ty, DataKind::Option).is_some_and(|held| T::fits(types, held))
    }

    fn pass<'c, 'v: 'c>(value: Self::Lent<'v>, call: &mut Call<'c>, types: &Types, ty: TypeId) -> Passed {
        let Some(value) = value else { return call.construct(ty, 0, &[]) };
        let held =
            T::pass(value, call, types, held(types, ty, DataKind::Option).ok_or(CallError::Mismatch)?)?;
        call.construct(ty, 1, &[held])
    }
}

impl Sealed<AsReturned> for String {}

impl Returned for String {
    fn fits(_: &Types, ty: TypeId) -> bool {
        is_text(ty)
    }

    fn read(value: Value, room: &mut usize) -> Option<Self> {
        let bytes = Vec::<u8>::read(value, room)?;
        Some(
            Self::from_utf8(bytes)
                .unwrap_or_else(|error| Self::from_utf8_lossy(error.as_bytes()).into_owned()),
        )
    }
}

impl<T: Returned> Sealed<AsReturned> for Vec<T> {}

impl<T: Returned> Returned for Vec<T> {
    fn fits(types: &Types, ty: TypeId) -> bool {
        element(types, ty).is_some_and(|element| T::fits(types, element))
    }

    fn read(mut value: Value, room: &mut usize) -> Option<Self> {
        let each = size_of::<T>().max(1);
        let mut items = Vec::new();
        loop {
            match value.view() {
                View::Text(text) => {
                    *room = room.checked_sub(text.len())?;
                    return T::from_text(text);
                }
                View::Array(elements) => {
                    *room = room.checked_sub(elements.len().saturating_mul(each))?;
                    return elements.iter().map(|element| T::read(element, room)).collect();
                }
                View::Data { tag: 1, fields } => {
                    *room = room.checked_sub(each)?;
                    items.push(T::read(fields.get(0)?, room)?);
                    value = fields.get(1)?;
                }
                _ => return Some(items),
            }
        }
    }
}

impl<T: Returned> Sealed<AsReturned> for Option<T> {}

impl<T: Returned> Returned for Option<T> {
    fn fits(types: &Types, ty: TypeId) -> bool {
        held(types, ty, DataKind::Option).is_some_and(|held| T::fits(types, held))
    }

    fn read(value: Value, room: &mut usize) -> Option<Self> {
        match value.view() {
            View::Data { tag: 1, fields } => T::read(fields.get(0)?, room).map(Some),
            _ => Some(None),
        }
    }
}

macro_rules! tuples {
    ($(($($at:tt $ty:ident: $type:ident),*))*) => {$(
        impl<$($type: Argument),*> Sealed<AsArgument> for ($($type,)*) {}
        impl<$($type: Returned),*> Sealed<AsReturned> for ($($type,)*) {}

        impl<$($type: Argument),*> Argument for ($($type,)*) {
            type Lent<'a> = ($($type::Lent<'a>,)*);

            fn fits(types: &Types, ty: TypeId) -> bool {
                components(types, ty).is_some_and(|[$($ty),*]| $($type::fits(types, $ty))&&*)
            }

            fn pass<'c, 'v: 'c>(value: Self::Lent<'v>, call: &mut Call<'c>, types: &Types, ty: TypeId) -> Passed {
                let [$($ty),*] = components(types, ty).ok_or(CallError::Mismatch)?;
                let fields = [$($type::pass(value.$at, call, types, $ty)?),*];
                call.construct(ty, 0, &fields)
            }
        }

        impl<$($type: Returned),*> Returned for ($($type,)*) {
            fn fits(types: &Types, ty: TypeId) -> bool {
                components(types, ty).is_some_and(|[$($ty),*]| $($type::fits(types, $ty))&&*)
            }

            fn read(value: Value, room: &mut usize) -> Option<Self> {
                let View::Data { fields, .. } = value.view() else { return None };
                Some(($($type::read(fields.get($at)?, room)?,)*))
            }
        }
    )*};
}

tuples! {
    (0 a: A, 1 b: B)
    (0 a: A, 1 b: B, 2 c: C)
}
