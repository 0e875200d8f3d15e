//! Values in a call's own heap: arguments go straight in, and results are read where they lie.

use super::encode::Shape;
use super::{Build, Readable};
use crate::Limits;
use residua_core::TypeId;
use residua_jit::{Arg, Call, CallError, Items, Value, View};
use residua_proto::Error;

pub(crate) struct HeapBuilder<'a> {
    pub call: Call<'a>,
    pub limits: &'a Limits,
}

impl HeapBuilder<'_> {
    #[inline]
    fn built(&self, arg: Result<Arg, CallError>) -> Result<Arg, Error> {
        arg.map_err(|error| crate::errors::stopped(error, self.limits))
    }
}

impl Build for HeapBuilder<'_> {
    type Value = Arg;

    #[inline]
    fn int(ty: TypeId, value: i64) -> Arg {
        match ty {
            TypeId::INT => Arg::int(value),
            TypeId::BOOL => Arg::bool(value != 0),
            TypeId::CHAR => Arg::char(value as u8),
            _ => Arg::UNIT,
        }
    }

    #[inline]
    fn float(value: f64) -> Arg {
        Arg::float(value)
    }

    fn text(&mut self, ty: TypeId, bytes: &[u8]) -> Result<Arg, Error> {
        let arg = self.call.text(ty, bytes);
        self.built(arg)
    }

    fn construct(&mut self, ty: TypeId, tag: u32, fields: &[Arg]) -> Result<Arg, Error> {
        let arg = self.call.construct(ty, tag, fields);
        self.built(arg)
    }

    fn array(&mut self, ty: TypeId, elements: &[Arg]) -> Result<Arg, Error> {
        let arg = self.call.array(ty, elements);
        self.built(arg)
    }

    fn ints(&mut self, ty: TypeId, elements: &[i64]) -> Result<Arg, Error> {
        let arg = self.call.ints(ty, elements);
        self.built(arg)
    }

    fn floats(&mut self, ty: TypeId, elements: &[f64]) -> Result<Arg, Error> {
        let arg = self.call.floats(ty, elements);
        self.built(arg)
    }
}

impl<'v> Readable<'v> for Value<'v> {
    type Parts = Items<'v>;

    #[inline]
    fn shape(self) -> Shape<'v, Items<'v>> {
        match self.view() {
            View::Int(value) => Shape::Int(value),
            View::Float(value) => Shape::Float(value),
            View::Bool(value) => Shape::Int(value.into()),
            View::Char(code) => Shape::Int(code.into()),
            View::Unit => Shape::Int(0),
            View::Text(bytes) => Shape::Text(bytes),
            View::Data { tag, fields } => Shape::Parts(tag, fields),
            View::Array(elements) => Shape::Parts(0, elements),
        }
    }

    #[inline]
    fn part(parts: Items<'v>, index: usize) -> Option<Self> {
        parts.get(index)
    }

    fn identity(self) -> usize {
        Value::identity(&self).unwrap_or(usize::MAX)
    }
}
