//! Calling compiled code: a context for each thread, typed arguments, and the outcome.

use crate::import::{Imported, Writer};
use crate::layout::{Layout, sequence};
use crate::runtime::{Ending, Heap, Machine, Passing, Registration};
use crate::{CallError, Compiled, Limits, Value, import::Space};
use residua_core::prim::is_text;
use residua_core::{Ground, Pool, TypeId};
use std::io;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// A heap and a stack for one call at a time. Between calls it holds about a megabyte at most.
pub struct Context {
    machine: Registration,
    passing: Vec<u64>,
    /// Names the next run, among those of all contexts.
    run: Run,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Run {
    context: u32,
    number: u64,
}

/// An argument, or a part of one. One that a [`Call`] made is good for that call's next run only.
#[derive(Clone, Copy, Debug)]
pub struct Arg {
    word: u64,
    run_number: u64,
    context: u32,
    ty: TypeId,
}

/// Builds arguments for one function and runs it, any number of times. Dropping it gives memory back.
pub struct Call<'a> {
    context: &'a mut Context,
    compiled: &'a Compiled,
    /// The heap still holds the last outcome.
    has_run: bool,
    /// Borrowed arguments must last as long as the call, so `'a` may not shrink.
    invariant: PhantomData<fn(&'a ()) -> &'a ()>,
}

#[derive(Clone, Copy)]
pub enum Outcome<'a> {
    Returned(Value<'a>),
    Raised(Value<'a>),
}

impl Context {
    pub fn new(limits: Limits) -> io::Result<Self> {
        static CONTEXTS: AtomicU32 = AtomicU32::new(0);
        let context = CONTEXTS.fetch_update(Relaxed, Relaxed, |made| made.checked_add(1));
        let run = Run { context: context.or(Err(io::ErrorKind::QuotaExceeded))?, number: 0 };
        Ok(Self { machine: Registration::new(Machine::new(&limits)?)?, passing: Vec::new(), run })
    }

    #[inline]
    pub fn call<'a>(&'a mut self, compiled: &'a Compiled) -> Call<'a> {
        if self.passing.len() < compiled.passing_words {
            self.passing.resize(compiled.passing_words, 0);
        }
        self.run.number += 1;
        Call { context: self, compiled, has_run: true, invariant: PhantomData }
    }

    #[inline]
    fn heap(&mut self) -> &mut Heap {
        // SAFETY: no call is running, as that would borrow this context.
        unsafe { &mut *self.machine.heap.get() }
    }
}

impl Arg {
    pub const UNIT: Self = Self::scalar(TypeId::UNIT, 0);

    #[inline]
    pub const fn int(value: i64) -> Self {
        Self::scalar(TypeId::INT, value as u64)
    }

    #[inline]
    pub const fn float(value: f64) -> Self {
        Self::scalar(TypeId::FLOAT, value.to_bits())
    }

    #[inline]
    pub const fn bool(value: bool) -> Self {
        Self::scalar(TypeId::BOOL, value as u64)
    }

    #[inline]
    pub const fn char(value: u8) -> Self {
        Self::scalar(TypeId::CHAR, value as u64)
    }

    #[inline]
    const fn scalar(ty: TypeId, word: u64) -> Self {
        Self { word, run_number: 0, context: 0, ty }
    }

    #[inline]
    fn fits(&self, ty: TypeId, run: Run) -> bool {
        self.ty == ty && (ty.is_scalar() || Run { context: self.context, number: self.run_number } == run)
    }
}

impl<'a> Call<'a> {
    /// A `string` or `bytes`.
    pub fn text(&mut self, ty: TypeId, text: &[u8]) -> Result<Arg, CallError> {
        require(is_text(ty))?;
        self.build(ty, |writer| writer.copy_of(text))
    }

    pub fn ints(&mut self, ty: TypeId, elements: &[i64]) -> Result<Arg, CallError> {
        require(self.element(ty)? == TypeId::INT)?;
        self.build(ty, |writer| writer.copy_of(elements))
    }

    pub fn floats(&mut self, ty: TypeId, elements: &[f64]) -> Result<Arg, CallError> {
        require(self.element(ty)? == TypeId::FLOAT)?;
        self.build(ty, |writer| writer.copy_of(elements))
    }

    /// Like [`Call::text`], but without a copy if `ty` is the type of a parameter and is never written.
    #[inline]
    pub fn borrow_text(&mut self, ty: TypeId, text: &'a [u8]) -> Result<Arg, CallError> {
        if is_text(ty) && self.compiled.borrows(ty) { self.borrow(ty, text) } else { self.text(ty, text) }
    }

    #[inline]
    pub fn borrow_ints(&mut self, ty: TypeId, elements: &'a [i64]) -> Result<Arg, CallError> {
        require(self.element(ty)? == TypeId::INT)?;
        if self.compiled.borrows(ty) { self.borrow(ty, elements) } else { self.ints(ty, elements) }
    }

    #[inline]
    pub fn borrow_floats(&mut self, ty: TypeId, elements: &'a [f64]) -> Result<Arg, CallError> {
        require(self.element(ty)? == TypeId::FLOAT)?;
        if self.compiled.borrows(ty) { self.borrow(ty, elements) } else { self.floats(ty, elements) }
    }

    pub fn array(&mut self, ty: TypeId, elements: &[Arg]) -> Result<Arg, CallError> {
        let element = self.element(ty)?;
        require(elements.iter().all(|arg| arg.fits(element, self.context.run)))?;
        self.build(ty, |writer| {
            let slots = writer.sequence(elements.len(), writer.layouts.width(ty))?;
            // SAFETY: there is a slot for each element.
            elements.iter().enumerate().for_each(|(index, arg)| unsafe { slots.set(index, arg.word) });
            Ok(slots.object)
        })
    }

    /// A tuple or a record, with tag 0, or any constructor.
    pub fn construct(&mut self, ty: TypeId, tag: u32, fields: &[Arg]) -> Result<Arg, CallError> {
        self.layout(ty)?;
        let wanted =
            &self.compiled.types().constructors(ty).get(tag as usize).ok_or(CallError::Mismatch)?.fields;
        let fit = fields.iter().zip(wanted).all(|(arg, field)| arg.fits(field.ty, self.context.run));
        require(fit && fields.len() == wanted.len())?;
        self.build(ty, |writer| {
            if fields.is_empty() {
                return Ok(writer.layouts.constant(ty, tag));
            }
            let slots = writer.object(ty, tag, fields.len())?;
            // SAFETY: there is a slot for each field.
            fields.iter().enumerate().for_each(|(index, arg)| unsafe { slots.set(index, arg.word) });
            Ok(slots.object)
        })
    }

    /// A copy of `root`, with its sharing.
    pub fn import(&mut self, ty: TypeId, pool: &Pool, root: Ground) -> Result<Arg, CallError> {
        self.layout(ty)?;
        self.build(ty, |writer| writer.import(pool, &mut Imported::default(), ty, root))
    }

    /// Runs the function. `interrupted` is asked about once a millisecond, over a series of short runs as within
    /// a long one.
    #[inline]
    pub fn run(&mut self, args: &[Arg], interrupted: &dyn Fn() -> bool) -> Result<Outcome<'_>, CallError> {
        self.forget_last_run();
        let (compiled, context) = (self.compiled, &mut *self.context);
        require(args.len() == compiled.params().len())?;
        let mut places = Passing::default();
        for (arg, &ty) in args.iter().zip(compiled.params()) {
            require(arg.fits(ty, context.run))?;
            context.passing[places.next(ty)] = arg.word;
        }
        self.has_run = true;
        context.run.number += 1;
        // SAFETY: the context is ours alone, `passing` has the size that the code needs, and it holds arguments
        // of the right types. The outcome stays in the heap until this call is next borrowed.
        unsafe {
            Ok(match context.machine.run(compiled, context.passing.as_mut_ptr(), interrupted)? {
                Ending::Returned => {
                    let ty = compiled.result();
                    Outcome::Returned(Value::new(compiled, ty, context.passing[Passing::default().next(ty)]))
                }
                Ending::Raised(exception) => Outcome::Raised(Value::new(compiled, TypeId::EXN, exception)),
            })
        }
    }

    /// Drops the arguments built so far, as after an error half way through a row.
    #[inline]
    pub fn discard_args(&mut self) {
        self.has_run = true;
        self.context.run.number += 1;
    }

    #[inline]
    fn forget_last_run(&mut self) {
        if std::mem::take(&mut self.has_run) {
            self.context.heap().clear();
        }
    }

    #[inline]
    fn borrow<T>(&mut self, ty: TypeId, elements: &'a [T]) -> Result<Arg, CallError> {
        self.build(ty, |writer| {
            let header = writer.space.allocate(sequence::HEADER)?;
            // SAFETY: the allocation is a header long. The code only reads elements of this type.
            unsafe { header.cast::<[usize; 2]>().write([elements.len(), elements.as_ptr() as usize]) };
            Ok(header as u64)
        })
    }

    #[inline]
    fn build(
        &mut self,
        ty: TypeId,
        write: impl FnOnce(&mut Writer<'_, Heap>) -> Result<u64, CallError>,
    ) -> Result<Arg, CallError> {
        self.forget_last_run();
        let (compiled, run) = (self.compiled, self.context.run);
        let mut writer =
            Writer { types: compiled.types(), layouts: &compiled.layouts, space: self.context.heap() };
        Ok(Arg { word: write(&mut writer)?, run_number: run.number, context: run.context, ty })
    }

    #[inline]
    fn layout(&self, ty: TypeId) -> Result<&'a Layout, CallError> {
        self.compiled.layouts.get(ty).ok_or(CallError::Mismatch)
    }

    #[inline]
    fn element(&self, ty: TypeId) -> Result<TypeId, CallError> {
        self.layout(ty)?;
        self.compiled.types().element(ty).ok_or(CallError::Mismatch)
    }
}

impl Drop for Call<'_> {
    #[inline]
    fn drop(&mut self) {
        self.context.heap().give_back();
    }
}

#[inline]
fn require(holds: bool) -> Result<(), CallError> {
    if holds { Ok(()) } else { Err(CallError::Mismatch) }
}
