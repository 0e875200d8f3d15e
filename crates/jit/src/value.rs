//! Reading a result or an exception where it lies.

use crate::layout::{Layout, WORD, sequence};
use crate::{CallError, Compiled};
use residua_core::{Datum, DatumId, Field, Ground, Pool, TypeId};
use rustc_hash::FxHashMap;

/// A value in a call's heap. It may share parts, and through mutable fields it may hold itself.
#[derive(Clone, Copy)]
pub struct Value<'a> {
    compiled: &'a Compiled,
    ty: TypeId,
    word: u64,
}

#[derive(Clone, Copy)]
pub enum View<'a> {
    Int(i64),
    Float(f64),
    Bool(bool),
    Char(u8),
    Unit,
    /// A `string` or `bytes`.
    Text(&'a [u8]),
    /// A tuple, a record or any constructor.
    Data {
        tag: u32,
        fields: Items<'a>,
    },
    Array(Items<'a>),
}

/// The fields of a constructor, or the elements of an array.
#[derive(Clone, Copy)]
pub struct Items<'a> {
    compiled: &'a Compiled,
    types: ItemTypes<'a>,
    start: *const u8,
    length: usize,
    width: usize,
}

#[derive(Clone, Copy)]
enum ItemTypes<'a> {
    Each(&'a [Field]),
    All(TypeId),
}

impl<'a> Value<'a> {
    /// # Safety
    /// `word` must be a value of `ty`, and whatever it reaches must stay as it is for `'a`.
    #[inline]
    pub(crate) unsafe fn new(compiled: &'a Compiled, ty: TypeId, word: u64) -> Self {
        Self { compiled, ty, word }
    }

    #[inline]
    pub fn ty(&self) -> TypeId {
        self.ty
    }

    #[inline]
    pub fn view(&self) -> View<'a> {
        match self.ty {
            TypeId::INT => View::Int(self.word as i64),
            TypeId::FLOAT => View::Float(f64::from_bits(self.word)),
            TypeId::BOOL => View::Bool(self.word != 0),
            TypeId::CHAR => View::Char(self.word as u8),
            TypeId::UNIT => View::Unit,
            _ => self.view_structure(),
        }
    }

    fn view_structure(&self) -> View<'a> {
        let Self { compiled, ty, word } = *self;
        // SAFETY: called below only where `word` is the address of an object with a word at this offset.
        let read = |offset: usize| unsafe { (word as *const usize).byte_add(offset).read() };
        let (tag, is_object) = match compiled.layouts[ty] {
            Layout::Immediate => (word as u32, false),
            Layout::Untagged { constructors, .. } if word < constructors.into() => (word as u32, false),
            Layout::Untagged { tag, .. } => (tag, true),
            Layout::Tagged(_) => (read(0) as u32, !compiled.layouts.is_bare_tag(word)),
            Layout::Sequence { width, .. } => {
                let (start, length) = (read(sequence::ELEMENTS) as *const u8, read(sequence::LENGTH));
                return match (ty, compiled.types().element(ty)) {
                    (TypeId::STRING | TypeId::BYTES, _) | (_, None) => {
                        // SAFETY: the header describes its bytes, which outlive `'a`.
                        View::Text(unsafe { std::slice::from_raw_parts(start, length) })
                    }
                    (_, Some(element)) => {
                        View::Array(Items { compiled, types: ItemTypes::All(element), start, length, width })
                    }
                };
            }
        };
        let fields = if is_object { compiled.types().fields(ty, tag) } else { &[] };
        let start = (word as usize + compiled.layouts.fields_offset(ty)) as *const u8;
        let types = ItemTypes::Each(fields);
        View::Data { tag, fields: Items { compiled, types, start, length: fields.len(), width: WORD } }
    }

    /// Equal for two values of one type just when they are the same object. `None` for what is no object.
    pub fn identity(&self) -> Option<usize> {
        let is_object = match self.compiled.layouts[self.ty] {
            Layout::Immediate => false,
            Layout::Untagged { constructors, .. } => self.word >= constructors.into(),
            Layout::Tagged(_) => !self.compiled.layouts.is_bare_tag(self.word),
            Layout::Sequence { .. } => true,
        };
        is_object.then_some(self.word as usize)
    }

    /// A copy with the same sharing and cycles, so a datum may refer to any other. Fails with
    /// [`CallError::Memory`] once the copy takes more than `max_bytes`.
    pub fn export(
        &self,
        max_bytes: usize,
        interrupted: &dyn Fn() -> bool,
    ) -> Result<(Pool, Ground), CallError> {
        let mut copy = Export { ids: FxHashMap::default(), objects: Vec::new(), steps: 0, interrupted };
        let root = copy.ground(*self)?;
        let mut pool = Pool::new();
        let mut room = max_bytes;
        while let Some(object) = copy.objects.get(pool.len()) {
            let view = object.view();
            let bytes = match view {
                View::Text(text) => text.len(),
                View::Data { fields: items, .. } | View::Array(items) => items.len() * size_of::<Ground>(),
                _ => 0,
            };
            room = room.checked_sub(size_of::<Datum>() + bytes).ok_or(CallError::Memory)?;
            let mut grounds =
                |items: Items<'a>| items.iter().map(|item| copy.ground(item)).collect::<Result<_, _>>();
            pool.push(match view {
                View::Text(text) => Datum::Text(text.into()),
                View::Data { tag, fields } => Datum::Block { tag, fields: grounds(fields)? },
                View::Array(elements) => Datum::Array(match (elements.as_ints(), elements.as_floats()) {
                    (Some(ints), _) => ints.iter().map(|&int| Ground::Int(int)).collect(),
                    (_, Some(floats)) => floats.iter().map(|float| Ground::Float(float.to_bits())).collect(),
                    _ => grounds(elements)?,
                }),
                _ => return Err(CallError::Mismatch),
            });
        }
        Ok((pool, root))
    }
}

