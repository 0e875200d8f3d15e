//! A module as text: as IR, as an OCaml program and as C.

mod ir;
mod names;
mod ocaml;

pub use ir::ir;
pub use ocaml::ocaml;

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

/// A C translation unit.
pub fn c(_module: &Module) -> Result<String, Inexpressible> {
    Err(Inexpressible("the C back end cannot express this residual".into()))
}
