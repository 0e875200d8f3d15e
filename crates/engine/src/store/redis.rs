//! The store that replicas share: one Redis string for each record. Redis's own policy bounds its size.

use super::record::FORMAT;
use super::{Backend, Record};
use crate::lock;
use redis::{Client, Connection, RedisResult};
use std::sync::Mutex;
use std::time::Duration;

const FORMAT_KEY: &str = "residua:format";
/// For connecting, and for each read and write.
const TIMEOUT: Duration = Duration::from_secs(1);
const MOST_IDLE_CONNECTIONS: usize = 8;

pub(super) struct Redis {
    client: Client,
    /// The host and port. The address may also hold a password.
    name: String,
    idle: Mutex<Vec<Connection>>,
}

enum Failure {
    Redis(redis::RedisError),
    Format(String),
}

impl Redis {
    /// A server that is down is no reason not to start.
    pub fn open(address: &str) -> Result<Self, String> {
        let client =
            Client::open(address).map_err(|error| format!("the store's address is not valid: {error}"))?;
        let store =
            Self { name: client.get_connection_info().addr().to_string(), client, idle: Mutex::default() };
        match store.connect() {
            Ok(connection) => lock(&store.idle).push(connection),
            Err(failure @ Failure::Format(_)) => return Err(store.describe(failure)),
            Err(failure) => tracing::warn!(failure = store.describe(failure), "the store failed"),
        }
        Ok(store)
    }

    /// The format is checked on every connection, as the server may have been replaced since the last.
    fn connect(&self) -> Result<Connection, Failure> {
        let connect = || {
            let mut connection = self.client.get_connection_with_timeout(TIMEOUT)?;
            connection.set_read_timeout(Some(TIMEOUT))?;
            connection.set_write_timeout(Some(TIMEOUT))?;
            let format: Option<String> = redis::cmd("GET").arg(FORMAT_KEY).query(&mut connection)?;
            if format.is_none() {
                redis::cmd("SET").arg(FORMAT_KEY).arg(FORMAT).arg("NX").exec(&mut connection)?;
            }
            Ok((connection, format))
        };
        match connect().map_err(Failure::Redis)? {
            (_, Some(format)) if format != FORMAT.to_string() => Err(Failure::Format(format)),
            (connection, _) => Ok(connection),
        }
    }

    /// `work` may run twice, as a connection that sat idle may have been closed meanwhile.
    fn with<T>(&self, work: impl Fn(&mut Connection) -> RedisResult<T>) -> Result<T, String> {
        let attempt = |mut connection: Connection| {
            let result = work(&mut connection).map_err(Failure::Redis)?;
            let mut idle = lock(&self.idle);
            if idle.len() < MOST_IDLE_CONNECTIONS {
                idle.push(connection);
            }
            Ok(result)
        };
        let idle = lock(&self.idle).pop();
        let result = match idle.map(attempt) {
            Some(Ok(result)) => Ok(result),
            Some(Err(Failure::Redis(error))) if error.is_timeout() => Err(Failure::Redis(error)),
            _ => self.connect().and_then(attempt),
        };
        result.map_err(|failure| self.describe(failure))
    }

    fn describe(&self, failure: Failure) -> String {
        let why = match failure {
            Failure::Redis(error) if error.is_timeout() => {
                format!("is unavailable: no answer in {TIMEOUT:?}")
            }
            Failure::Redis(error) => format!("is unavailable: {error}"),
            Failure::Format(format) => {
                format!(
                    "has format version {format}, from a newer release; this one reads version {FORMAT}, and left it untouched"
                )
            }
        };
        format!("the store, Redis at {}, {why}", self.name)
    }
}

fn name(key: &str) -> String {
    format!("residua:{key}")
}

fn set(pipeline: &mut redis::Pipeline, record: &Record) {
    pipeline.cmd("SET").arg(name(&record.key())).arg(record.sealed()).ignore();
}

impl Backend for Redis {
    fn get(&self, key: &str) -> Result<Option<Vec<u8>>, String> {
        self.with(|connection| redis::cmd("GET").arg(name(key)).query(connection))
    }

    fn write(&self, new: &[&Record], used: &[&Record]) -> Result<(), String> {
        let mut first = redis::pipe();
        new.iter().for_each(|record| set(&mut first, record));
        used.iter().for_each(|record| _ = first.cmd("TOUCH").arg(name(&record.key())));
        self.with(|connection| {
            let present: Vec<bool> = first.query(connection)?;
            let mut second = redis::pipe();
            used.iter()
                .zip(present)
                .filter(|(_, present)| !present)
                .for_each(|(record, _)| set(&mut second, record));
            if second.is_empty() { Ok(()) } else { second.exec(connection) }
        })
    }

    fn remove(&self, key: &str) -> Result<(), String> {
        self.with(|connection| redis::cmd("DEL").arg(name(key)).exec(connection))
    }

    fn is_shared(&self) -> bool {
        true
    }
}
