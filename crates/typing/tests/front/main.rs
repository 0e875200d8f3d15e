//! The front end from outside: text or JSON in, and a diagnostic or what the reference interpreter gives out.

mod diagnostics;
mod entries;
mod limits;
mod probes;
mod programs;
mod shapes;
mod support;
mod terms;
mod well_typed;
