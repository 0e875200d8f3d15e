//! Values in a [`Pool`], which is how the specializer and the reference interpreter take and give them.

use super::encode::Shape;
use super::{Build, Readable};
use residua_core::{Datum, Ground, Pool, TypeId};
use residua_proto::{Error, Limit};

pub(crate) struct PoolBuilder {
    pub pool: Pool,
    bytes: usize,
    most_bytes: usize,
}

impl PoolBuilder {
    pub fn new(most_bytes: usize) -> Self {
        Self { pool: Pool::new(), bytes: 0, most_bytes }
    }

    /// Counts `bytes` toward the limit.
    pub fn count(&mut self, bytes: usize) -> Result<(), Error> {
        self.bytes += bytes;
        if self.bytes > self.most_bytes {
            let message = format!("the values take more than {}", crate::errors::size(self.most_bytes));
            return Err(Error::limit(Limit::Memory, message));
        }
        Ok(())
    }

    fn push(&mut self, bytes: usize, datum: impl FnOnce() -> Datum) -> Result<Ground, Error> {
        self.count(bytes + size_of::<Datum>())?;
        Ok(Ground::Ref(self.pool.push(datum())))
    }

    fn elements(&mut self, elements: impl ExactSizeIterator<Item = Ground>) -> Result<Ground, Error> {
        self.push(elements.len() * size_of::<Ground>(), || Datum::Array(elements.collect()))
    }
}

impl Build for PoolBuilder {
    type Value = Ground;

    fn int(_: TypeId, value: i64) -> Ground {
        Ground::Int(value)
    }

    fn float(value: f64) -> Ground {
        Ground::float(value)
    }

    fn text(&mut self, _: TypeId, bytes: &[u8]) -> Result<Ground, Error> {
        self.push(bytes.len(), || Datum::Text(bytes.into()))
    }

    fn construct(&mut self, _: TypeId, tag: u32, fields: &[Ground]) -> Result<Ground, Error> {
        if fields.is_empty() {
            return Ok(Ground::Tag(tag));
        }
        self.push(size_of_val(fields), || Datum::Block { tag, fields: fields.into() })
    }

    fn array(&mut self, _: TypeId, elements: &[Ground]) -> Result<Ground, Error> {
        self.elements(elements.iter().copied())
    }

    fn ints(&mut self, _: TypeId, elements: &[i64]) -> Result<Ground, Error> {
        self.elements(elements.iter().copied().map(Ground::Int))
    }

    fn floats(&mut self, _: TypeId, elements: &[f64]) -> Result<Ground, Error> {
        self.elements(elements.iter().copied().map(Ground::float))
    }
}

/// A value with the pool that it refers to.
#[derive(Clone, Copy)]
pub(crate) struct Pooled<'v>(pub &'v Pool, pub Ground);

impl<'v> Readable<'v> for Pooled<'v> {
    type Parts = (&'v Pool, &'v [Ground]);

    fn shape(self) -> Shape<'v, Self::Parts> {
        let Self(pool, ground) = self;
        match ground {
            Ground::Int(value) => Shape::Int(value),
            Ground::Float(bits) => Shape::Float(f64::from_bits(bits)),
            Ground::Tag(tag) => Shape::Parts(tag, (pool, &[])),
            Ground::Ref(datum) => match &pool[datum] {
                Datum::Text(bytes) => Shape::Text(bytes),
                Datum::Block { tag, fields } => Shape::Parts(*tag, (pool, fields)),
                Datum::Array(elements) => Shape::Parts(0, (pool, elements)),
            },
        }
    }

    fn part((pool, parts): Self::Parts, index: usize) -> Option<Self> {
        parts.get(index).map(|&part| Self(pool, part))
    }

    fn identity(self) -> usize {
        match self.1 {
            Ground::Ref(datum) => datum.as_u32() as usize,
            _ => usize::MAX,
        }
    }
}
