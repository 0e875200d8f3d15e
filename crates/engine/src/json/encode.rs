//! Writes one value, within a bound on the size of the reply.

use super::may_be_null;
use super::mismatch::shortened;
use super::scalars::{self, BASE64};
use crate::Limits;
use crate::control::{Deadline, Pacer};
use base64::Engine;
use residua_core::{DataKind, Field, TypeId, Types};
use residua_proto::{Error, ErrorKind, Limit, RawValue};

/// Bounds the encoder's own stack, which would otherwise take many times the room of the reply.
const DEEPEST: usize = 1 << 21;

/// Text is written in pieces of this many bytes, between checks. A multiple of 3, for base64.
const PIECE: usize = 3 << 12;

/// A value that can be looked into, wherever it lives.
pub(crate) trait Readable<'v>: Copy {
    type Parts: Copy;

    fn shape(self) -> Shape<'v, Self::Parts>;
    fn part(parts: Self::Parts, index: usize) -> Option<Self>;
    /// The same for two values of a type with parts only if they are one object.
    fn identity(self) -> usize;
}

pub(crate) enum Shape<'v, Parts> {
    /// An `int`, `bool`, `char` or `unit`.
    Int(i64),
    Float(f64),
    Text(&'v [u8]),
    /// A constructor's tag and fields, or 0 and an array's elements.
    Parts(u32, Parts),
}

pub(crate) struct Encoder<'a> {
    types: &'a Types,
    limits: &'a Limits,
    pacer: Pacer<'a>,
    quote_big_ints: bool,
    /// The length that the output may reach.
    end: usize,
}

struct Frame<'a, Parts> {
    open: Open<'a>,
    parts: Parts,
    written: usize,
    closing: &'static str,
    identity: (usize, TypeId),
}

#[derive(Clone, Copy)]
enum Open<'a> {
    Array(TypeId),
    /// The frame's parts are those of the cell that is being written.
    List(TypeId),
    Fields(&'a [Field]),
}

impl<'a> Encoder<'a> {
    /// The output may grow by the reply limit from a length of `start`.
    pub fn new(
        types: &'a Types,
        limits: &'a Limits,
        deadline: Deadline<'a>,
        quote_big_ints: bool,
        start: usize,
    ) -> Self {
        let end = start.saturating_add(limits.reply_bytes);
        Self { types, limits, pacer: Pacer::new(deadline), quote_big_ints, end }
    }

    /// After an error, `out` holds a part of the value.
    #[inline]
    pub fn value<'v, R: Readable<'v>>(
        &mut self,
        value: R,
        ty: TypeId,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        if let Some(frame) = self.start(value, ty, out)? {
            self.parts::<R>(frame, out)?;
        }
        self.check(out.len(), 1)
    }

    /// The error for an exception that a program raised, or for the limit that writing it ran into.
    #[cold]
    pub fn exception<'v, R: Readable<'v>>(&mut self, exception: R) -> Error {
        self.try_exception(exception).unwrap_or_else(|limit| limit)
    }

    fn try_exception<'v, R: Readable<'v>>(&mut self, exception: R) -> Result<Error, Error> {
        let Shape::Parts(tag, parts) = exception.shape() else { return Err(ill_typed()) };
        let constructor = self.types.constructors(TypeId::EXN).get(tag as usize).ok_or_else(ill_typed)?;
        let mut message = format!("the program raised {}", constructor.name);
        let mut payload = RawValue::NULL.to_owned();
        if !constructor.fields.is_empty() {
            let mut out = Vec::new();
            let frame =
                open_fields(&constructor.fields, parts, false, (exception.identity(), TypeId::EXN), &mut out);
            self.parts::<R>(frame, &mut out)?;
            payload = crate::errors::raw_value(out)?;
            message = format!("{message} {}", shortened(payload.get(), 300));
        }
        let mut error = Error::new(ErrorKind::Exception, message);
        (error.data.exception, error.data.payload) = (Some(constructor.name.to_string()), Some(payload));
        Ok(error)
    }

    /// Whether the output may grow to `length`, and there is time for more `work`.
    #[inline]
    pub fn check(&mut self, length: usize, work: usize) -> Result<(), Error> {
        if length > self.end {
            return Err(crate::errors::reply_too_large(self.limits));
        }
        self.pacer.spend(work)
    }

