//! The functions that generated code calls. None panics, and only [`allocate`] collects. Those whose work has no
//! bound poll as they go.

use super::frames::Link;
use super::{Ending, Machine, collect, switch};
use crate::CallError;
use crate::layout::{WORD, sequence};
use residua_core::{Binary, Math, Scalar, Unary, float_text, prim};
use std::slice;

/// Bytes of work between polls.
const STRIDE: usize = 256 << 10;
/// `string_of_float` never writes more.
pub const FLOAT_TEXT_BYTES: usize = 24;

fn end(machine: &Machine, ending: Result<Ending, CallError>) -> ! {
    machine.ending.set(ending);
    // SAFETY: helpers run within a call, and hold nothing with a destructor when they get here.
    unsafe { switch::leave(machine) }
}

#[inline]
fn or_stop<T>(machine: &Machine, result: Result<T, CallError>) -> T {
    result.unwrap_or_else(|error| end(machine, Err(error)))
}

/// The stack pointer is below the signal: the stack is deep, or the ticker has been by.
pub(super) unsafe extern "C" fn poll(machine: &Machine, link: *const Link) {
    or_stop(machine, machine.poll());
    // SAFETY: no other reference to the stack lives across a return to generated code.
    let stack = unsafe { &mut *machine.stack.get() };
    if (link as usize) < stack.limit() {
        or_stop(machine, stack.grow(link as usize));
        machine.publish_stack_limit();
    }
}

/// The current run of free memory has no room for the object in `machine.allocation`.
pub(super) unsafe extern "C" fn allocate(machine: &Machine, link: *const Link) {
    or_stop(machine, machine.poll());
    let bytes = machine.allocation.get();
    // SAFETY: no other reference to the heap lives during a call.
    let heap = unsafe { &mut *machine.heap.get() };
    if heap.is_due(bytes) || heap.refill(bytes).is_err() {
        // SAFETY: generated code stored its live objects in their slots before it called.
        let live = or_stop(machine, unsafe { collect::mark(machine, heap, link) });
        or_stop(machine, heap.reclaim(live, machine.stack_top - link as usize, bytes));
        or_stop(machine, heap.refill(bytes));
    }
    machine.allocation.set(heap.cursor - bytes);
}

/// Throws `exception` out of the frame at `link`.
pub unsafe extern "C" fn raise(machine: &Machine, link: *const Link, exception: u64) -> ! {
    let compiled = machine.compiled();
    let code = compiled.code.start();
    if compiled.frames.has_handlers {
        // SAFETY: `link` is the caller's frame.
        for (depth, (frame, site)) in unsafe { compiled.frames.walk(code, link) }.enumerate() {
            if let Some(handler) = site.and_then(|site| site.handler) {
                let (at, stack) = (code + handler.offset as usize, frame - handler.frame_size as usize);
                // SAFETY: Cranelift gave this handler for this call site.
                unsafe { switch::resume(machine, exception, at, frame, stack) }
            }
            if depth % 1024 == 1023 {
                or_stop(machine, machine.poll());
            }
        }
    }
    end(machine, Ok(Ending::Raised(exception)))
}

/// Stands where the IR says that no run gets, so that a fault there ends one call and not the process.
pub extern "C" fn unreachable(machine: &Machine) -> ! {
    end(machine, Err(CallError::Unreachable))
}

/// Calls `work` with the start and length of each piece of `bytes`, until it gives an answer.
#[inline]
fn in_strides<T>(
    machine: &Machine,
    bytes: usize,
    mut work: impl FnMut(usize, usize) -> Option<T>,
) -> Option<T> {
    let mut start = 0;
    loop {
        let length = STRIDE.min(bytes - start);
        let answer = work(start, length);
        start += length;
        or_stop(machine, machine.poll());
        if answer.is_some() || start == bytes {
            return answer;
        }
    }
}

/// Repeats `word` over `bytes`, a whole number of words.
pub unsafe extern "C" fn fill(machine: &Machine, target: *mut u64, bytes: usize, word: u64) {
    in_strides(machine, bytes, |start, length| {
        // SAFETY: the piece lies within the new sequence that the caller passed.
        unsafe { slice::from_raw_parts_mut(target.byte_add(start), length / WORD) }.fill(word);
        None::<()>
    });
}

