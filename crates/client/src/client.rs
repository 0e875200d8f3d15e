//! Sends requests, over a connection that is made again when it breaks.

use crate::{Address, Error, http, lines};
use residua_proto::{Method, PingParams, RawValue};
use serde::{Deserialize, Serialize};
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use tokio::net::{TcpStream, UnixStream};
use tokio::sync::Mutex;

const CONNECT_TIME: Duration = Duration::from_secs(10);
/// The pauses before a request that lost its connection is sent again. No method minds being run twice.
const RETRY_PAUSES_MS: [u64; 4] = [0, 50, 250, 1000];

/// Cheap to clone. Requests that are awaited at the same time are pipelined on one connection (over HTTP, each
/// takes one from a pool). A request whose connection breaks is sent again, for about a second.
///
/// Dropping the last clone closes the connection, which cancels its work in the daemon.
#[derive(Clone)]
pub struct Client(Arc<Shared>);

struct Shared {
    address: Address,
    token: Option<String>,
    last_id: AtomicU64,
    link: Mutex<Option<lines::Link>>,
    pool: http::Pool,
}

#[derive(Deserialize)]
pub(crate) struct Reply {
    pub id: Option<u64>,
    result: Option<Box<RawValue>>,
    error: Option<residua_proto::Error>,
}

pub(crate) type Outcome = Result<Box<RawValue>, residua_proto::Error>;

impl Reply {
    pub fn refusal(message: &str) -> Self {
        Self { id: None, result: None, error: Some(residua_proto::Error::parse(message)) }
    }

    pub fn outcome(self) -> io::Result<Outcome> {
        self.error.map(Err).or(self.result.map(Ok)).ok_or_else(not_a_daemon)
    }
}

pub(crate) fn not_a_daemon() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, "the reply is not JSON-RPC")
}

impl Client {
    /// Fails at once if no daemon answers, or if it refuses the token.
    pub async fn connect(address: Address, token: Option<String>) -> Result<Self, Error> {
        let (last_id, link, pool) = Default::default();
        let client = Self(Arc::new(Shared { address, token, last_id, link, pool }));
        let (id, line) = client.encode(PingParams::NAME, &PingParams::default())?;
        let greeting = tokio::time::timeout(CONNECT_TIME, client.send(id, line)).await;
        greeting.map_err(|late| client.unreachable(late.into()))??;
        Ok(client)
    }

    /// Calls the method that `params` belongs to.
    pub async fn request<M: Method>(&self, params: &M) -> Result<M::Result, Error> {
        Ok(serde_json::from_str(self.request_raw(M::NAME, params).await?.get())?)
    }

    pub(crate) async fn request_raw(
        &self,
        method: &str,
        params: &impl Serialize,
    ) -> Result<Box<RawValue>, Error> {
        let mut pauses = RETRY_PAUSES_MS.into_iter();
        loop {
            let (id, line) = self.encode(method, params)?;
            match (self.send(id, line).await, pauses.next()) {
                (Err(Error::Connection(_)), Some(pause)) => {
                    tokio::time::sleep(Duration::from_millis(pause)).await
                }
                (outcome, _) => return outcome,
            }
        }
    }

    /// The id goes first, so that the daemon can answer to it even if the request is over a limit.
    fn encode(&self, method: &str, params: &impl Serialize) -> Result<(u64, Vec<u8>), Error> {
        #[derive(Serialize)]
        struct Request<'a, P> {
            jsonrpc: &'a str,
            id: u64,
            method: &'a str,
            params: P,
        }
        let id = self.0.last_id.fetch_add(1, Relaxed) + 1;
        let mut line = serde_json::to_vec(&Request { jsonrpc: "2.0", id, method, params })?;
        // Raw JSON may be laid out on several lines.
        line.iter_mut().for_each(|byte| *byte = if *byte == b'\n' { b' ' } else { *byte });
        line.push(b'\n');
        Ok((id, line))
    }

    async fn send(&self, id: u64, line: Vec<u8>) -> Result<Box<RawValue>, Error> {
        let outcome = match &self.0.address {
            Address::Http(host) => self.0.pool.post(host, self.0.token.as_deref(), line).await,
            _ => self.link().await?.exchange(id, line).await,
        };
        Ok(outcome.map_err(|error| self.unreachable(error))??)
    }

    async fn link(&self) -> Result<lines::Link, Error> {
        let mut current = self.0.link.lock().await;
        if let Some(link) = current.as_ref().filter(|link| link.is_open()) {
            return Ok(link.clone());
        }
        let link = self.dial().await.map_err(|error| self.unreachable(error))?;
        if let (Address::Tcp(_), Some(token)) = (&self.0.address, &self.0.token) {
            let (id, line) = self.encode("authenticate", &serde_json::json!({ "token": token }))?;
            link.exchange(id, line).await.map_err(|error| self.unreachable(error))??;
        }
        Ok(current.insert(link).clone())
    }

    async fn dial(&self) -> io::Result<lines::Link> {
        Ok(match &self.0.address {
            Address::Unix(path) => lines::Link::over(UnixStream::connect(path).await?.into_split()),
            Address::Tcp(host) | Address::Http(host) => lines::Link::over(dial_tcp(host).await?.into_split()),
        })
    }

    fn unreachable(&self, cause: io::Error) -> Error {
        io::Error::new(cause.kind(), format!("no answer from a daemon at {}: {cause}", self.0.address)).into()
    }
}

pub(crate) async fn dial_tcp(host: &str) -> io::Result<TcpStream> {
    let stream = tokio::time::timeout(CONNECT_TIME, TcpStream::connect(host)).await??;
    stream.set_nodelay(true)?;
    Ok(stream)
}
