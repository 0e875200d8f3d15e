//! A module as text: as IR, as an OCaml program and as C.

mod c;
mod ir;
mod names;
mod ocaml;

pub use c::c;
pub use ir::ir;
pub use ocaml::ocaml;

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
