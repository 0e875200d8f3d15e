//! Requests over HTTP, on connections that are kept for the next one.

use crate::client::{Outcome, Reply, dial_tcp};
use http_body_util::{BodyExt, Full};
use hyper::body::Bytes;
use hyper::client::conn::http1::{self, SendRequest};
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, HOST};
use hyper_util::rt::TokioIo;
use std::io;
use std::sync::{Mutex, PoisonError};
use tokio::sync::Semaphore;

const MOST_CONNECTIONS: usize = 64;

type Sender = SendRequest<Full<Bytes>>;

pub(crate) struct Pool {
    idle: Mutex<Vec<Sender>>,
    places: Semaphore,
}

impl Default for Pool {
    fn default() -> Self {
        Self { idle: Mutex::default(), places: Semaphore::new(MOST_CONNECTIONS) }
    }
}

impl Pool {
    pub async fn post(&self, host: &str, token: Option<&str>, body: Vec<u8>) -> io::Result<Outcome> {
        let mut request =
            hyper::Request::post("/rpc").header(HOST, host).header(CONTENT_TYPE, "application/json");
        if let Some(token) = token {
            request = request.header(AUTHORIZATION, format!("Bearer {token}"));
        }
        let request = request.body(Full::from(body)).map_err(io::Error::other)?;
        let _place = self.places.acquire().await;
        let mut sender = self.connection(host).await?;
        let response = sender.send_request(request).await.map_err(io::Error::other)?;
        let status = response.status();
        let body = response.into_body().collect().await.map_err(io::Error::other)?.to_bytes();
        // Anything else is a load balancer's own page.
        let reply: Reply =
            serde_json::from_slice(&body).map_err(|_| io::Error::other(format!("HTTP {status}")))?;
        self.idle.lock().unwrap_or_else(PoisonError::into_inner).push(sender);
        reply.outcome()
    }

    async fn connection(&self, host: &str) -> io::Result<Sender> {
        let take_idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner).pop();
        while let Some(mut sender) = take_idle() {
            if sender.ready().await.is_ok() {
                return Ok(sender);
            }
        }
        let stream = TokioIo::new(dial_tcp(host).await?);
        let (sender, connection) = http1::handshake(stream).await.map_err(io::Error::other)?;
        tokio::spawn(connection);
        Ok(sender)
    }
}