    /// Writes all of a value without parts, or the opening of one that has them.
    #[inline]
    fn start<'v, R: Readable<'v>>(
        &mut self,
        value: R,
        ty: TypeId,
        out: &mut Vec<u8>,
    ) -> Result<Option<Frame<'a, R::Parts>>, Error> {
        match (value.shape(), ty) {
            (Shape::Int(value), TypeId::INT) => scalars::write_int(out, value, self.quote_big_ints),
            (Shape::Int(0), TypeId::BOOL) => out.extend_from_slice(b"false"),
            (Shape::Int(_), TypeId::BOOL) => out.extend_from_slice(b"true"),
            (Shape::Int(code), TypeId::CHAR) => scalars::write_char(out, code as u8),
            (Shape::Int(_), _) => out.extend_from_slice(b"null"),
            (Shape::Float(value), _) => scalars::write_float(out, value),
            (Shape::Text(bytes), _) => self.text(bytes, out)?,
            (Shape::Parts(tag, parts), _) => return self.open(value, ty, tag, parts, out),
        }
        Ok(None)
    }

    fn open<'v, R: Readable<'v>>(
        &mut self,
        value: R,
        ty: TypeId,
        tag: u32,
        parts: R::Parts,
        out: &mut Vec<u8>,
    ) -> Result<Option<Frame<'a, R::Parts>>, Error> {
        let types = self.types;
        let sequence = |open, out: &mut Vec<u8>| {
            out.push(b'[');
            Ok(Some(Frame { open, parts, written: 0, closing: "]", identity: (value.identity(), ty) }))
        };
        let Some(data) = types.data(ty) else {
            return match types.element(ty) {
                Some(element) => sequence(Open::Array(element), out),
                None => self.constant("null", out),
            };
        };
        // A closure in an exception's payload is a constructor that the caller has never heard of.
        let Some(constructor) = data.constructors.get(tag as usize) else {
            return self.constant("null", out);
        };
        let wrapped = match (data.kind, &constructor.fields[..]) {
            (DataKind::List, []) => return self.constant("[]", out),
            (DataKind::List, [head, ..]) => return sequence(Open::List(head.ty), out),
            (DataKind::Option, []) => return self.constant("null", out),
            (DataKind::Option, [held]) => may_be_null(types, held.ty),
            (DataKind::Tuple | DataKind::Record | DataKind::Ref, _) => false,
            (_, []) => {
                scalars::write_string(out, constructor.name.as_bytes());
                return Ok(None);
            }
            _ => true,
        };
        if wrapped {
            out.push(b'{');
            write_name(&constructor.name, out);
        }
        Ok(Some(open_fields(&constructor.fields, parts, wrapped, (value.identity(), ty), out)))
    }

    fn constant<T>(&self, text: &str, out: &mut Vec<u8>) -> Result<Option<T>, Error> {
        out.extend_from_slice(text.as_bytes());
        Ok(None)
    }

    fn parts<'v, R: Readable<'v>>(
        &mut self,
        first: Frame<'a, R::Parts>,
        out: &mut Vec<u8>,
    ) -> Result<(), Error> {
        let mut frames = vec![first];
        while let Some(frame) = frames.last_mut() {
            self.check(out.len(), 1)?;
            let Some((part, ty, name)) = next_part::<R>(frame) else {
                out.extend_from_slice(frame.closing.as_bytes());
                frames.pop();
                continue;
            };
            out.extend((frame.written > 0).then_some(b','));
            frame.written += 1;
            name.into_iter().for_each(|name| write_name(name, out));
            let Some(inner) = self.start(part, ty, out)? else { continue };
            // Brent's method: a cycle comes back to the frame at the last power of two, sooner or later.
            if inner.identity == frames[(1 << frames.len().ilog2()) - 1].identity {
                return Err(Error::limit(
                    Limit::ReplySize,
                    "the value is cyclic, so its JSON would have no end",
                ));
            }
            if frames.len() >= DEEPEST {
                return Err(Error::limit(
                    Limit::Nesting,
                    format!("the value is nested more than {DEEPEST} deep"),
                ));
            }
            frames.push(inner);
        }
        Ok(())
    }

    fn text(&mut self, bytes: &[u8], out: &mut Vec<u8>) -> Result<(), Error> {
        self.check(out.len() + bytes.len(), 0)?;
        let is_utf8 = str::from_utf8(bytes).is_ok();
        out.extend_from_slice(if is_utf8 { b"\"" } else { b"{\"base64\":\"" });
        for piece in bytes.chunks(PIECE) {
            if is_utf8 {
                scalars::write_escaped(out, piece);
            } else {
                out.extend_from_slice(BASE64.encode(piece).as_bytes());
            }
            self.check(out.len(), piece.len() / 8)?;
        }
        out.extend_from_slice(if is_utf8 { b"\"" } else { b"\"}" });
        Ok(())
    }
}

fn open_fields<'a, Parts>(
    fields: &'a [Field],
    parts: Parts,
    wrapped: bool,
    identity: (usize, TypeId),
    out: &mut Vec<u8>,
) -> Frame<'a, Parts> {
    let (opening, closing) = match fields {
        [Field { name: Some(_), .. }, ..] => ("{", "}}"),
        [_] => ("", "}"),
        _ => ("[", "]}"),
    };
    out.extend_from_slice(opening.as_bytes());
    let closing = &closing[..closing.len() - usize::from(!wrapped)];
    Frame { open: Open::Fields(fields), parts, written: 0, closing, identity }
}

/// The part, its type, and its name if it has one.
#[inline]
fn next_part<'a, 'v, R: Readable<'v>>(
    frame: &mut Frame<'a, R::Parts>,
) -> Option<(R, TypeId, Option<&'a str>)> {
    match frame.open {
        Open::Array(element) => Some((R::part(frame.parts, frame.written)?, element, None)),
        Open::Fields(fields) => {
            let field = fields.get(frame.written)?;
            Some((R::part(frame.parts, frame.written)?, field.ty, field.name.as_deref()))
        }
        Open::List(element) => {
            if frame.written > 0 {
                let Shape::Parts(1, cell) = R::part(frame.parts, 1)?.shape() else { return None };
                frame.parts = cell;
            }
            Some((R::part(frame.parts, 0)?, element, None))
        }
    }
}

fn write_name(name: &str, out: &mut Vec<u8>) {
    scalars::write_string(out, name.as_bytes());
    out.push(b':');
}

fn ill_typed() -> Error {
    Error::internal("the program raised something that is no exception")
}
