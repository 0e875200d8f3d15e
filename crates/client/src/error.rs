//! Why a request gave no result.

use residua_proto::ErrorKind;
use std::{fmt, io};

#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// The daemon answered with an error, such as an exception that the program raised.
    Daemon(residua_proto::Error),
    /// The daemon could not be reached, or went away before it answered.
    Connection(io::Error),
    /// A value has no JSON form, or a result does not fit the type asked for.
    Json(serde_json::Error),
}

impl Error {
    /// The kind of an error that came from the daemon.
    pub fn kind(&self) -> Option<ErrorKind> {
        match self {
            Self::Daemon(error) => Some(error.kind()),
            _ => None,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Daemon(error) => error.fmt(formatter),
            Self::Connection(error) => error.fmt(formatter),
            Self::Json(error) => error.fmt(formatter),
        }
    }
}

impl std::error::Error for Error {}

impl From<residua_proto::Error> for Error {
    fn from(error: residua_proto::Error) -> Self {
        Self::Daemon(error)
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Self::Connection(error)
    }
}

impl From<serde_json::Error> for Error {
    fn from(error: serde_json::Error) -> Self {
        Self::Json(error)
    }
}
