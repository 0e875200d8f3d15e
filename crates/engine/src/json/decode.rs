//! Reads one value. A frame stands for each value that is open, and its finished parts wait on a stack
//! until it can be built from them.

use super::mismatch::{Failure, counted, describe, form_of};
use super::scalars::{self, Why};
use super::{Reader, may_be_null};
use crate::Limits;
use crate::control::{Deadline, Pacer};
use residua_core::{DataKind, Field, Type, TypeId, Types};
use residua_proto::{Error, Limit};
use std::fmt::Write;

/// Where decoded values go. Parts are built before the whole.
pub(crate) trait Build {
    type Value: Copy;

    /// An `int`, `bool`, `char` or `unit`.
    fn int(ty: TypeId, value: i64) -> Self::Value;
    fn float(value: f64) -> Self::Value;
    fn text(&mut self, ty: TypeId, bytes: &[u8]) -> Result<Self::Value, Error>;
    fn construct(&mut self, ty: TypeId, tag: u32, fields: &[Self::Value]) -> Result<Self::Value, Error>;
    fn array(&mut self, ty: TypeId, elements: &[Self::Value]) -> Result<Self::Value, Error>;
    fn ints(&mut self, ty: TypeId, elements: &[i64]) -> Result<Self::Value, Error>;
    fn floats(&mut self, ty: TypeId, elements: &[f64]) -> Result<Self::Value, Error>;
}

/// Keeps its stacks from one value to the next.
pub(crate) struct Decoder<'a, V> {
    pub(super) types: &'a Types,
    limits: &'a Limits,
    pub(super) pacer: Pacer<'a>,
    frames: Vec<Frame<'a>>,
    parts: Vec<V>,
    /// For each field of each open record, whether it has been given.
    given: Vec<bool>,
    depth: usize,
}

#[derive(Clone, Copy)]
struct Frame<'a> {
    ty: TypeId,
    tag: u32,
    open: Open<'a>,
    /// Its parts are those from this height up.
    base: usize,
    /// The part that is being read.
    at: usize,
}

