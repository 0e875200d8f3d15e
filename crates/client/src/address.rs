//! Where a daemon is.

use std::fmt;
use std::path::PathBuf;

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Address {
    Unix(PathBuf),
    /// `HOST:PORT`
    Tcp(String),
    /// `HOST:PORT`
    Http(String),
}

/// The socket on which `residua serve` listens when it is given none.
impl Default for Address {
    fn default() -> Self {
        let folder = |name| std::env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
        Self::Unix(match folder("XDG_RUNTIME_DIR") {
            Some(runtime) => runtime.join("residua.sock"),
            None => folder("XDG_CACHE_HOME")
                .unwrap_or_else(|| std::env::home_dir().unwrap_or_default().join(".cache"))
                .join("residua/socket"),
        })
    }
}

/// Reads `PATH`, `unix:PATH`, `tcp://HOST:PORT` or `http://HOST:PORT`.
impl std::str::FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let has_port =
            |host: &str| host.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
        if let Some(path) = text.strip_prefix("unix://").or(text.strip_prefix("unix:")) {
            return Ok(Self::Unix(path.into()));
        }
        match text.trim_end_matches('/').trim_end_matches("/rpc").split_once("://") {
            Some(("tcp", host)) if has_port(host) => Ok(Self::Tcp(host.into())),
            Some(("http", host)) if has_port(host) => Ok(Self::Http(host.into())),
            Some(("http", host)) if !host.contains('/') => Ok(Self::Http(format!("{host}:80"))),
            None if text.contains('/') || !(text.is_empty() || has_port(text)) => Ok(Self::Unix(text.into())),
            _ => Err("an address is the path of a socket, tcp://HOST:PORT or http://HOST:PORT".into()),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Unix(path) => write!(formatter, "{}", path.display()),
            Self::Tcp(host) => write!(formatter, "tcp://{host}"),
            Self::Http(host) => write!(formatter, "http://{host}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_each_form() {
        for text in ["/run/r.sock", "unix:/run/r.sock", "unix:///run/r.sock"] {
            assert_eq!(text.parse(), Ok(Address::Unix("/run/r.sock".into())));
        }
        for text in ["http://localhost", "http://localhost:80/", "http://localhost:80/rpc"] {
            assert_eq!(text.parse(), Ok(Address::Http("localhost:80".into())));
        }
        assert_eq!("tcp://[::1]:7".parse(), Ok(Address::Tcp("[::1]:7".into())));
        for text in ["", "localhost:7", "tcp://localhost", "https://localhost:7"] {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
    }
}
