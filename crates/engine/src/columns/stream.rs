//! Reads an Arrow IPC stream where it lies. No length in it is trusted: each is checked against the bytes
//! that are there, and nothing is allocated on its word.

use super::column::{Column, Form, Values};
use crate::control::Pacer;
use polars_arrow_format::ipc::planus::{self, ReadAsRoot};
use polars_arrow_format::ipc::{
    Endianness, FieldRef, IntRef, MessageHeaderRef, MessageRef, Precision, RecordBatchRef, TypeRef, UnionMode,
};
use residua_proto::Error;
use std::collections::HashMap;
use std::sync::Arc;

/// Fields can share their children, so a small schema may describe very many.
const MOST_FIELDS: usize = 100_000;
const LONGEST_NAME: usize = 4096;

/// A column of the table, and where its parts are in each batch.
pub(super) struct Field<'a> {
    pub name: &'a str,
    /// Of the values, also where they are in a dictionary.
    pub form: Form,
    /// Its id, and the form of the indices.
    dictionary: Option<(i64, Form)>,
    start: Place,
}

/// How many of each thing the columns before this one have.
#[derive(Clone, Copy, Default)]
struct Place {
    nodes: usize,
    buffers: usize,
    /// Columns of views, whose number of buffers each batch gives.
    views: usize,
}

pub(super) struct Batch<'a> {
    pub rows: usize,
    /// Those that were asked for.
    pub columns: Vec<Column<'a>>,
}

pub(super) struct Stream<'a> {
    rest: &'a [u8],
    pub fields: Vec<Field<'a>>,
}

#[cold]
pub(super) fn malformed(why: impl std::fmt::Display) -> Error {
    Error::bad_request(format!("the body is not a sound Arrow IPC stream: {why}"))
}

fn need<T>(part: planus::Result<Option<T>>) -> Result<T, Error> {
    part.map_err(malformed)?.ok_or_else(|| malformed("a message lacks a part that it needs"))
}

fn size(number: impl TryInto<usize>) -> Result<usize, Error> {
    number.try_into().map_err(|_| malformed("a length is negative"))
}

impl<'a> Stream<'a> {
    pub fn open(bytes: &'a [u8]) -> Result<Self, Error> {
        // The file format is a stream between a magic word and a footer.
        let mut stream =
            Self { rest: bytes.strip_prefix(b"ARROW1\0\0").unwrap_or(bytes), fields: Vec::new() };
        let Some((MessageHeaderRef::Schema(schema), _)) = stream.next_message()? else {
            return Err(malformed("it does not start with a schema"));
        };
        if schema.endianness().map_err(malformed)? != Endianness::Little {
            return Err(Error::bad_request("big-endian Arrow streams are not supported"));
        }
        let mut place = Place::default();
        for field in schema.fields().map_err(malformed)?.into_iter().flatten() {
            let field = field.map_err(malformed)?;
            let dictionary = match field.dictionary().map_err(malformed)? {
                Some(encoding) => {
                    let indices =
                        encoding.index_type().map_err(malformed)?.map_or(Ok(Form::Signed(4)), int_form);
                    Some((encoding.id().map_err(malformed)?, indices.map_err(malformed)?))
                }
                None => None,
            };
            let name = field.name().map_err(malformed)?.unwrap_or_default();
            if name.len() > LONGEST_NAME {
                return Err(malformed("a column's name is too long"));
            }
            let form = form(need(field.type_())?).map_err(malformed)?;
            stream.fields.push(Field { name, form, dictionary, start: place });
            place.pass(field)?;
        }
        Ok(stream)
    }

