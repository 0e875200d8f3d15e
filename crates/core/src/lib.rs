//! The language that the front end produces and everything else consumes: monomorphic types, typed De Bruijn
//! terms, first-order data and the one definition of each primitive. Nothing here knows the surface syntax.

pub mod data;
pub mod eval;
pub mod float_text;
pub mod prim;
pub mod term;
pub mod types;

pub use data::{Datum, DatumId, Ground, Pool};
pub use prim::{Binary, Fault, Math, Prim, Scalar, Unary};
pub use term::{
    Binder, Hint, Index, Inlining, Lambda, Literal, Param, Program, Span, Term, TermId, TermKind,
};
pub use types::{Constructor, Data, DataKind, Field, Type, TypeId, Types};

/// A name taken from the source. Cheap to clone.
pub type Name = std::sync::Arc<str>;
