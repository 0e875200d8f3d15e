//! A program's values as JSON, read and written as their types direct. No tree is built in between, and
//! nothing here recurses, so depth costs no host stack.

mod arguments;
mod decode;
mod encode;
mod mismatch;
mod native;
mod pool;
mod reader;
mod scalars;

pub(crate) use arguments::Place;
pub(crate) use decode::{Build, Decoder};
pub(crate) use encode::{Encoder, Readable};
pub(crate) use mismatch::bad_value;
pub(crate) use native::HeapBuilder;
pub(crate) use pool::{PoolBuilder, Pooled};
pub(crate) use reader::Reader;

use residua_core::{DataKind, TypeId, Types};

/// Whether some value of the type is written `null`, so that `Some` of it must be spelt out.
fn may_be_null(types: &Types, ty: TypeId) -> bool {
    ty == TypeId::UNIT || types.data(ty).is_some_and(|data| data.kind == DataKind::Option)
}
