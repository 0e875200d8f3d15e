//! First-order values outside any evaluator: static inputs, arguments, results and a residual's constant
//! data. They sit flat in a [`Pool`], so sharing is kept and no depth overflows the stack. Their types are
//! known from where they are used.

use cranelift_entity::{PrimaryMap, entity_impl};

#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct DatumId(u32);
entity_impl!(DatumId, "d");

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Ground {
    /// An `int`, `bool`, `char` or `unit` (0).
    Int(i64),
    /// A `float`, by its bits.
    Float(u64),
    /// A constructor without fields, by its tag.
    Tag(u32),
    Ref(DatumId),
}

impl Ground {
    pub const UNIT: Self = Self::Int(0);

    pub fn float(value: f64) -> Self {
        Self::Float(value.to_bits())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Datum {
    /// A `string` or `bytes`.
    Text(Box<[u8]>),
    /// A tuple, record or constructor with at least one field.
    Block {
        tag: u32,
        fields: Box<[Ground]>,
    },
    Array(Box<[Ground]>),
}

/// In inputs and in constant data, a datum refers only to earlier ones.
pub type Pool = PrimaryMap<DatumId, Datum>;