/// `memmove`.
pub unsafe extern "C" fn copy(machine: &Machine, target: *mut u8, source: *const u8, bytes: usize) {
    in_strides(machine, bytes, |start, length| {
        let start = if target.cast_const() > source { bytes - start - length } else { start };
        // SAFETY: the caller checked both ranges.
        unsafe { target.add(start).copy_from(source.add(start), length) };
        None::<()>
    });
}

unsafe fn text<'a>(object: *const usize) -> &'a [u8] {
    // SAFETY: the caller passes a string or bytes.
    unsafe {
        let elements = object.byte_add(sequence::ELEMENTS).read();
        slice::from_raw_parts(elements as *const u8, object.byte_add(sequence::LENGTH).read())
    }
}

pub unsafe extern "C" fn compare_text(machine: &Machine, left: *const usize, right: *const usize) -> i64 {
    // SAFETY: both are text.
    let (left, right) = unsafe { (text(left), text(right)) };
    let order = in_strides(machine, left.len().min(right.len()), |start, length| {
        let piece = start..start + length;
        Some(prim::text_compare(&left[piece.clone()], &right[piece])).filter(|&order| order != 0)
    });
    order.unwrap_or(left.len().cmp(&right.len()) as i64)
}

/// Writes into a new string with room for [`FLOAT_TEXT_BYTES`], and returns the length.
pub unsafe extern "C" fn write_float(target: *mut u8, value: f64) -> usize {
    let text = float_text::float_to_string(value);
    let length = text.len().min(FLOAT_TEXT_BYTES);
    // SAFETY: there is room for this much.
    unsafe { target.copy_from_nonoverlapping(text.as_ptr(), length) };
    length
}

pub unsafe extern "C" fn is_float_text(machine: &Machine, object: *const usize) -> u64 {
    or_stop(machine, machine.poll());
    // SAFETY: it is a string.
    float_text::float_of_string(unsafe { text(object) }).is_some().into()
}

pub unsafe extern "C" fn read_float(machine: &Machine, object: *const usize) -> f64 {
    or_stop(machine, machine.poll());
    // SAFETY: it is a string.
    float_text::float_of_string(unsafe { text(object) }).unwrap_or(f64::NAN)
}

fn float(result: Option<Scalar>) -> f64 {
    if let Some(Scalar::Float(value)) = result { value } else { f64::NAN }
}

/// A function of one float that computes `op`, for those that may have no instruction.
pub fn unary(op: Unary) -> Option<extern "C" fn(f64) -> f64> {
    macro_rules! of {
        ($op:expr) => {{
            extern "C" fn apply(operand: f64) -> f64 {
                float($op.apply(Scalar::Float(operand)))
            }
            apply
        }};
    }
    macro_rules! of_math {
        ($math:expr, $($name:ident)*) => {
            match $math { $(Math::$name => of!(Unary::Math(Math::$name)),)* }
        };
    }
    Some(match op {
        Unary::Floor => of!(Unary::Floor),
        Unary::Ceil => of!(Unary::Ceil),
        Unary::Trunc => of!(Unary::Trunc),
        Unary::Math(math) => {
            of_math!(math, Exp Expm1 Log Log10 Log1p Log2 Sin Cos Tan Asin Acos Atan Sinh Cosh Tanh Round)
        }
        _ => return None,
    })
}

/// A function of two floats that computes `op`, for those that have no instruction.
pub fn binary(op: Binary) -> Option<extern "C" fn(f64, f64) -> f64> {
    macro_rules! of {
        ($name:ident) => {{
            extern "C" fn apply(left: f64, right: f64) -> f64 {
                float(Binary::$name.on_floats(left, right))
            }
            apply
        }};
    }
    Some(match op {
        Binary::FRem => of!(FRem),
        Binary::Pow => of!(Pow),
        Binary::Atan2 => of!(Atan2),
        Binary::Hypot => of!(Hypot),
        _ => return None,
    })
}
