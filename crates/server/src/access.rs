//! Who may use the daemon: the token, and the checks that keep web pages out.

use crate::Config;
use residua_proto::Error;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};

pub(crate) struct Access {
    /// Hashes compare in constant time, and hide the token's length as well.
    token: Option<blake3::Hash>,
    allowed_hosts: Vec<String>,
}

impl Access {
    /// Fails if the configuration would let other machines in without a token.
    pub fn new(config: &Config) -> io::Result<Self> {
        let refuse = |message: String| Err(io::Error::new(io::ErrorKind::InvalidInput, message));
        let mut addresses = config.tcp.into_iter().chain(config.http);
        match (&config.token, addresses.find(|address| !address.ip().to_canonical().is_loopback())) {
            (None, Some(address)) => refuse(format!(
                "listening on {address}, beyond loopback, needs a token: \
                 give --token-file PATH or set RESIDUA_TOKEN"
            )),
            (Some(token), _) if token.is_empty() => refuse("the token is empty".into()),
            (Some(token), _) if !token.bytes().all(|byte| byte.is_ascii_graphic()) => {
                refuse("the token must be one word of printable ASCII, to fit in an HTTP header".into())
            }
            (token, _) => Ok(Self {
                token: token.as_ref().map(|token| blake3::hash(token.as_bytes())),
                allowed_hosts: config.allowed_hosts.iter().map(|host| name_of(host).into()).collect(),
            }),
        }
    }

    pub fn needs_token(&self) -> bool {
        self.token.is_some()
    }

    pub fn check_token(&self, offered: &[u8]) -> Result<(), Error> {
        match self.token {
            Some(token) if token != blake3::hash(offered) => Err(Error::unauthorized("the token is wrong")),
            _ => Ok(()),
        }
    }

    /// A page can point a name of its own at this daemon (DNS rebinding), but it cannot own an address.
    pub fn check_host(&self, host: &str) -> Result<(), Error> {
        let name = name_of(host);
        let bracketed = name.strip_prefix('[').and_then(|name| name.strip_suffix(']'));
        if name.eq_ignore_ascii_case("localhost")
            || name.parse::<Ipv4Addr>().is_ok()
            || bracketed.is_some_and(|address| address.parse::<Ipv6Addr>().is_ok())
            || self.allowed_hosts.iter().any(|allowed| allowed.eq_ignore_ascii_case(name))
        {
            return Ok(());
        }
        Err(Error::unauthorized("the `Host` name is not this daemon's; if it is, list it with --allow-host"))
    }
}

/// Browsers name the page that makes a request in `Origin`. Other clients send none.
pub(crate) fn check_origin(origin: &str, host: Option<&str>) -> Result<(), Error> {
    match (origin.split_once("://"), host) {
        (Some((_, authority)), Some(host)) if authority.eq_ignore_ascii_case(host) => Ok(()),
        _ => Err(cross_origin()),
    }
}

pub(crate) fn cross_origin() -> Error {
    Error::unauthorized("requests from web pages of another origin are refused")
}

/// A `Host` without its port.
fn name_of(host: &str) -> &str {
    match host.rsplit_once(':') {
        Some((name, port)) if port.bytes().all(|byte| byte.is_ascii_digit()) => name,
        _ => host,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listening_on(address: &str, token: Option<&str>) -> io::Result<Access> {
        Access::new(&Config {
            http: Some(address.parse().unwrap()),
            token: token.map(String::from),
            allowed_hosts: vec!["jit.example".into()],
            ..Config::default()
        })
    }

    #[test]
    fn only_loopback_goes_without_a_token() {
        for address in ["127.0.0.1:1", "127.9.9.9:1", "[::1]:1", "[::ffff:127.0.0.1]:1"] {
            assert!(listening_on(address, None).is_ok(), "{address}");
        }
        for address in ["0.0.0.0:1", "[::]:1", "192.0.2.1:1"] {
            assert!(listening_on(address, None).is_err(), "{address}");
            assert!(listening_on(address, Some("")).is_err(), "{address}");
            assert!(listening_on(address, Some("secret")).is_ok(), "{address}");
        }
    }

    #[test]
    fn hosts_are_matched_whole() {
        let access = listening_on("127.0.0.1:1", None).unwrap();
        for host in ["localhost", "LocalHost:80", "127.0.0.1:7878", "[::1]", "[::1]:80", "JIT.example:443"] {
            assert!(access.check_host(host).is_ok(), "{host}");
        }
        for host in ["", "other.example", "localhost.example", "127.0.0.1.example:80", "a.jit.example"] {
            assert!(access.check_host(host).is_err(), "{host}");
        }
    }
}
