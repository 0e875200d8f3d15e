//! A module as text: as IR, as an OCaml program and as C.

mod ir;

pub use ir::ir;

use crate::Module;
use std::fmt;

/// What a back end cannot express.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Inexpressible(String);

impl fmt::Display for Inexpressible {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Inexpressible {}

/// A whole OCaml program.
pub fn ocaml(module: &Module) -> String {
    format!("(*\n{}*)\n", ir(module))
}

/// A C translation unit.
pub fn c(_module: &Module) -> Result<String, Inexpressible> {
    Err(Inexpressible("the C back end cannot express this residual".into()))
}
