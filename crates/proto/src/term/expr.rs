//! A term as a flat run of pieces, so that no depth makes writing or dropping it recurse.

use super::Type;
use crate::Error;
use serde_json::value::RawValue;
use std::borrow::Cow;
use std::collections::{HashMap, VecDeque};
use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A term of type `T`. It serializes as its JSON, annotated with that type.
pub struct Expr<T> {
    pub(super) pieces: Pieces,
    ty: PhantomData<fn() -> T>,
}

/// A bound variable of type `T`. It is `Copy`, so it can be used any number of times.
pub struct Var<T> {
    id: u64,
    ty: PhantomData<fn() -> T>,
}

/// What can stand where a term of type `T` is wanted: an [`Expr`], a [`Var`] or a Rust literal.
pub trait IntoExpr<T> {
    fn expr(self) -> Expr<T>;
}

#[derive(Clone, Default)]
pub(super) struct Pieces(VecDeque<Piece>);

#[derive(Clone)]
enum Piece {
    Text(Cow<'static, str>),
    Use(u64),
    Bind(u64),
    Unbind(u64),
}

impl Pieces {
    pub fn text(text: impl Into<Cow<'static, str>>) -> Self {
        Self([Piece::Text(text.into())].into())
    }

    /// The shorter side moves, so that a long chain takes no quadratic time.
    pub fn then(mut self, mut next: Self) -> Self {
        if self.0.len() >= next.0.len() {
            self.0.append(&mut next.0);
            return self;
        }
        self.0.into_iter().rev().for_each(|piece| next.0.push_front(piece));
        next
    }

    /// `opening`, the parts with commas between them, and `closing`.
    pub fn between(
        opening: &'static str,
        parts: impl IntoIterator<Item = Self>,
        closing: &'static str,
    ) -> Self {
        let parts = parts.into_iter().reduce(|before, part| before.then(Self::text(",")).then(part));
        Self::text(opening).then(parts.unwrap_or_default()).then(Self::text(closing))
    }

    /// What `body` makes of a new variable, in that variable's scope.
    pub fn binding<T>(body: impl FnOnce(Var<T>) -> Self) -> Self {
        static VARIABLES: AtomicU64 = AtomicU64::new(0);
        let id = VARIABLES.fetch_add(1, Relaxed);
        let mut body = body(Var { id, ty: PhantomData });
        body.0.push_front(Piece::Bind(id));
        body.0.push_back(Piece::Unbind(id));
        body
    }

    pub fn typed<T>(self) -> Expr<T> {
        Expr { pieces: self, ty: PhantomData }
    }
}

impl<T: Type> Expr<T> {
    /// For the `term` member of a request. Fails only if a [`Var`] was carried out of its closure.
    pub fn to_json(&self) -> Result<Box<RawValue>, Error> {
        let (mut json, mut levels) = (String::from("{\"annot\":["), HashMap::new());
        for piece in &self.pieces.0 {
            match piece {
                Piece::Text(text) => json.push_str(text),
                Piece::Bind(id) => _ = levels.insert(id, levels.len()),
                Piece::Unbind(id) => _ = levels.remove(id),
                Piece::Use(id) => {
                    let level = levels
                        .get(id)
                        .ok_or_else(|| Error::bad_request("a variable is used outside its binder"))?;
                    json += &format!("{{\"var\":{}}}", levels.len() - 1 - level);
                }
            }
        }
        json += &format!(",\"{}\"]}}", T::name());
        RawValue::from_string(json).map_err(|error| Error::internal(error.to_string()))
    }
}

impl<T: Type> serde::Serialize for Expr<T> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.to_json().map_err(serde::ser::Error::custom)?.serialize(serializer)
    }
}

impl<T> Clone for Expr<T> {
    fn clone(&self) -> Self {
        self.pieces.clone().typed()
    }
}

impl<T> Clone for Var<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Var<T> {}

impl<T> IntoExpr<T> for Expr<T> {
    fn expr(self) -> Self {
        self
    }
}

impl<T> IntoExpr<T> for Var<T> {
    fn expr(self) -> Expr<T> {
        Pieces([Piece::Use(self.id)].into()).typed()
    }
}

macro_rules! literals {
    ($($rust:ty as $ty:ty, $member:literal, $json:expr;)*) => {$(
        impl IntoExpr<$ty> for $rust {
            fn expr(self) -> Expr<$ty> {
                Pieces::text(format!("{{\"{}\":{}}}", $member, $json(self))).typed()
            }
        }
    )*};
}

literals! {
    i64 as i64, "int", serde_json::Value::from;
    f64 as f64, "float", float;
    bool as bool, "bool", serde_json::Value::from;
    u8 as u8, "char", serde_json::Value::from;
    () as (), "unit", serde_json::Value::from;
    &str as String, "string", serde_json::Value::from;
}

fn float(value: f64) -> serde_json::Value {
    if value.is_finite() { value.into() } else { value.to_string().to_lowercase().into() }
}
