//! Changes that help only a native code generator, and would make a printed residual harder to read.

mod base_cases;
mod cuts;
mod pieces;

use crate::{Function, Module};
use std::borrow::Cow;

/// Register allocation takes more than linear time, so a function of several times this many operations is cut up.
const PIECE: usize = 700;

/// A module with the same answers as a valid one, that compiles in linear time and makes fewer calls.
pub fn for_native_code(module: &Module) -> Cow<'_, Module> {
    with_pieces_of(module, PIECE)
}

pub(crate) fn with_pieces_of(module: &Module, piece: usize) -> Cow<'_, Module> {
    let mut module = Cow::Borrowed(module);
    base_cases::test_before_calling(&mut module);
    let is_long = |function: &Function| function.size() > 3 * piece;
    if module.functions.values().any(is_long) {
        for id in module.reachable_functions() {
            if is_long(&module.functions[id]) {
                pieces::cut_up(module.to_mut(), id, piece);
            }
        }
    }
    module
}