#[derive(Clone, Copy)]
enum Open<'a> {
    /// A list or an array, with the type of its elements.
    Sequence(TypeId),
    Positional(&'a [Field]),
    Named(&'a [Field]),
    /// A constructor's only argument, which has no brackets of its own.
    Only(TypeId),
    /// The object `{"Name": …}` around a constructor's arguments.
    Wrapper(&'a str),
}

/// What there is to do next.
enum Step<V> {
    Read(TypeId),
    /// Find the next part of the top frame.
    Continue,
    Done(V),
}

impl<'a, V: Copy> Decoder<'a, V> {
    pub fn new(types: &'a Types, limits: &'a Limits, deadline: Deadline<'a>) -> Self {
        let pacer = Pacer::new(deadline);
        Self { types, limits, pacer, frames: Vec::new(), parts: Vec::new(), given: Vec::new(), depth: 0 }
    }

    #[inline(always)]
    pub(super) fn value<B: Build<Value = V>>(
        &mut self,
        reader: &mut Reader,
        ty: TypeId,
        build: &mut B,
    ) -> Result<V, Failure> {
        if ty.is_scalar() {
            return scalar::<B>(reader, ty);
        }
        self.compound(reader, ty, build).map_err(|failure| {
            let path = self.path();
            self.frames.clear();
            self.parts.clear();
            self.given.clear();
            self.depth = 0;
            failure.within(&path)
        })
    }

    fn compound<B: Build<Value = V>>(
        &mut self,
        reader: &mut Reader,
        ty: TypeId,
        build: &mut B,
    ) -> Result<V, Failure> {
        let mut step = Step::Read(ty);
        loop {
            self.pacer.spend(1)?;
            step = match step {
                Step::Read(ty) => self.start(reader, ty, build)?,
                Step::Continue => self.advance(reader, build)?,
                Step::Done(value) => {
                    match self.frames.last() {
                        None => return Ok(value),
                        Some(&Frame { open: Open::Named(_), base, at, .. }) => self.parts[base + at] = value,
                        Some(_) => self.parts.push(value),
                    }
                    self.check_room(self.parts.len() * size_of::<V>())?;
                    self.advance(reader, build)?
                }
            };
        }
    }

    fn check_room(&self, bytes: usize) -> Result<(), Error> {
        if bytes > self.limits.heap_bytes { Err(crate::errors::out_of_memory(self.limits)) } else { Ok(()) }
    }

    fn start<B: Build<Value = V>>(
        &mut self,
        reader: &mut Reader,
        ty: TypeId,
        build: &mut B,
    ) -> Result<Step<V>, Failure> {
        if ty.is_scalar() {
            return scalar::<B>(reader, ty).map(Step::Done);
        }
        let (types, start) = (self.types, *reader);
        let wrong_form = || Failure::mismatch(ty, describe(start), form_of(types, ty));
        let data = match &types[ty] {
            Type::String | Type::Bytes => {
                let bytes = checked(reader, ty, scalars::read_text)?;
                self.pacer.spend(bytes.len() / 16)?;
                return Ok(Step::Done(build.text(ty, &bytes)?));
            }
            Type::Array(_) if !reader.eat(b'[') => return Err(wrong_form()),
            &Type::Array(element @ TypeId::INT) => {
                return Ok(Step::Done(build.ints(ty, &self.numbers(reader, element, scalars::read_int)?)?));
            }
            &Type::Array(element @ TypeId::FLOAT) => {
                return Ok(Step::Done(
                    build.floats(ty, &self.numbers(reader, element, scalars::read_float)?)?,
                ));
            }
            &Type::Array(element) => return self.open::<B>(ty, 0, Open::Sequence(element)),
            Type::Data(data) => data,
            _ => return Err(Failure::mismatch(ty, describe(start), "this type has no JSON form")),
        };
        let held = || types.fields(ty, 1).first().map_or(TypeId::UNIT, |field| field.ty);
        match (data.kind, reader.peek()) {
            (DataKind::Tuple, b'[') | (DataKind::Record | DataKind::Ref, b'{') => {
                self.open_fields::<B>(reader, ty, 0)
            }
            (DataKind::List, b'[') => {
                reader.eat(b'[');
                self.open::<B>(ty, 1, Open::Sequence(held()))
            }
            (DataKind::Option, b'n') => {
                reader.word("null");
                Ok(Step::Done(build.construct(ty, 0, &[])?))
            }
            (DataKind::Option, _) if !may_be_null(types, held()) => self.open::<B>(ty, 1, Open::Only(held())),
            (DataKind::Variant | DataKind::Result | DataKind::Exn, b'"') => {
                let name = reader.string().unwrap_or_default();
                let tag = self.tag(ty, &name)?;
                if !types.fields(ty, tag).is_empty() {
                    let why = format!("`{name}` has arguments, and is written {{\"{name}\": …}}");
                    return Err(Failure::mismatch(ty, describe(start), why));
                }
                Ok(Step::Done(build.construct(ty, tag, &[])?))
            }
            (DataKind::Variant | DataKind::Result | DataKind::Exn | DataKind::Option, b'{') => {
                if !(reader.eat(b'{') && reader.next_item()) {
                    return Err(wrong_form());
                }
                let tag = self.tag(ty, &reader.name())?;
                let constructor = &data.constructors[tag as usize];
                if constructor.fields.is_empty() {
                    return Err(wrong_form());
                }
                self.open::<B>(ty, tag, Open::Wrapper(&constructor.name))?;
                self.open_fields::<B>(reader, ty, tag)
            }
            _ => Err(wrong_form()),
        }
    }

    fn numbers<T>(
        &mut self,
        reader: &mut Reader,
        element: TypeId,
        read: impl Fn(&mut Reader) -> Result<T, Why>,
    ) -> Result<Vec<T>, Failure> {
        let mut numbers = Vec::new();
        while reader.next_item() {
            let number = checked(reader, element, &read);
            numbers.push(number.map_err(|failure| failure.within(&format!("[{}]", numbers.len())))?);
            self.pacer.spend(1)?;
            self.check_room(size_of_val(&numbers[..]))?;
        }
        Ok(numbers)
    }

    fn tag(&mut self, ty: TypeId, name: &str) -> Result<u32, Failure> {
        let constructors = self.types.constructors(ty);
        self.pacer.spend(constructors.len() / 8)?;
        let names = constructors.iter().map(|constructor| &*constructor.name);
        match names.clone().position(|known| known == name) {
            Some(tag) => Ok(tag as u32),
            None => Err(Failure::unknown(ty, "constructor", name, names)),
        }
    }

    fn open_fields<B: Build<Value = V>>(
        &mut self,
        reader: &mut Reader,
        ty: TypeId,
        tag: u32,
    ) -> Result<Step<V>, Failure> {
        let (open, bracket) = match self.types.fields(ty, tag) {
            fields @ [Field { name: Some(_), .. }, ..] => (Open::Named(fields), b'{'),
            [only] => return self.open::<B>(ty, tag, Open::Only(only.ty)),
            fields => (Open::Positional(fields), b'['),
        };
        if !reader.eat(bracket) {
            let form = if bracket == b'[' { "an array" } else { "an object" };
            let why = format!(
                "the arguments of `{}` are written as {form}",
                self.types.constructors(ty)[tag as usize].name
            );
            return Err(Failure::mismatch(ty, describe(*reader), why));
        }
        self.open::<B>(ty, tag, open)
    }

    fn open<B: Build<Value = V>>(
        &mut self,
        ty: TypeId,
        tag: u32,
        open: Open<'a>,
    ) -> Result<Step<V>, Failure> {
        self.frames.push(Frame { ty, tag, open, base: self.parts.len(), at: 0 });
        match open {
            Open::Only(part) => return Ok(Step::Read(part)),
            Open::Named(fields) => {
                self.parts.extend(std::iter::repeat_n(B::int(TypeId::UNIT, 0), fields.len()));
                self.given.extend(std::iter::repeat_n(false, fields.len()));
                self.check_room(self.parts.len() * size_of::<V>())?;
            }
            _ => {}
        }
        self.depth += 1;
        if self.depth > self.limits.nesting {
            let message = format!("a value is nested more than {} deep", self.limits.nesting);
            return Err(Error::limit(Limit::Nesting, message).into());
        }
        Ok(Step::Continue)
    }

    /// Moves to the top frame's next part, or builds its value. The frame is off the stack meanwhile, so
    /// that the path of a fault in it ends at it.
    fn advance<B: Build<Value = V>>(
        &mut self,
        reader: &mut Reader,
        build: &mut B,
    ) -> Result<Step<V>, Failure> {
        let Some(frame) = self.frames.pop() else {
            return Err(Error::internal("the decoder lost its place").into());
        };
        let count = self.parts.len() - frame.base;
        let more = !matches!(frame.open, Open::Only(_)) && reader.next_item();
        let (at, ty) = match frame.open {
            Open::Sequence(element) if more => (count, element),
            Open::Positional(fields) if more && count < fields.len() => (count, fields[count].ty),
            Open::Positional(fields) if more || count < fields.len() => {
                let found = if more { count + reader.count_rest() } else { count };
                let why = format!("it should have {}", fields.len());
                return Err(Failure::mismatch(
                    frame.ty,
                    format!("an array of {}", counted(found, "item")),
                    why,
                ));
            }
            Open::Named(fields) if more => {
                let at = self.field(&frame, fields, &reader.name())?;
                (at, fields[at].ty)
            }
            Open::Wrapper(_) if more => {
                return Err(Failure::mismatch(
                    frame.ty,
                    "an object of several members",
                    form_of(self.types, frame.ty),
                ));
            }
            _ => return self.finish(frame, build).map(Step::Done),
        };
        self.frames.push(Frame { at, ..frame });
        Ok(Step::Read(ty))
    }

    fn field(&mut self, frame: &Frame, fields: &'a [Field], name: &str) -> Result<usize, Failure> {
        // Members mostly come in the order of the declaration.
        let mut candidates = (frame.at..fields.len()).chain(0..frame.at);
        let Some(at) = candidates.find(|&at| field_name(&fields[at]) == name) else {
            return Err(Failure::unknown(frame.ty, "field", name, fields.iter().map(field_name)));
        };
        self.pacer.spend(fields.len() / 8)?;
        let slot = self.given.len() - fields.len() + at;
        if std::mem::replace(&mut self.given[slot], true) {
            return Err(Failure::mismatch(frame.ty, format!("the field `{name}` twice"), ""));
        }
        Ok(at)
    }

    fn finish<B: Build<Value = V>>(&mut self, frame: Frame, build: &mut B) -> Result<V, Failure> {
        let parts = &self.parts[frame.base..];
        if let Open::Named(fields) = frame.open {
            let base = self.given.len() - fields.len();
            if let Some(at) = self.given[base..].iter().position(|given| !given) {
                let found = format!("an object without the field `{}`", field_name(&fields[at]));
                return Err(Failure::mismatch(frame.ty, found, ""));
            }
            self.given.truncate(base);
        }
        let value = match frame.open {
            Open::Sequence(_) if frame.tag == 0 => build.array(frame.ty, parts)?,
            Open::Sequence(_) => {
                let mut list = build.construct(frame.ty, 0, &[])?;
                for &element in parts.iter().rev() {
                    self.pacer.spend(1)?;
                    list = build.construct(frame.ty, 1, &[element, list])?;
                }
                list
            }
            Open::Wrapper(_) => parts[0],
            _ => build.construct(frame.ty, frame.tag, parts)?,
        };
        self.depth -= usize::from(!matches!(frame.open, Open::Only(_)));
        self.parts.truncate(frame.base);
        Ok(value)
    }

    #[cold]
    fn path(&self) -> String {
        let mut path = String::new();
        for frame in &self.frames {
            let _ = match frame.open {
                Open::Sequence(_) | Open::Positional(_) => write!(path, "[{}]", frame.at),
                Open::Named(fields) => write!(path, ".{}", field_name(&fields[frame.at])),
                Open::Wrapper(name) => write!(path, ".{name}"),
                Open::Only(_) => Ok(()),
            };
        }
        path
    }
}

fn field_name(field: &Field) -> &str {
    field.name.as_deref().unwrap_or_default()
}

#[inline(always)]
fn scalar<B: Build>(reader: &mut Reader, ty: TypeId) -> Result<B::Value, Failure> {
    match ty {
        TypeId::INT => checked(reader, ty, scalars::read_int).map(|value| B::int(TypeId::INT, value)),
        TypeId::FLOAT => checked(reader, ty, scalars::read_float).map(B::float),
        _ => checked(reader, ty, |reader| match ty {
            TypeId::BOOL => scalars::read_bool(reader).map(i64::from),
            TypeId::CHAR => scalars::read_char(reader).map(i64::from),
            _ => reader.word("null").then_some(0).ok_or("it is written null"),
        })
        .map(|value| B::int(ty, value)),
    }
}

#[inline(always)]
fn checked<'j, T>(
    reader: &mut Reader<'j>,
    ty: TypeId,
    read: impl FnOnce(&mut Reader<'j>) -> Result<T, Why>,
) -> Result<T, Failure> {
    let start = *reader;
    read(reader).map_err(|why| Failure::mismatch(ty, describe(start), why))
}