struct Export<'a, 'i> {
    ids: FxHashMap<(usize, TypeId), DatumId>,
    /// In the order of their ids.
    objects: Vec<Value<'a>>,
    steps: usize,
    interrupted: &'i dyn Fn() -> bool,
}

impl<'a> Export<'a, '_> {
    fn ground(&mut self, value: Value<'a>) -> Result<Ground, CallError> {
        self.steps += 1;
        if self.steps.is_multiple_of(4096) && (self.interrupted)() {
            return Err(CallError::Interrupted);
        }
        if let Some(identity) = value.identity() {
            return Ok(Ground::Ref(*self.ids.entry((identity, value.ty)).or_insert_with(|| {
                self.objects.push(value);
                DatumId::from_u32(self.objects.len() as u32 - 1)
            })));
        }
        Ok(match value.view() {
            View::Data { tag, .. } => Ground::Tag(tag),
            View::Float(_) => Ground::Float(value.word),
            _ => Ground::Int(value.word as i64),
        })
    }
}

impl<'a> Items<'a> {
    pub fn len(&self) -> usize {
        self.length
    }

    pub fn is_empty(&self) -> bool {
        self.length == 0
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<Value<'a>> {
        if index >= self.length {
            return None;
        }
        let ty = match self.types {
            ItemTypes::Each(fields) => fields[index].ty,
            ItemTypes::All(ty) => ty,
        };
        // SAFETY: the index is in range, and the slot holds a value of `ty`.
        unsafe {
            let word = match self.width {
                1 => self.start.add(index).read().into(),
                _ => self.start.cast::<u64>().add(index).read(),
            };
            Some(Value::new(self.compiled, ty, word))
        }
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = Value<'a>> + use<'a> {
        let items = *self;
        (0..items.length).filter_map(move |index| items.get(index))
    }

    /// The elements of an `int array`.
    pub fn as_ints(&self) -> Option<&'a [i64]> {
        self.as_words(TypeId::INT)
    }

    /// The elements of a `float array`.
    pub fn as_floats(&self) -> Option<&'a [f64]> {
        self.as_words(TypeId::FLOAT)
    }

    fn as_words<T>(&self, element: TypeId) -> Option<&'a [T]> {
        // SAFETY: arrays of `element` are aligned words, and any word is a `T` for both callers.
        matches!(self.types, ItemTypes::All(ty) if ty == element)
            .then(|| unsafe { std::slice::from_raw_parts(self.start.cast(), self.length) })
    }
}