    /// Reads the rest of the stream, keeping the columns at `wanted`.
    pub fn batches(mut self, wanted: &[usize], pacer: &mut Pacer) -> Result<Vec<Batch<'a>>, Error> {
        let (mut batches, mut dictionaries) = (Vec::new(), HashMap::new());
        while let Some((header, body)) = self.next_message()? {
            let mut fields = wanted.iter().map(|&at| &self.fields[at]);
            pacer.spend(16 * (1 + wanted.len()))?;
            match header {
                MessageHeaderRef::RecordBatch(batch) => {
                    let rows = size(batch.length().map_err(malformed)?)?;
                    let columns = fields.map(|field| {
                        pacer.spend(field.start.views)?;
                        let Some((id, indices)) = field.dictionary else {
                            return column(batch, body, field.start, field.form, rows, pacer);
                        };
                        let dictionary =
                            dictionaries.get(&id).ok_or_else(|| malformed("a dictionary is missing"))?;
                        let indices = column(batch, body, field.start, indices, rows, pacer)?;
                        Ok(Column { dictionary: Some(Arc::clone(dictionary)), ..indices })
                    });
                    let batch = Batch { rows, columns: columns.collect::<Result<_, _>>()? };
                    batches.extend((rows > 0).then_some(batch));
                }
                MessageHeaderRef::DictionaryBatch(message) => {
                    let id = message.id().map_err(malformed)?;
                    let Some(field) = fields.find(|field| field.dictionary.is_some_and(|(own, _)| own == id))
                    else {
                        continue;
                    };
                    if message.is_delta().map_err(malformed)? {
                        return Err(Error::bad_request("Arrow dictionary deltas are not supported"));
                    }
                    let batch = need(message.data())?;
                    let rows = size(batch.length().map_err(malformed)?)?;
                    dictionaries.insert(
                        id,
                        Arc::new(column(batch, body, Place::default(), field.form, rows, pacer)?),
                    );
                }
                _ => return Err(malformed("a message is neither a batch nor a dictionary")),
            }
        }
        Ok(batches)
    }

    fn next_message(&mut self) -> Result<Option<(MessageHeaderRef<'a>, &'a [u8])>, Error> {
        if self.rest.is_empty() {
            return Ok(None);
        }
        // Writers before Arrow 0.15 left out the marker.
        self.rest = self.rest.strip_prefix(&[0xff; 4]).unwrap_or(self.rest);
        let length = self.take(4)?.iter().rev().fold(0, |length, &byte| length << 8 | usize::from(byte));
        if length == 0 {
            return Ok(None);
        }
        let message = MessageRef::read_as_root(self.take(length)?).map_err(malformed)?;
        let body = self.take(size(message.body_length().map_err(malformed)?)?)?;
        Ok(Some((need(message.header())?, body)))
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8], Error> {
        self.rest.split_off(..length).ok_or_else(|| malformed("it ends in the middle of a message"))
    }
}

impl Place {
    /// Counts the parts of a field and of those nested in it.
    fn pass(&mut self, field: FieldRef) -> Result<(), Error> {
        let mut pending = vec![field];
        while let Some(field) = pending.pop() {
            self.nodes += 1;
            if field.dictionary().map_err(malformed)?.is_some() {
                self.buffers += 2;
            } else {
                let ty = need(field.type_())?;
                self.views += usize::from(matches!(ty, TypeRef::Utf8View(_) | TypeRef::BinaryView(_)));
                self.buffers += fixed_buffers(ty).map_err(malformed)?;
                for child in field.children().map_err(malformed)?.into_iter().flatten().take(MOST_FIELDS) {
                    pending.push(child.map_err(malformed)?);
                }
            }
            if self.nodes + pending.len() > MOST_FIELDS {
                return Err(Error::bad_request(format!(
                    "the Arrow schema has more than {MOST_FIELDS} fields"
                )));
            }
        }
        Ok(())
    }
}

fn fixed_buffers(ty: TypeRef) -> planus::Result<usize> {
    use TypeRef::*;
    Ok(match ty {
        Null(_) | RunEndEncoded(_) => 0,
        Struct(_) | FixedSizeList(_) => 1,
        Union(union) => 1 + usize::from(union.mode()? == UnionMode::Dense),
        Binary(_) | Utf8(_) | LargeBinary(_) | LargeUtf8(_) | ListView(_) | LargeListView(_) => 3,
        _ => 2,
    })
}

