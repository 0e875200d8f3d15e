//! Where a daemon listens, who may use it, and what its clients may hold.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

/// Start from [`Config::default`], which listens nowhere, and set what should differ.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Config {
    pub socket: Option<PathBuf>,
    pub tcp: Option<SocketAddr>,
    pub http: Option<SocketAddr>,
    /// Asked of TCP and HTTP clients. Without one, only loopback addresses can be listened on.
    pub token: Option<String>,
    /// Names that an HTTP request's `Host` may have, besides `localhost` and IP addresses.
    pub allowed_hosts: Vec<String>,
    pub limits: Limits,
}

/// The limits of the transports. Those of a program are the engine's.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Limits {
    pub request_bytes: usize,
    /// Levels of arrays and objects in a request.
    pub nesting: usize,
    /// The reply to a whole JSON-RPC batch.
    pub reply_bytes: usize,
    /// Requests in one JSON-RPC batch.
    pub batch: usize,
    pub connections: usize,
    /// Long calls that run at once.
    pub calls: usize,
    /// Other long requests that run at once. They have workers of their own, which calls cannot take.
    pub compiles: usize,
    /// Workers of each sort that one connection may occupy.
    pub workers_per_connection: usize,
    /// Long requests of one connection that may be unanswered before it is no longer read.
    pub pipeline: usize,
    /// Requests that may wait for a worker of each sort.
    pub queue: usize,
    /// How long they may wait.
    pub queue_time: Duration,
    /// Requests and replies held in memory, for all connections together.
    pub buffer_bytes: usize,
    /// Replies that a client may leave unread before it is no longer read itself.
    pub unread_bytes: usize,
    /// How long a client may pause within a request, leave replies unread, or go without authenticating.
    pub stall_time: Duration,
    /// How long a stopping daemon waits for the requests in flight.
    pub drain_time: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            request_bytes: 64 << 20,
            nesting: 10_000,
            reply_bytes: 64 << 20,
            batch: 100_000,
            connections: 1024,
            calls: 64,
            compiles: 16,
            workers_per_connection: 8,
            pipeline: 128,
            queue: 1024,
            queue_time: Duration::from_secs(2),
            buffer_bytes: 1 << 30,
            unread_bytes: 8 << 20,
            stall_time: Duration::from_secs(60),
            drain_time: Duration::from_secs(30),
        }
    }
}
