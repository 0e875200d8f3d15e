//! Laying values out from Rust: a call's arguments in its heap, and a module's constants in an arena.

use crate::CallError;
use crate::layout::{Layout, Layouts, WORD, sequence};
use residua_core::prim::is_text;
use residua_core::{Datum, DatumId, Ground, Pool, TypeId, Types};
use rustc_hash::FxHashMap;

/// # Safety
/// `allocate` must return writable, word-aligned memory of the size asked for, which nothing else uses.
pub unsafe trait Space {
    fn allocate(&mut self, bytes: usize) -> Result<*mut u64, CallError>;
}

/// Where the elements or fields of a new object go. They are not initialised.
pub struct Slots {
    pub object: u64,
    start: *mut u8,
    width: usize,
}

impl Slots {
    /// # Safety
    /// The object must have a slot `index`.
    #[inline]
    pub unsafe fn set(&self, index: usize, word: u64) {
        // SAFETY: as the caller promises.
        unsafe {
            match self.width {
                1 => self.start.add(index).write(word as u8),
                _ => self.start.cast::<u64>().add(index).write(word),
            }
        }
    }
}

pub struct Writer<'a, S> {
    pub types: &'a Types,
    pub layouts: &'a Layouts,
    pub space: &'a mut S,
}

/// What has been imported from one pool, so that sharing is kept.
pub type Imported = FxHashMap<(DatumId, TypeId), u64>;

impl<S: Space> Writer<'_, S> {
    pub fn sequence(&mut self, length: usize, width: usize) -> Result<Slots, CallError> {
        let object = self.space.allocate(sequence::size(length, width))?;
        // SAFETY: the allocation starts with a header.
        let start = unsafe {
            let start = object.byte_add(sequence::HEADER);
            object.cast::<[u64; 2]>().write([length as u64, start as u64]);
            start
        };
        Ok(Slots { object: object as u64, start: start.cast(), width })
    }

    /// A sequence of numbers, as wide as `T`.
    pub fn copy_of<T: Copy>(&mut self, elements: &[T]) -> Result<u64, CallError> {
        let slots = self.sequence(elements.len(), size_of::<T>())?;
        // SAFETY: the new sequence has room for these elements.
        unsafe { slots.start.copy_from_nonoverlapping(elements.as_ptr().cast(), size_of_val(elements)) };
        Ok(slots.object)
    }

    /// An object with `fields` slots, at least one.
    pub fn object(&mut self, ty: TypeId, tag: u32, fields: usize) -> Result<Slots, CallError> {
        let offset = self.layouts.fields_offset(ty);
        let object = self.space.allocate(offset + fields * WORD)?;
        // SAFETY: it is at least a word long. Without a tag, the first field overwrites this.
        unsafe { object.write(tag.into()) };
        Ok(Slots { object: object as u64, start: object.wrapping_byte_add(offset).cast(), width: WORD })
    }

    /// Checks `root` against `ty`, which must be one of the types. Any depth and any cycle is fine.
    pub fn import(
        &mut self,
        pool: &Pool,
        done: &mut Imported,
        ty: TypeId,
        root: Ground,
    ) -> Result<u64, CallError> {
        let mut unfilled = Vec::new();
        let word = self.place(pool, done, &mut unfilled, ty, root)?;
        while let Some((slots, ty, datum)) = unfilled.pop() {
            let (grounds, fields) = match &pool[datum] {
                Datum::Block { tag, fields } => (fields, self.types.fields(ty, *tag)),
                Datum::Array(elements) => (elements, &[][..]),
                Datum::Text(_) => continue,
            };
            let element = self.types.element(ty);
            for (index, &ground) in grounds.iter().enumerate() {
                let ty = element.unwrap_or_else(|| fields[index].ty);
                let word = self.place(pool, done, &mut unfilled, ty, ground)?;
                // SAFETY: `place` made a slot for each of the datum's parts.
                unsafe { slots.set(index, word) };
            }
        }
        Ok(word)
    }

    /// The word for `ground`. A new object is left in `unfilled`.
    fn place(
        &mut self,
        pool: &Pool,
        done: &mut Imported,
        unfilled: &mut Vec<(Slots, TypeId, DatumId)>,
        ty: TypeId,
        ground: Ground,
    ) -> Result<u64, CallError> {
        let Ground::Ref(datum) = ground else {
            return self.immediate(ty, ground).ok_or(CallError::Mismatch);
        };
        if let Some(&word) = done.get(&(datum, ty)) {
            return Ok(word);
        }
        let slots = match (pool.get(datum), &self.layouts[ty]) {
            (Some(Datum::Text(text)), _) if is_text(ty) => {
                let word = self.copy_of(text)?;
                done.insert((datum, ty), word);
                return Ok(word);
            }
            (Some(Datum::Array(elements)), &Layout::Sequence { width, .. }) if !is_text(ty) => {
                self.sequence(elements.len(), width)?
            }
            (Some(Datum::Block { tag, fields }), _)
                if !fields.is_empty() && fields.len() == self.types.fields(ty, *tag).len() =>
            {
                self.object(ty, *tag, fields.len())?
            }
            _ => return Err(CallError::Mismatch),
        };
        let word = slots.object;
        done.insert((datum, ty), word);
        unfilled.push((slots, ty, datum));
        Ok(word)
    }

    pub fn immediate(&self, ty: TypeId, ground: Ground) -> Option<u64> {
        match (ty, ground) {
            (TypeId::INT, Ground::Int(n))
            | (TypeId::CHAR, Ground::Int(n @ 0..=255))
            | (TypeId::BOOL, Ground::Int(n @ 0..=1))
            | (TypeId::UNIT, Ground::Int(n @ 0)) => Some(n as u64),
            (TypeId::FLOAT, Ground::Float(bits)) => Some(bits),
            (_, Ground::Tag(tag)) => {
                let constructor = self.types.constructors(ty).get(tag as usize)?;
                constructor.fields.is_empty().then(|| self.layouts.constant(ty, tag))
            }
            _ => None,
        }
    }
}

/// A module's constant data. Objects never move, so code holds their addresses.
#[derive(Default)]
pub struct Arena {
    chunks: Vec<Vec<u64>>,
    /// Words taken from the last chunk.
    taken: usize,
}

impl Arena {
    pub fn held_bytes(&self) -> usize {
        self.chunks.iter().map(|chunk| chunk.len() * WORD).sum()
    }
}

// SAFETY: each part of a chunk is handed out once, and chunks are never resized.
unsafe impl Space for Arena {
    fn allocate(&mut self, bytes: usize) -> Result<*mut u64, CallError> {
        let words = bytes / WORD;
        // A chunk's last word stays free, for reads past an empty sequence.
        if self.chunks.last().is_none_or(|chunk| chunk.len() - self.taken <= words) {
            self.chunks.push(vec![0; (words + 1).max(32 << self.chunks.len().min(8))]);
            self.taken = 0;
        }
        let chunk = self.chunks.last_mut().ok_or(CallError::Memory)?;
        let object = chunk.as_mut_ptr().wrapping_add(self.taken);
        self.taken += words;
        Ok(object)
    }
}
