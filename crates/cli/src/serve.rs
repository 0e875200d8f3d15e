//! `residua serve`: sets up the log, the engine and the server, and stops on a signal.

use crate::limits::{ClientLimits, ProgramLimits};
use crate::remote::Token;
use anyhow::{Context, Result, bail};
use clap::ValueHint;
use residua_client::Address;
use residua_engine::{Engine, Store};
use residua_server::{Config, Server};
use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::oneshot;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

#[derive(clap::Args)]
pub struct Serve {
    /// Listen on this Unix socket [default, with no --tcp or --http: $XDG_RUNTIME_DIR/residua.sock]
    #[arg(long, value_name = "PATH", value_hint = ValueHint::FilePath)]
    socket: Option<PathBuf>,
    /// Serve JSON lines on HOST:PORT, or on a PORT of loopback
    #[arg(long, value_name = "ADDR", value_parser = listen_address)]
    tcp: Option<SocketAddr>,
    /// Serve HTTP on HOST:PORT, or on a PORT of loopback
    #[arg(long, value_name = "ADDR", value_parser = listen_address)]
    http: Option<SocketAddr>,
    #[command(flatten)]
    token: Token,
    /// A name by which HTTP clients reach the daemon, besides `localhost` and IP addresses
    #[arg(long, value_name = "NAME", env = "RESIDUA_ALLOW_HOST", value_delimiter = ',')]
    allow_host: Vec<String>,
    /// Where handles are recorded [default: $XDG_CACHE_HOME/residua/store.db]
    #[arg(long, value_name = "PATH|redis://…|none", env = "RESIDUA_STORE", hide_env_values = true)]
    store: Option<Store>,
    /// Size of a file store
    #[arg(long, value_name = "MIB", default_value_t = (residua_engine::Config::default().store_bytes >> 20) as u32)]
    store_mb: u32,
    /// Memory for native code, its data, and programs
    #[arg(long, value_name = "MIB", default_value_t = (residua_engine::Config::default().cache_bytes >> 20) as u32)]
    cache_mb: u32,
    /// off, error, warn, info, or debug for a line about each request
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    log: LevelFilter,
    /// Stop when standard input closes, so that a private daemon ends with the process that started it
    #[arg(long)]
    exit_with_stdin: bool,
    #[command(flatten)]
    program_limits: ProgramLimits,
    #[command(flatten)]
    client_limits: ClientLimits,
}

impl Serve {
    pub fn run(self) -> Result<()> {
        start_log(self.log);
        let config = self.server_config()?;
        let engine = Engine::new(self.engine_config()?)?;
        engine.warm_up();
        let runtime = Server::runtime()?;
        let outcome = runtime.block_on(serve(config, engine, self.exit_with_stdin));
        runtime.shutdown_background();
        outcome
    }

    fn server_config(&self) -> Result<Config> {
        let mut config = Config::default();
        (config.socket, config.tcp, config.http) = (self.socket.clone(), self.tcp, self.http);
        if self.socket.is_none() && self.tcp.is_none() && self.http.is_none() {
            config.socket = Some(default_socket()?);
        }
        config.token = self.token.read()?;
        config.allowed_hosts = self.allow_host.clone();
        let shared = self.program_limits.limits();
        config.limits = self.client_limits.limits();
        (config.limits.nesting, config.limits.reply_bytes) = (shared.nesting, shared.reply_bytes);
        Ok(config)
    }

    fn engine_config(&self) -> Result<residua_engine::Config> {
        let mut config = residua_engine::Config::default();
        config.limits = self.program_limits.limits();
        config.cache_bytes = (self.cache_mb as usize) << 20;
        config.store_bytes = u64::from(self.store_mb) << 20;
        config.store = self.store.clone().map_or_else(default_store, Ok)?;
        Ok(config)
    }
}

async fn serve(config: Config, engine: Engine, exit_with_stdin: bool) -> Result<()> {
    let mut signals = Signals::new()?;
    let mut impatient = Signals::new()?;
    let stop = async {
        tokio::select! {
            () = signals.next() => {}
            () = stdin_closed(), if exit_with_stdin => {}
        }
    };
    let second_signal = async {
        impatient.next().await;
        impatient.next().await;
    };
    let server = Server::bind(config, engine).await?;
    tokio::select! {
        () = server.serve(stop) => {}
        () = second_signal => tracing::warn!("stopped at once, on a second signal"),
    }
    Ok(())
}

struct Signals([tokio::signal::unix::Signal; 2]);

impl Signals {
    fn new() -> Result<Self> {
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    async fn next(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

async fn stdin_closed() {
    let (alive, closed) = oneshot::channel::<()>();
    std::thread::spawn(move || (std::io::copy(&mut std::io::stdin(), &mut std::io::sink()), drop(alive)));
    let _always_an_error = closed.await;
}

/// One JSON object a line, on stderr.
fn start_log(level: LevelFilter) {
    // Libraries log what they work on, which is users' programs.
    let ours = Targets::new().with_target("residua", level);
    let format = tracing_subscriber::fmt::layer().json().flatten_event(true).log_internal_errors(false);
    let log = tracing_subscriber::registry().with(format.with_writer(std::io::stderr)).with(ours);
    tracing::subscriber::set_global_default(log).expect("the log is set up once");
    // So may a panic's message.
    std::panic::set_hook(Box::new(|panic| {
        tracing::error!(location = panic.location().map(ToString::to_string), "panicked");
    }));
}

fn listen_address(text: &str) -> Result<SocketAddr, String> {
    if let Ok(port) = text.trim_start_matches(':').parse::<u16>() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }
    let found = text.to_socket_addrs().map_err(|error| format!("expected HOST:PORT or PORT ({error})"))?;
    found.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| "the host has no address".into())
}

/// The one that the other commands connect to.
fn default_socket() -> Result<PathBuf> {
    let address =
        std::env::var("RESIDUA_ADDRESS").map_or_else(|_| Ok(Address::default()), |text| text.parse());
    match address {
        Ok(Address::Unix(path)) => Ok(path),
        _ => {
            bail!("RESIDUA_ADDRESS is not a Unix socket: say where to listen with --socket, --tcp or --http")
        }
    }
}

fn default_store() -> Result<Store> {
    let cache = std::env::var_os("XDG_CACHE_HOME").map(PathBuf::from).filter(|path| path.is_absolute());
    let cache = cache.or_else(|| Some(std::env::home_dir()?.join(".cache")));
    let folder = cache.context("there is no home folder for the store: give --store")?.join("residua");
    let created = std::fs::DirBuilder::new().recursive(true).mode(0o700).create(&folder);
    created.with_context(|| format!("cannot create {} for the store (see --store)", folder.display()))?;
    Ok(Store::File(folder.join("store.db")))
}
