//! The daemon's promises, each tested against the real binary over real sockets on loopback.

mod access;
mod cache;
mod client;
mod fairness;
mod handles;
mod http;
mod lifecycle;
mod limits;
mod protocol;
mod replicas;
mod soak;
mod support;
mod timing;
