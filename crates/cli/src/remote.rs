//! The commands that talk to a daemon: `specialize`, `call`, `inspect`, `stats` and `ping`.

use crate::inputs::{Inputs, Strays};
use crate::output;
use crate::program::{Known, ProgramFile, View};
use crate::text::Charset;
use anyhow::{Result, anyhow};
use clap::ValueHint;
use residua_client::{Address, Client, Error};
use residua_proto::{CallParams, InspectParams, Method};
use std::io::ErrorKind;
use std::path::PathBuf;
use tokio::runtime::Runtime;

#[derive(clap::Args)]
pub struct Token {
    /// A file that holds the token for TCP and HTTP [default: the value of $RESIDUA_TOKEN]
    #[arg(long, value_name = "PATH", env = "RESIDUA_TOKEN_FILE", value_hint = ValueHint::FilePath)]
    token_file: Option<PathBuf>,
}

impl Token {
    pub fn read(&self) -> Result<Option<String>> {
        let token = match &self.token_file {
            Some(path) => Some(Charset::default().read(path)?),
            None => std::env::var("RESIDUA_TOKEN").ok().filter(|token| !token.is_empty()),
        };
        Ok(token.map(|token| token.trim().into()))
    }
}

#[derive(clap::Args)]
pub struct Daemon {
    /// The daemon's socket, tcp://HOST:PORT or http://HOST:PORT [default: $XDG_RUNTIME_DIR/residua.sock]
    #[arg(long, visible_alias = "socket", env = "RESIDUA_ADDRESS", value_hint = ValueHint::FilePath)]
    address: Option<Address>,
    #[command(flatten)]
    token: Token,
}

/// A client whose requests block.
pub struct Connection {
    pub client: Client,
    pub runtime: Runtime,
}

impl Daemon {
    pub async fn client(&self) -> Result<Client> {
        let outcome = Client::connect(self.address.clone().unwrap_or_default(), self.token.read()?).await;
        outcome.map_err(|error| match &error {
            Error::Connection(it)
                if matches!(it.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) =>
            {
                anyhow!("{error}\nStart one with `residua serve`, or say where it is with --address.")
            }
            _ if error.kind() == Some(residua_proto::ErrorKind::Unauthorized) => {
                anyhow!("{error}\nThe token is read from --token-file, or else from RESIDUA_TOKEN.")
            }
            _ => error.into(),
        })
    }

    pub fn connect(&self) -> Result<Connection> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        Ok(Connection { client: runtime.block_on(self.client())?, runtime })
    }

    pub fn print(&self, params: &impl Method) -> Result<()> {
        output::print_json(&self.connect()?.request(params)?)
    }
}

impl Connection {
    pub fn request<M: Method>(&self, params: &M) -> Result<M::Result> {
        Ok(self.runtime.block_on(self.client.request(params))?)
    }

    fn print_views(&self, handle: &str, views: &[View]) -> Result<()> {
        let show = views.iter().map(|view| view.show()).collect();
        let texts = self.request(&InspectParams { handle: handle.into(), show, big_ints: None })?;
        views.iter().try_for_each(|view| view.print(&texts))
    }
}

#[derive(clap::Args)]
pub struct Specialize {
    #[command(flatten)]
    program: ProgramFile,
    #[command(flatten)]
    known: Known,
    /// Print these views of the specialization instead of its handle
    #[arg(long, value_name = "VIEW", value_delimiter = ',')]
    show: Vec<View>,
    /// Print the whole reply: the handle, its parameters and its figures
    #[arg(long, conflicts_with = "show")]
    json: bool,
    #[command(flatten)]
    daemon: Daemon,
}

impl Specialize {
    pub fn run(self) -> Result<()> {
        let daemon = self.daemon.connect()?;
        let function = self.program.specialize(&self.known, |params| daemon.request(params))?;
        if self.json {
            return output::print_json(&function);
        }
        if self.show.is_empty() {
            return output::print(&function.handle);
        }
        daemon.print_views(&function.handle, &self.show)
    }
}

#[derive(clap::Args)]
pub struct Inspect {
    /// As `residua specialize` printed it
    handle: String,
    /// The views to print
    #[arg(long, value_name = "VIEW", value_delimiter = ',', default_value = "ocaml")]
    show: Vec<View>,
    #[command(flatten)]
    daemon: Daemon,
}

impl Inspect {
    pub fn run(self) -> Result<()> {
        self.daemon.connect()?.print_views(self.handle.trim(), &self.show)
    }
}

#[derive(clap::Args)]
pub struct Call {
    /// As `residua specialize` printed it
    handle: String,
    /// A dynamic input. VALUE is JSON, @FILE, `-` for standard input, or a bare word for a string
    #[arg(short, long = "arg", value_name = "NAME=VALUE")]
    args: Vec<String>,
    /// Give up after this long, if that is sooner than the daemon would
    #[arg(long, value_name = "MS")]
    timeout_ms: Option<u64>,
    #[command(flatten)]
    charset: Charset,
    #[command(flatten)]
    _strays: Strays,
    #[command(flatten)]
    daemon: Daemon,
}

impl Call {
    pub fn run(self) -> Result<()> {
        let daemon = self.daemon.connect()?;
        let result = Inputs::read("--arg", &self.args, self.charset)?.send(|args| {
            let handle = self.handle.trim().into();
            daemon.request(&CallParams {
                handle,
                args: Some(args),
                timeout_ms: self.timeout_ms,
                big_ints: None,
            })
        })?;
        output::print(result.value.get())
    }
}
