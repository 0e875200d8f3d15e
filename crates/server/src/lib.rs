//! The transports of the Residua daemon: JSON-RPC over a Unix socket, TCP and HTTP, in front of an engine.
//!
//! A request is first tried in place, on the thread that read it. One that would wait or take long goes to a
//! worker thread instead, so that short calls pay for no change of thread and long ones block nobody.

mod access;
mod budget;
mod config;
mod envelope;
mod framing;
mod http;
mod lines;
mod metrics;
mod nesting;
mod server;
mod service;
mod session;
mod socket_file;
mod workers;

pub use config::{Config, Limits};
pub use server::Server;
