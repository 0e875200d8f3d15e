//! Gathers results, and writes them as an Arrow IPC stream of one batch, with the columns `value` and `error`.

use crate::errors::fault;
use crate::json::Encoder;
use polars_arrow_format::ipc::{self, planus};
use residua_core::{TypeId, Types};
use residua_jit::{Value, View};
use residua_proto::Error;

/// How the function's results go into the `value` column.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Output {
    Int,
    Float,
    Bool,
    Char,
    Unit,
    String,
    Bytes,
    /// Any other type, as JSON text.
    Json,
}

impl Output {
    pub fn of(types: &Types, ty: TypeId) -> Self {
        match super::optional(types, ty).unwrap_or(ty) {
            TypeId::INT => Self::Int,
            TypeId::FLOAT => Self::Float,
            TypeId::BOOL => Self::Bool,
            TypeId::CHAR => Self::Char,
            TypeId::UNIT if ty == TypeId::UNIT => Self::Unit,
            TypeId::STRING => Self::String,
            TypeId::BYTES => Self::Bytes,
            _ => Self::Json,
        }
    }

    /// The bytes of [`Results::values`] for a row, where that is fixed.
    pub fn width(self) -> Option<usize> {
        match self {
            Self::Int | Self::Float => Some(8),
            Self::Bool | Self::Char => Some(1),
            Self::Unit => Some(0),
            Self::String | Self::Bytes | Self::Json => None,
        }
    }
}

/// The results of a run of rows. Rows are numbered within the whole table.
#[derive(Default)]
pub(super) struct Results {
    values: Vec<u8>,
    /// Of each row's text, where `values` has text.
    lengths: Vec<u32>,
    nulls: Vec<usize>,
    errors: Vec<(usize, Vec<u8>)>,
    error_bytes: usize,
}

impl Results {
    pub fn bytes(&self) -> usize {
        self.values.len() + self.error_bytes
    }

    /// After an error, nothing has been added.
    #[inline]
    pub fn push(
        &mut self,
        output: Output,
        row: usize,
        value: Value,
        encoder: &mut Encoder,
    ) -> Result<(), Error> {
        match (output, value.view()) {
            (Output::Int, View::Int(value)) => self.values.extend_from_slice(&value.to_le_bytes()),
            (Output::Float, View::Float(value)) => self.values.extend_from_slice(&value.to_le_bytes()),
            (Output::Bool, View::Bool(value)) => self.values.push(value.into()),
            _ => return self.push_other(output, row, value, encoder),
        }
        Ok(())
    }

    fn push_other(
        &mut self,
        output: Output,
        row: usize,
        value: Value,
        encoder: &mut Encoder,
    ) -> Result<(), Error> {
        let start = self.values.len();
        match value.view() {
            _ if output == Output::Json => {
                encoder
                    .value(value, value.ty(), &mut self.values)
                    .inspect_err(|_| self.values.truncate(start))?;
            }
            View::Char(code) => self.values.push(code),
            View::Text(text) => {
                encoder.check(start + text.len(), text.len() / 64)?;
                self.values.extend_from_slice(text);
            }
            View::Data { fields, .. } => {
                match fields.get(0) {
                    Some(held) => self.push(output, row, held, encoder)?,
                    None => self.push_null(output, row),
                }
                return Ok(());
            }
            _ => {}
        }
        self.lengths.extend(output.width().is_none().then_some((self.values.len() - start) as u32));
        Ok(())
    }

    #[cold]
    pub fn push_error(&mut self, output: Output, row: usize, error: &Error) -> Result<(), Error> {
        let json = serde_json::to_vec(error).map_err(fault)?;
        self.error_bytes += json.len();
        self.errors.push((row, json));
        self.push_null(output, row);
        Ok(())
    }

    fn push_null(&mut self, output: Output, row: usize) {
        self.nulls.push(row);
        match output.width() {
            Some(width) => self.values.resize(self.values.len() + width, 0),
            None => self.lengths.push(0),
        }
    }

    fn is_utf8(&self) -> bool {
        let mut rest = &self.values[..];
        self.lengths
            .iter()
            .all(|&length| rest.split_off(..length as usize).is_some_and(|it| str::from_utf8(it).is_ok()))
    }
}

/// The buffers of a batch. Each is made of pieces, which are copied only once, into the reply.
#[derive(Default)]
struct Body<'a> {
    nodes: Vec<ipc::FieldNode>,
    buffers: Vec<ipc::Buffer>,
    pieces: Vec<&'a [u8]>,
    length: usize,
}

impl<'a> Body<'a> {
    fn node(&mut self, rows: usize, nulls: usize) {
        self.nodes.push(ipc::FieldNode { length: rows as i64, null_count: nulls as i64 });
    }

    fn buffer(&mut self, pieces: impl IntoIterator<Item = &'a [u8]>) {
        let first = self.pieces.len();
        self.pieces.extend(pieces);
        let length: usize = self.pieces[first..].iter().map(|piece| piece.len()).sum();
        self.buffers.push(ipc::Buffer { offset: self.length as i64, length: length as i64 });
        self.pieces.push(padding(length));
        self.length += length.next_multiple_of(8);
    }
}

