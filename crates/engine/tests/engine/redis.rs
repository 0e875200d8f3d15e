//! The shared store, against a real `redis-server` on loopback.

use super::*;
use residua_engine::Store;
use residua_engine::proto::ErrorKind;
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::Duration;

struct Server(Child);

impl Server {
    fn start(port: u16) -> Option<Self> {
        let mut command = Command::new("redis-server");
        command
            .args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--save", ""])
            .stdout(Stdio::null());
        let Ok(child) = command.current_dir(std::env::temp_dir()).spawn() else {
            // Past the test harness's capture, so that it is seen.
            std::io::stderr().write_all(b"skipped: the Redis store's test needs redis-server\n").unwrap();
            return None;
        };
        let server = Self(child);
        eventually(|| TcpStream::connect(("127.0.0.1", port)).is_ok());
        Some(server)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

fn eventually(holds: impl Fn() -> bool) {
    assert!((0..2000).any(|_| holds() || (std::thread::sleep(Duration::from_millis(10)), false).1));
}

fn listen() -> (TcpListener, u16) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    (listener, port)
}

fn replica(address: &str) -> Result<Engine, Error> {
    let mut config = Config::default();
    config.store = address.parse::<Store>().unwrap();
    Engine::new(config)
}

#[test]
fn replicas_share_handles_and_outlast_their_store() {
    let (_, port) = listen();
    let Some(server) = Server::start(port) else { return };
    let address = format!("redis://127.0.0.1:{port}");
    let (one, other) = (replica(&address).unwrap(), replica(&address).unwrap());
    let program = ask(&one, "define", json!({"source": POWER})).unwrap()["program"].take();
    let cube =
        ask(&other, "specialize", json!({"program": program, "static": {"n": 3}})).unwrap()["handle"].take();
    let square = specialize(&other, POWER, json!({"n": 2}));
    assert_eq!(call(&one, &cube, json!([2])).unwrap(), 8);

    drop(server);
    assert_eq!(call(&one, &cube, json!([3])).unwrap(), 27);
    assert_eq!(specialize(&one, POWER, json!({"n": 3})), cube);
    for refused in [
        call(&one, &square, json!([2])),
        ask(&one, "specialize", json!({"source": ADD})),
        ask(&one, "define", json!({"source": ADD})),
    ] {
        let error = refused.unwrap_err();
        assert!(error.kind() == ErrorKind::Busy && error.message.contains("Redis at 127.0.0.1"), "{error}");
    }

    // It comes back empty, and a handle that is in use is put back.
    let _server = Server::start(port);
    assert_eq!(call(&other, &specialize(&one, ADD, json!({"a": 1})), json!([2])).unwrap(), 3);
    eventually(|| call(&other, &square, json!([2])).is_ok() && call(&one, &square, json!([2])).is_ok());

    let mut connection = ::redis::Client::open(&*address).unwrap().get_connection().unwrap();
    ::redis::cmd("SET").arg("residua:format").arg(2).exec(&mut connection).unwrap();
    assert!(replica(&address).unwrap_err().message.contains("format version 2"));
}

#[test]
fn a_store_that_never_answers_times_out_and_its_password_is_not_shown() {
    let (_silent, port) = listen();
    let engine = replica(&format!("redis://:secret@127.0.0.1:{port}")).unwrap();
    let error = ask(&engine, "define", json!({"source": ADD})).unwrap_err();
    assert!(error.message.contains("is unavailable") && !error.message.contains("secret"), "{error}");
}
