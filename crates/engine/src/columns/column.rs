//! One Arrow column, read a cell at a time from the request's own bytes.

use residua_core::TypeId;
use std::sync::Arc;

/// What a column's type says of its layout. Widths are in bytes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Null,
    Bool,
    Signed(usize),
    Unsigned(usize),
    Single,
    Double,
    /// With the width of its offsets.
    Text(usize),
    FixedText(usize),
    Views,
    /// One that no parameter takes.
    Other,
}

impl Form {
    /// Whether a cell could be a value of `ty`. A float may turn out to be no whole number, say.
    pub fn may_fit(self, ty: TypeId) -> bool {
        match self {
            Self::Null => true,
            Self::Bool => ty == TypeId::BOOL,
            Self::Signed(_) | Self::Unsigned(_) => matches!(ty, TypeId::INT | TypeId::FLOAT | TypeId::CHAR),
            Self::Single | Self::Double => matches!(ty, TypeId::INT | TypeId::FLOAT),
            Self::Text(_) | Self::FixedText(_) | Self::Views => {
                matches!(ty, TypeId::STRING | TypeId::BYTES | TypeId::CHAR)
            }
            Self::Other => false,
        }
    }

    pub fn describe(self) -> &'static str {
        match self {
            Self::Null => "a column of nulls",
            Self::Bool => "a column of booleans",
            Self::Signed(_) | Self::Unsigned(_) => "a column of integers",
            Self::Single | Self::Double => "a column of floats",
            Self::Text(_) | Self::FixedText(_) | Self::Views => "a column of strings",
            Self::Other => "a column that holds no booleans, integers, floats or strings",
        }
    }
}

pub(super) struct Column<'a> {
    pub rows: usize,
    /// Absent where no cell is null.
    pub validity: Option<&'a [u8]>,
    pub values: Values<'a>,
    /// Where there is one, `values` are indices into it.
    pub dictionary: Option<Arc<Column<'a>>>,
}

pub(super) enum Values<'a> {
    Null,
    Bools(&'a [u8]),
    Signed(&'a [u8], usize),
    Unsigned(&'a [u8], usize),
    Singles(&'a [[u8; 4]]),
    Doubles(&'a [[u8; 8]]),
    Text { offsets: &'a [u8], width: usize, bytes: &'a [u8] },
    FixedText(&'a [u8], usize),
    Views { views: &'a [[u8; 16]], buffers: Vec<&'a [u8]> },
}

#[derive(Clone, Copy)]
pub(super) enum Cell<'a> {
    Null,
    Bool(bool),
    Int(i128),
    Float(f64),
    Text(&'a [u8]),
}

impl<'a> Column<'a> {
    /// `None` where an offset or an index points outside what it should.
    #[inline]
    pub fn cell(&self, row: usize) -> Option<Cell<'a>> {
        let cell = self.own_cell(row)?;
        match (&self.dictionary, cell) {
            (None, _) | (_, Cell::Null) => Some(cell),
            (Some(dictionary), Cell::Int(index)) => {
                dictionary.own_cell(index.try_into().ok().filter(|&it| it < dictionary.rows)?)
            }
            _ => None,
        }
    }

    /// The cells of a column of `ty` that can be passed on as they are.
    pub fn words(&self, ty: TypeId) -> Option<&'a [[u8; 8]]> {
        match (&self.values, ty) {
            _ if self.validity.is_some() || self.dictionary.is_some() => None,
            (&Values::Doubles(words), TypeId::FLOAT) => Some(words),
            (&Values::Signed(bytes, 8), TypeId::INT) => Some(bytes.as_chunks().0),
            _ => None,
        }
    }

    #[inline]
    fn own_cell(&self, row: usize) -> Option<Cell<'a>> {
        let bit = |bits: &[u8]| bits.get(row / 8).map(|byte| byte >> (row % 8) & 1 == 1);
        if !self.validity.map_or(Some(true), bit)? {
            return Some(Cell::Null);
        }
        Some(match self.values {
            Values::Null => Cell::Null,
            Values::Bools(bits) => Cell::Bool(bit(bits)?),
            Values::Unsigned(bytes, width) => Cell::Int(unsigned(bytes, width, row)?.into()),
            Values::Signed(bytes, width) => {
                let unused = 64 - 8 * width;
                Cell::Int((((unsigned(bytes, width, row)? << unused) as i64) >> unused).into())
            }
            Values::Singles(floats) => Cell::Float(f32::from_le_bytes(*floats.get(row)?).into()),
            Values::Doubles(floats) => Cell::Float(f64::from_le_bytes(*floats.get(row)?)),
            Values::FixedText(bytes, width) => Cell::Text(bytes.get(row * width..)?.get(..width)?),
            Values::Text { offsets, width, bytes } => {
                Cell::Text(bytes.get(
                    unsigned(offsets, width, row)? as usize..unsigned(offsets, width, row + 1)? as usize,
                )?)
            }
            Values::Views { views, ref buffers } => {
                let view = views.get(row)?;
                let word = |at| unsigned(view, 4, at).map(|word| word as usize);
                match word(0)? {
                    length @ ..=12 => Cell::Text(&view[4..4 + length]),
                    length => Cell::Text(buffers.get(word(2)?)?.get(word(3)?..)?.get(..length)?),
                }
            }
        })
    }
}

#[inline]
fn unsigned(bytes: &[u8], width: usize, index: usize) -> Option<u64> {
    Some(match width {
        1 => (*bytes.get(index)?).into(),
        2 => u16::from_le_bytes(*bytes.as_chunks().0.get(index)?).into(),
        4 => u32::from_le_bytes(*bytes.as_chunks().0.get(index)?).into(),
        _ => u64::from_le_bytes(*bytes.as_chunks().0.get(index)?),
    })
}
