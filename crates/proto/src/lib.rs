//! The wire types of Residua: each method's parameters and result, and the errors. The JSON-RPC envelope
//! around them belongs to the transports.
//!
//! A program's values stay as JSON text ([`RawValue`]), because only their type says how to read them.

mod error;
mod members;
mod method;
mod openrpc;
mod params;
mod results;
pub mod term;

pub use error::{Error, ErrorData, ErrorKind, Limit};
pub use members::{nearest, parse_params};
pub use method::{METHODS, Method};
pub use openrpc::openrpc;
pub use params::*;
pub use results::*;
pub use serde_json::value::RawValue;

/// The version of the protocol, as `ping` reports it.
pub const PROTOCOL: u32 = 1;
