//! The daemon's life: bind, accept, and drain.

use crate::access::Access;
use crate::budget::Budget;
use crate::envelope::NO_ID;
use crate::lines::{self, Transport};
use crate::metrics::Metrics;
use crate::service::Service;
use crate::socket_file::{self, SocketFile};
use crate::workers::{STACK_BYTES, Workers};
use crate::{Config, Limits, http};
use residua_engine::Engine;
use residua_proto::{Error, PingResult};
use rustix::net::sockopt;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream, UnixListener, UnixStream};
use tokio::runtime::Runtime;
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;
use tokio::time::timeout;

const BACKLOG: u32 = 1024;
/// Connections over the limit that are being told so. Any more are closed without a word.
const MOST_REFUSALS: usize = 128;

/// A daemon whose addresses are bound.
pub struct Server {
    service: Arc<Service>,
    unix: Option<(UnixListener, SocketFile)>,
    tcp: Option<TcpListener>,
    http: Option<TcpListener>,
}

enum Client {
    Unix(UnixStream),
    Tcp(TcpStream),
    Http(TcpStream),
}

impl Server {
    /// A runtime that suits a server. Any other must be multi-threaded too.
    pub fn runtime() -> io::Result<Runtime> {
        let mut builder = tokio::runtime::Builder::new_multi_thread();
        builder.enable_all().thread_name("residua-io").thread_stack_size(STACK_BYTES).build()
    }

    /// A configuration that would expose the daemon without a token fails before anything is bound.
    pub async fn bind(config: Config, engine: Engine) -> io::Result<Self> {
        let access = Access::new(&config)?;
        let Config { socket, tcp, http, limits, .. } = config;
        allow_descriptors(&limits);
        let tcp = tcp.map(|at| listen(at).map_err(|error| cannot_listen(at, error))).transpose()?;
        let http = http.map(|at| listen(at).map_err(|error| cannot_listen(at, error))).transpose()?;
        let mut unix = None;
        if let Some(path) = &socket {
            let bound = socket_file::bind(path, BACKLOG).await;
            unix = Some(bound.map_err(|error| cannot_listen(path.display(), error))?);
        }
        let address =
            |listener: &Option<TcpListener>| Some(listener.as_ref()?.local_addr().ok()?.to_string());
        let ping = PingResult { tcp: address(&tcp), http: address(&http), ..engine.ping() };
        let socket = socket.map(|path| path.display().to_string());
        tracing::info!(version = ping.version, socket, tcp = ping.tcp, http = ping.http, "listening");
        let service = Service {
            engine,
            access,
            budget: Budget::new(limits.buffer_bytes),
            workers: Workers::new(&limits),
            metrics: Metrics::new(),
            connections: Arc::new(Semaphore::new(limits.connections)),
            stopping: watch::Sender::new(false),
            greeting: serde_json::to_vec(&ping)?,
            limits,
        };
        Ok(Self { service: Arc::new(service), unix, tcp, http })
    }

    /// Serves until `stop`, then finishes the requests in flight. Dropping the future cancels them.
    pub async fn serve(self, stop: impl Future<Output = ()>) {
        let service = self.service.clone();
        let refusals = Arc::new(Semaphore::new(MOST_REFUSALS));
        let mut connections = JoinSet::new();
        let mut stop = std::pin::pin!(stop);
        loop {
            let client = tokio::select! {
                () = &mut stop => break,
                Some(_) = connections.join_next() => continue,
                client = self.accept() => client,
            };
            let service = service.clone();
            if let Ok(permit) = service.connections.clone().try_acquire_owned() {
                connections.spawn(async move { (client.serve(service).await, drop(permit)) });
            } else if let Ok(permit) = refusals.clone().try_acquire_owned() {
                connections.spawn(async move { (client.refuse(&service).await, drop(permit)) });
            }
        }
        drop(self);
        tracing::info!(running = service.workers.running(), "stopping");
        service.stopping.send_replace(true);
        let drain = async { while connections.join_next().await.is_some() {} };
        if timeout(service.limits.drain_time, drain).await.is_err() {
            tracing::warn!(connections = connections.len(), "cancelled what was still in flight");
        }
        tracing::info!("stopped");
    }

