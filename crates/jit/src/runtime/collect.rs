//! Marking. It is exact: each call site lists its live slots with their types, and a type says which fields to
//! follow. Addresses outside the heap, as of constants and borrowed slices, lead nowhere into it.

use super::frames::Link;
use super::{Heap, Machine};
use crate::CallError;
use crate::layout::{Layout, Layouts, WORD, sequence};
use residua_core::TypeId;

const STEPS_BETWEEN_POLLS: usize = 1024;

/// Slots in a row whose values are yet to be marked.
pub struct Pending {
    slot: *const usize,
    count: usize,
    ty: TypeId,
}

struct Marker<'a> {
    machine: &'a Machine,
    heap: &'a mut Heap,
    layouts: &'a Layouts,
    live_words: usize,
    steps: usize,
}

/// Marks every word of every object that the frames above `link` reach, and returns their size.
///
/// # Safety
/// `link` must be the frame of a helper, called from a site whose roots are in their slots.
pub unsafe fn mark(machine: &Machine, heap: &mut Heap, link: *const Link) -> Result<usize, CallError> {
    let compiled = machine.compiled();
    heap.has_refilled = true;
    heap.marks.clear_below(heap.frontier);
    heap.pending.clear();
    let mut marker = Marker { machine, heap, layouts: &compiled.layouts, live_words: 0, steps: 0 };
    // SAFETY: as the caller promises.
    for (frame, site) in unsafe { compiled.frames.walk(compiled.code.start(), link) } {
        marker.step()?;
        let Some(site) = site else { continue };
        let slots = (frame - site.slots_depth as usize) as *const usize;
        for root in compiled.frames.roots(site) {
            // SAFETY: the slot holds a value of this type.
            unsafe { marker.mark_from(slots.add(root.slot as usize).read(), root.ty)? };
        }
    }
    Ok(marker.live_words * WORD)
}

impl Marker<'_> {
    #[inline]
    fn step(&mut self) -> Result<(), CallError> {
        self.steps += 1;
        if self.steps.is_multiple_of(STEPS_BETWEEN_POLLS) { self.machine.poll() } else { Ok(()) }
    }

    /// # Safety
    /// `value` must have type `ty`.
    #[inline]
    unsafe fn mark_from(&mut self, mut value: usize, mut ty: TypeId) -> Result<(), CallError> {
        loop {
            self.step()?;
            // SAFETY: it is the caller's value, or comes from a slot of type `ty` in a live object.
            (value, ty) = match unsafe { self.visit(value, ty) } {
                Some(next) => next,
                None => {
                    let Some(pending) = self.heap.pending.last_mut() else { return Ok(()) };
                    // SAFETY: pending slots lie in live objects.
                    let next = (unsafe { pending.slot.read() }, pending.ty);
                    (pending.slot, pending.count) = (pending.slot.wrapping_add(1), pending.count - 1);
                    if pending.count == 0 {
                        self.heap.pending.pop();
                    }
                    next
                }
            };
        }
    }

    /// Marks one object. Returns its first field to follow, and leaves the others pending, so that a list's
    /// tail waits for its head and not the other way round.
    ///
    /// # Safety
    /// `value` must have type `ty`.
    #[inline]
    unsafe fn visit(&mut self, value: usize, ty: TypeId) -> Option<(usize, TypeId)> {
        let position = value.wrapping_sub(self.heap.space.start()) / WORD;
        if position >= self.heap.frontier || self.heap.marks.is_set(position) {
            return None;
        }
        let slot = |word: usize| (value + word * WORD) as *const usize;
        // SAFETY: `value` is an object of type `ty`, and is read below only within its layout.
        let read = |word: usize| unsafe { slot(word).read() };
        let object = match &self.layouts[ty] {
            Layout::Untagged { object, .. } => object,
            Layout::Tagged(objects) => &objects[read(0)],
            &Layout::Sequence { width, traced } => {
                let is_inline = read(sequence::ELEMENTS / WORD) == value + sequence::HEADER;
                let count = if is_inline { read(sequence::LENGTH / WORD) } else { 0 };
                self.keep(position, sequence::size(count, width) / WORD);
                if let (Some(ty), 1..) = (traced, count) {
                    self.heap.pending.push(Pending { slot: slot(sequence::HEADER / WORD), count, ty });
                }
                return None;
            }
            Layout::Immediate => return None,
        };
        self.keep(position, object.words as usize);
        let (&(first, ty), others) = object.traced.split_first()?;
        for &(word, ty) in others.iter().rev() {
            self.heap.pending.push(Pending { slot: slot(word as usize), count: 1, ty });
        }
        Some((read(first as usize), ty))
    }

    #[inline]
    fn keep(&mut self, position: usize, words: usize) {
        self.heap.marks.set(position, words);
        self.live_words += words;
    }
}
