//! The least that a client needs, so that the tests see exactly what is on the wire.

use super::{PATIENCE, Value, json};
use serde::Deserialize;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::Path;

pub fn request(id: impl Into<Value>, method: &str, params: Value) -> Value {
    json!({ "jsonrpc": "2.0", "id": id.into(), "method": method, "params": params })
}

/// The type stands for any stream socket.
pub struct Connection(pub BufReader<UnixStream>);

impl Connection {
    pub fn unix(path: &Path) -> io::Result<Self> {
        UnixStream::connect(path).map(Self::over)
    }

    pub fn tcp(address: &str) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_nodelay(true).unwrap();
        Self::over(OwnedFd::from(stream).into())
    }

    fn over(stream: UnixStream) -> Self {
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    pub fn writer(&self) -> UnixStream {
        self.0.get_ref().try_clone().unwrap()
    }

    pub fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    pub fn send(&mut self, line: impl ToString) {
        self.write(line.to_string() + "\n");
    }

    pub fn half_close(&mut self) {
        self.0.get_ref().shutdown(Shutdown::Write).unwrap();
    }

    /// Empty once the daemon has closed the connection.
    pub fn line(&mut self) -> String {
        let mut line = String::new();
        match self.0.read_line(&mut line) {
            Err(error) if error.kind() != io::ErrorKind::ConnectionReset => panic!("no reply: {error}"),
            _ => line.trim().into(),
        }
    }

    #[track_caller]
    pub fn reply(&mut self) -> Value {
        parse(&self.line())
    }

    #[track_caller]
    pub fn exchange(&mut self, line: impl ToString) -> Value {
        self.send(line);
        self.reply()
    }

    #[track_caller]
    pub fn ask(&mut self, method: &str, params: Value) -> Value {
        self.exchange(request(1, method, params))
    }

    #[track_caller]
    pub fn result(&mut self, method: &str, params: Value) -> Value {
        let mut reply = self.ask(method, params);
        assert!(reply.get("result").is_some(), "{method} failed: {reply}");
        reply["result"].take()
    }

    #[track_caller]
    pub fn specialize(&mut self, source: &str, statics: Value) -> Value {
        self.result("specialize", json!({ "source": source, "static": statics }))["handle"].take()
    }

    #[track_caller]
    pub fn call(&mut self, handle: &Value, args: Value) -> Value {
        self.result("call", json!({ "handle": handle, "args": args }))["value"].take()
    }

    /// For a handle of `SPIN`.
    pub fn start_endless(&mut self, id: impl Into<Value>, handle: &Value) {
        self.send(request(id, "call", json!({ "handle": handle, "args": [-1] })));
    }
}

#[track_caller]
fn parse(text: &str) -> Value {
    let mut reader = serde_json::Deserializer::from_str(text);
    reader.disable_recursion_limit();
    Value::deserialize(&mut reader).unwrap_or_else(|error| panic!("`{text:.300}` is not JSON: {error}"))
}

pub struct Response {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: Vec<u8>,
}

impl Response {
    pub fn read(connection: &mut Connection) -> Self {
        let lines = std::iter::repeat_with(|| connection.line().to_lowercase());
        let head = lines.take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n");
        let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
        let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
        connection.0.read_exact(&mut body).unwrap();
        Self { status: head.split(' ').nth(1).expect("no response").parse().unwrap(), head, body }
    }

    pub fn text(&self) -> String {
        String::from_utf8(self.body.clone()).unwrap()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        parse(&self.text())
    }
}

/// `target` is as `GET /healthz`. `Host` is the address unless it is among the `headers`.
pub fn http(address: &str, target: &str, headers: &[&str], body: &[u8]) -> Response {
    let mut connection = Connection::tcp(address);
    connection.start_http(address, target, headers, body);
    Response::read(&mut connection)
}

impl Connection {
    pub fn start_http(&mut self, host: &str, target: &str, headers: &[&str], body: &[u8]) {
        let mut head = format!("{target} HTTP/1.1\r\nContent-Length: {}\r\n", body.len());
        if !headers.iter().any(|header| header.starts_with("Host:")) {
            head += &format!("Host: {host}\r\n");
        }
        head.extend(headers.iter().flat_map(|header| [header, "\r\n"]));
        self.write([head.as_bytes(), b"\r\n", body].concat());
    }
}
