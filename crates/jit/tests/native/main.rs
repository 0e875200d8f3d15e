//! The back end and its runtime, on modules built by hand and on programs compiled from source.

mod arguments;
mod build;
mod calls;
mod collector;
mod limits;
mod operations;
mod source;
