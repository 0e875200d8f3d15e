//! Starts a daemon with its files in a scratch folder, and looks at it from outside.

use super::{Connection, Response, Value, binary, eventually, http, isolated};
use rustix::process::{Pid, Signal, kill_process};
use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use tempfile::TempDir;

/// A child that is killed on drop.
pub struct Process(pub Child);

impl Process {
    pub fn kill(&mut self) {
        let _already_ended = self.0.kill();
        self.0.wait().unwrap();
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        eventually("the process ends", || self.0.try_wait().unwrap().is_some());
        self.0.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

pub struct Daemon {
    pub process: Process,
    pub scratch: TempDir,
    pub tcp: String,
    pub http: String,
    command: Command,
}

impl Daemon {
    /// Listens on the scratch folder's default socket, and on two free ports of loopback.
    pub fn start(flags: &[&str]) -> Self {
        Self::start_after("", flags)
    }

    /// `setup` is for a shell, as `ulimit -f 1;`.
    pub fn start_after(setup: &str, flags: &[&str]) -> Self {
        let scratch = tempfile::tempdir().unwrap();
        let mut command = isolated("sh", scratch.path());
        command.args(["-c", &format!("{setup} exec \"$@\""), "sh", &binary(), "serve", "--exit-with-stdin"]);
        command
            .args(["--socket", "residua.sock", "--tcp", "127.0.0.1:0", "--http", "127.0.0.1:0"])
            .args(flags);
        let log = File::options().create(true).append(true).open(scratch.path().join("log")).unwrap();
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(log);
        let process = Process(command.spawn().unwrap());
        let mut daemon = Self { process, scratch, tcp: String::new(), http: String::new(), command };
        daemon.await_start();
        daemon
    }

    /// Like `kill -9`, and then the same command again.
    pub fn restart(&mut self) {
        self.process.kill();
        self.process = Process(self.command.spawn().unwrap());
        self.await_start();
    }

    fn await_start(&mut self) {
        let mut connection = None;
        eventually("the daemon listens", || {
            assert!(self.process.0.try_wait().unwrap().is_none(), "the daemon ended: {}", self.log());
            connection = Connection::unix(&self.socket()).ok();
            connection.is_some()
        });
        let ping = connection.unwrap().result("ping", Value::Null);
        [self.tcp, self.http] = ["tcp", "http"].map(|name| ping[name].as_str().unwrap().into());
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.scratch.path().join(name)
    }

    pub fn socket(&self) -> PathBuf {
        self.path("residua.sock")
    }

    pub fn store(&self) -> PathBuf {
        self.path("residua/store.db")
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    pub fn connect(&self) -> Connection {
        Connection::unix(&self.socket()).unwrap()
    }

    pub fn connect_tcp(&self) -> Connection {
        Connection::tcp(&self.tcp)
    }

    pub fn post(&self, headers: &[&str], body: impl ToString) -> Response {
        http(&self.http, "POST /rpc", headers, body.to_string().as_bytes())
    }

    pub fn metric(&self, name: &str) -> u64 {
        let text = http(&self.http, "GET /metrics", &[], b"").text();
        let value = text.lines().find_map(|line| line.strip_prefix(&format!("residua_{name} ")));
        value.unwrap_or_else(|| panic!("no {name} in {text}")).parse().unwrap()
    }

    #[track_caller]
    pub fn await_metric(&self, name: &str, value: u64) {
        eventually(&format!("{name} is {value}"), || self.metric(name) == value);
    }

    pub fn proc_file(&self, name: &str) -> String {
        fs::read_to_string(format!("/proc/{}/{name}", self.process.0.id())).unwrap()
    }

    pub fn resident_bytes(&self) -> u64 {
        self.status_bytes("VmRSS:")
    }

    pub fn peak_bytes(&self) -> u64 {
        self.status_bytes("VmHWM:")
    }

    pub fn mappings(&self) -> usize {
        self.proc_file("maps").lines().count()
    }

    fn status_bytes(&self, name: &str) -> u64 {
        let status = self.proc_file("status");
        let kibibytes = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
        kibibytes.trim_end_matches("kB").trim().parse::<u64>().unwrap() << 10
    }
}
