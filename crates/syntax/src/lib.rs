//! The parser for Residua's subset of OCaml.