fn int_form(int: IntRef) -> planus::Result<Form> {
    Ok(match (int.bit_width()?, int.is_signed()?) {
        (bits @ (8 | 16 | 32 | 64), true) => Form::Signed(bits as usize / 8),
        (bits @ (8 | 16 | 32 | 64), false) => Form::Unsigned(bits as usize / 8),
        _ => Form::Other,
    })
}

fn form(ty: TypeRef) -> planus::Result<Form> {
    Ok(match ty {
        TypeRef::Null(_) => Form::Null,
        TypeRef::Bool(_) => Form::Bool,
        TypeRef::Int(int) => int_form(int)?,
        TypeRef::FloatingPoint(float) => match float.precision()? {
            Precision::Double => Form::Double,
            Precision::Single => Form::Single,
            Precision::Half => Form::Other,
        },
        TypeRef::Utf8(_) | TypeRef::Binary(_) => Form::Text(4),
        TypeRef::LargeUtf8(_) | TypeRef::LargeBinary(_) => Form::Text(8),
        TypeRef::Utf8View(_) | TypeRef::BinaryView(_) => Form::Views,
        TypeRef::FixedSizeBinary(text) => text.byte_width()?.try_into().map_or(Form::Other, Form::FixedText),
        _ => Form::Other,
    })
}

fn column<'a>(
    batch: RecordBatchRef<'a>,
    body: &'a [u8],
    start: Place,
    form: Form,
    rows: usize,
    pacer: &mut Pacer,
) -> Result<Column<'a>, Error> {
    if batch.compression().map_err(malformed)?.is_some() {
        return Err(Error::bad_request("compressed Arrow streams are not supported"));
    }
    let node = need(batch.nodes())?.get(start.nodes).ok_or_else(|| malformed("a batch lacks a column"))?;
    if size(node.length())? != rows {
        return Err(malformed("the columns of a batch differ in length"));
    }
    let mut counts = batch.variadic_buffer_counts().map_err(malformed)?.into_iter().flatten().map(size);
    let first = counts
        .by_ref()
        .take(start.views)
        .try_fold(start.buffers, |sum, count| count.map(|it| sum.saturating_add(it)))?;
    let buffer = |at: usize| {
        let buffer = need(batch.buffers())?
            .get(first.saturating_add(at))
            .ok_or_else(|| malformed("a batch lacks a buffer"))?;
        let (offset, length) = (size(buffer.offset())?, size(buffer.length())?);
        body.get(offset..)
            .and_then(|rest| rest.get(..length))
            .ok_or_else(|| malformed("a buffer lies outside its batch"))
    };
    let holding = |at: usize, count: usize, width: usize| {
        buffer(at)?
            .get(..count.saturating_mul(width))
            .ok_or_else(|| malformed("a buffer is too short for its rows"))
    };
    let values = match form {
        Form::Null | Form::Other => {
            return Ok(Column { rows, validity: None, values: Values::Null, dictionary: None });
        }
        Form::Bool => Values::Bools(holding(1, rows.div_ceil(8), 1)?),
        Form::Signed(width) => Values::Signed(holding(1, rows, width)?, width),
        Form::Unsigned(width) => Values::Unsigned(holding(1, rows, width)?, width),
        Form::Single => Values::Singles(holding(1, rows, 4)?.as_chunks().0),
        Form::Double => Values::Doubles(holding(1, rows, 8)?.as_chunks().0),
        Form::FixedText(width) => Values::FixedText(holding(1, rows, width)?, width),
        Form::Text(width) => Values::Text {
            offsets: holding(1, rows + usize::from(rows > 0), width)?,
            width,
            bytes: buffer(2)?,
        },
        Form::Views => {
            let count =
                counts.next().ok_or_else(|| malformed("a column of views lacks its count of buffers"))??;
            let buffers = (0..count).map(|at| pacer.spend(1).and_then(|()| buffer(2 + at)));
            Values::Views {
                views: holding(1, rows, 16)?.as_chunks().0,
                buffers: buffers.collect::<Result<_, _>>()?,
            }
        }
    };
    let validity = if node.null_count() == 0 { None } else { Some(holding(0, rows.div_ceil(8), 1)?) };
    Ok(Column { rows, validity, values, dictionary: None })
}
