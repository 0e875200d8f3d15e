//! The command line, run as a user would, and the examples in the manual.

mod deploy;
mod docs;
mod files;
mod measuring;
mod remote;
mod rows;
mod run;
mod shell;
#[path = "../daemon/support/mod.rs"]
mod support;
