//! An async, pipelining client for the Residua daemon.
//!
//! ```no_run
//! use residua_client::{Address, Client};
//! use serde_json::json;
//!
//! # async fn example() -> Result<(), residua_client::Error> {
//! let client = Client::connect(Address::default(), None).await?;
//! let source = "let rec main n x = if n = 0 then 1 else x * main (n - 1) x";
//! let cube = client.specialize(source, &json!({ "n": 3 })).await?;
//! let (a, b) = tokio::try_join!(cube.call::<i64>(&[2]), cube.call::<i64>(&[3]))?;
//! assert_eq!((a, b), (8, 27));
//! # Ok(())
//! # }
//! ```

mod address;
mod client;
mod error;
mod function;
mod http;
mod lines;

pub use address::Address;
pub use client::Client;
pub use error::Error;
pub use function::Function;
pub use residua_proto as proto;