    async fn accept(&self) -> Client {
        async fn from(listener: &Option<TcpListener>) -> Option<io::Result<TcpStream>> {
            Some(listener.as_ref()?.accept().await.map(|(stream, _)| stream))
        }
        let unix = || async { Some(self.unix.as_ref()?.0.accept().await.map(|(stream, _)| stream)) };
        loop {
            let stall_time = self.service.limits.stall_time;
            let accepted = tokio::select! {
                Some(stream) = unix() => stream.map(Client::Unix),
                Some(stream) = from(&self.tcp) => stream.map(|it| Client::Tcp(tune(it, stall_time))),
                Some(stream) = from(&self.http) => stream.map(|it| Client::Http(tune(it, stall_time))),
                else => std::future::pending().await,
            };
            match accepted {
                Ok(client) => return client,
                Err(error) => {
                    // Most likely there are no descriptors left, and trying again at once would spin.
                    tracing::warn!(%error, "could not accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
    }
}

impl Client {
    async fn serve(self, service: Arc<Service>) {
        let ended = match self {
            Self::Unix(mut stream) => {
                let (reader, writer) = stream.split();
                lines::serve(reader, writer, Transport::Unix, service).await
            }
            Self::Tcp(mut stream) => {
                let (reader, writer) = stream.split();
                let ended = lines::serve(reader, writer, Transport::Tcp, service).await;
                close_gently(stream, b"").await;
                ended
            }
            Self::Http(mut stream) => {
                let ended = http::serve(&mut stream, service).await;
                close_gently(stream, b"").await;
                ended.map_err(io::Error::other)
            }
        };
        if let Err(error) = ended {
            tracing::debug!(cause = %error.kind(), "dropped a connection");
        }
    }

    async fn refuse(self, service: &Service) {
        let mut line = Vec::new();
        let error = Error::busy("the daemon has too many connections (--max-connections)");
        service.refuse(NO_ID, &error, &mut line);
        line.push(b'\n');
        match self {
            Self::Unix(stream) => close_gently(stream, &line).await,
            Self::Tcp(stream) => close_gently(stream, &line).await,
            Self::Http(stream) => close_gently(stream, &http::last_response(&error, &line)).await,
        }
    }
}

/// Closing on a client that is still writing would fail its write, and it would never read why.
async fn close_gently(mut stream: impl AsyncRead + AsyncWrite + Unpin, last_words: &[u8]) {
    const SILENCE: Duration = Duration::from_millis(500);
    let linger = async {
        stream.write_all(last_words).await?;
        stream.shutdown().await?;
        let mut ignored = vec![0; 16 << 10];
        while timeout(SILENCE, stream.read(&mut ignored)).await?? > 0 {}
        io::Result::Ok(())
    };
    let _closed_anyway = timeout(10 * SILENCE, linger).await;
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

fn cannot_listen(address: impl std::fmt::Display, error: io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot listen on {address}: {error}"))
}

/// Sends replies at once, and has the kernel drop a peer that vanished or takes no more data.
fn tune(stream: TcpStream, stall_time: Duration) -> TcpStream {
    let _optional = stream.set_nodelay(true);
    let _optional = sockopt::set_socket_keepalive(&stream, true);
    let _optional = sockopt::set_tcp_keepidle(&stream, stall_time);
    #[cfg(target_os = "linux")]
    let _optional =
        sockopt::set_tcp_user_timeout(&stream, stall_time.as_millis().min(i32::MAX as u128) as u32);
    stream
}

/// The usual soft limit of 1,024 descriptors is below the limit on connections.
fn allow_descriptors(limits: &Limits) {
    let wanted = (limits.connections + MOST_REFUSALS + 128) as u64;
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    if current.is_some_and(|current| current < wanted) {
        let allowed = wanted.min(maximum.unwrap_or(u64::MAX));
        let raised = setrlimit(Resource::Nofile, Rlimit { current: Some(allowed), maximum });
        if raised.is_err() || allowed < wanted {
            tracing::warn!(wanted, "the limit on open files is too low for --max-connections");
        }
    }
}