fn padding(length: usize) -> &'static [u8] {
    &[0; 8][..length.next_multiple_of(8) - length]
}

/// A bit for each row, which is `usual` except at `others`.
fn bitmap(rows: usize, usual: bool, others: impl Iterator<Item = usize>) -> Vec<u8> {
    let mut bits = vec![if usual { 0xff } else { 0 }; rows.div_ceil(8)];
    others.for_each(|row| bits[row / 8] ^= 1 << (row % 8));
    bits
}

/// For text of the given lengths at the given rows, and none at the others.
fn offsets(rows: usize, lengths: impl Iterator<Item = (usize, usize)>) -> Vec<[u8; 4]> {
    let (mut offsets, mut end) = (Vec::with_capacity(rows + 1), 0_u32);
    for (row, length) in lengths {
        offsets.resize(row + 1, end.to_le_bytes());
        end += length as u32;
    }
    offsets.resize(rows + 1, end.to_le_bytes());
    offsets
}

pub(super) fn write(output: Output, rows: usize, parts: &[Results]) -> Vec<u8> {
    let nulls = || parts.iter().flat_map(|part| &part.nulls).copied();
    let errors = || parts.iter().flat_map(|part| &part.errors);
    let values = || parts.iter().map(|part| &part.values[..]);
    let (validity, bits, value_offsets);
    let mut body = Body::default();
    if output == Output::Unit {
        body.node(rows, rows);
    } else {
        body.node(rows, nulls().count());
        validity = bitmap(rows, true, nulls());
        body.buffer([&validity[..]]);
        if output.width().is_none() {
            value_offsets =
                offsets(rows, parts.iter().flat_map(|part| &part.lengths).map(|&it| it as usize).enumerate());
            body.buffer([value_offsets.as_flattened()]);
        }
        if output == Output::Bool {
            bits = bitmap(
                rows,
                false,
                values().flatten().enumerate().filter(|(_, bit)| **bit == 1).map(|(row, _)| row),
            );
            body.buffer([&bits[..]]);
        } else {
            body.buffer(values());
        }
    }
    let failed = bitmap(rows, false, errors().map(|(row, _)| *row));
    let error_offsets = offsets(rows, errors().map(|(row, json)| (*row, json.len())));
    body.node(rows, rows - errors().count());
    body.buffer([&failed[..]]);
    body.buffer([error_offsets.as_flattened()]);
    body.buffer(errors().map(|(_, json)| &json[..]));

    let mut out = Vec::with_capacity(body.length + 1024);
    write_message(&mut out, schema(output, parts), 0);
    let Body { nodes, buffers, pieces, length } = body;
    let batch = ipc::RecordBatch {
        length: rows as i64,
        nodes: Some(nodes),
        buffers: Some(buffers),
        ..Default::default()
    };
    write_message(&mut out, ipc::MessageHeader::RecordBatch(batch.into()), length);
    pieces.into_iter().for_each(|piece| out.extend_from_slice(piece));
    out.extend_from_slice(&[0xff, 0xff, 0xff, 0xff, 0, 0, 0, 0]);
    out
}

fn schema(output: Output, parts: &[Results]) -> ipc::MessageHeader {
    use ipc::Type;
    let value = match output {
        Output::Int => Type::Int(ipc::Int { bit_width: 64, is_signed: true }.into()),
        Output::Char => Type::Int(ipc::Int { bit_width: 8, is_signed: false }.into()),
        Output::Float => Type::FloatingPoint(ipc::FloatingPoint { precision: ipc::Precision::Double }.into()),
        Output::Bool => Type::Bool(Box::default()),
        Output::Unit => Type::Null(Box::default()),
        Output::String if !parts.iter().all(Results::is_utf8) => Type::Binary(Box::default()),
        Output::Bytes => Type::Binary(Box::default()),
        Output::String | Output::Json => Type::Utf8(Box::default()),
    };
    let fields = [("value", value), ("error", Type::Utf8(Box::default()))].map(|(name, ty)| ipc::Field {
        name: Some(name.into()),
        nullable: true,
        type_: Some(ty),
        children: Some(Vec::new()),
        ..Default::default()
    });
    ipc::MessageHeader::Schema(ipc::Schema { fields: Some(fields.into()), ..Default::default() }.into())
}

pub(super) fn write_message(out: &mut Vec<u8>, header: ipc::MessageHeader, body_length: usize) {
    let message = ipc::Message {
        version: ipc::MetadataVersion::V5,
        header: Some(header),
        body_length: body_length as i64,
        custom_metadata: None,
    };
    let mut builder = planus::Builder::new();
    let bytes = builder.finish(&message, None);
    out.extend_from_slice(&[0xff; 4]);
    out.extend_from_slice(&(bytes.len().next_multiple_of(8) as u32).to_le_bytes());
    out.extend_from_slice(bytes);
    out.extend_from_slice(padding(bytes.len()));
}
