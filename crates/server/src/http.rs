//! One HTTP connection: `/rpc`, `/columns/HANDLE`, `/healthz` and `/metrics`.

use crate::access::{check_origin, cross_origin};
use crate::budget::Charge;
use crate::envelope::{self, NO_ID};
use crate::nesting::{Gauge, check_size};
use crate::service::{Reply, Service};
use crate::session::Session;
use crate::workers::Lane;
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::{Body, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::{HeaderMap, Method, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use residua_proto::{Error, ErrorKind, Limit};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Instant;
use tokio::net::TcpStream;

const JSON: &str = "application/json";
const ARROW: &str = "application/vnd.apache.arrow.stream";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";
/// Bounds the headers, and what the connection buffers besides a body.
const BUFFER_BYTES: usize = 128 << 10;

type Request = hyper::Request<Incoming>;
type Response = hyper::Response<Full<Bytes>>;

/// Ends when the client goes, which cancels its work.
pub(crate) async fn serve(stream: &mut TcpStream, service: Arc<Service>) -> hyper::Result<()> {
    // Each request shows its own token.
    let session = Session::open(&service.limits, true);
    let route = |request| async { Ok::<_, Infallible>(route(request, &service, &session.0).await) };
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(service.limits.stall_time)
        .max_buf_size(BUFFER_BYTES)
        .serve_connection(TokioIo::new(stream), hyper::service::service_fn(route));
    let mut connection = std::pin::pin!(connection);
    tokio::select! {
        ended = &mut connection => return ended,
        () = service.stopped() => connection.as_mut().graceful_shutdown(),
    }
    connection.await
}

/// The whole response for a connection that will not be served.
pub(crate) fn last_response(error: &Error, body: &[u8]) -> Vec<u8> {
    let advice = if error.kind() == ErrorKind::Busy { "retry-after: 1\r\n" } else { "" };
    let head = format!(
        "HTTP/1.1 {}\r\ncontent-type: {JSON}\r\ncontent-length: {}\r\n{advice}connection: close\r\n\r\n",
        status_of(error),
        body.len()
    );
    [head.as_bytes(), body].concat()
}

async fn route(request: Request, service: &Service, session: &Session) -> Response {
    let refuse = |status, error: Error| {
        service.metrics.refused(&error);
        failure(status, NO_ID, &error)
    };
    if let Err(error) = check_browser(request.headers(), service) {
        return refuse(StatusCode::FORBIDDEN, error);
    }
    let path = request.uri().path();
    let handle = path.strip_prefix("/columns/").map(String::from);
    let (allowed, is_allowed) = match path {
        "/healthz" | "/metrics" => ("GET", matches!(*request.method(), Method::GET | Method::HEAD)),
        _ if path == "/rpc" || handle.is_some() => ("POST", request.method() == Method::POST),
        _ => {
            let message = "the routes are POST /rpc, POST /columns/HANDLE, GET /healthz and GET /metrics";
            return refuse(StatusCode::NOT_FOUND, Error::invalid_request(message));
        }
    };
    if !is_allowed {
        let error = Error::invalid_request(format!("this route takes {allowed}"));
        let mut response = refuse(StatusCode::METHOD_NOT_ALLOWED, error);
        response.headers_mut().insert(header::ALLOW, HeaderValue::from_static(allowed));
        return response;
    }
    if path == "/healthz" {
        return success("text/plain", "ok\n".into());
    }
    if let Err(error) = check_bearer(request.headers(), service) {
        return refuse(StatusCode::UNAUTHORIZED, error);
    }
    match handle {
        None if path == "/metrics" => {
            success(OPEN_METRICS, service.metrics.render(&service.engine.stats(), &service.load()).into())
        }
        None => rpc(request.into_body(), service, session).await,
        Some(handle) => {
            let started = Instant::now();
            let outcome = columns(handle, request, service, session).await;
            service.metrics.answered("columns", started, outcome.as_ref().err());
            outcome.unwrap_or_else(|error| failure(status_of(&error), NO_ID, &error))
        }
    }
}

fn check_browser(headers: &HeaderMap, service: &Service) -> Result<(), Error> {
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or(""));
    let host = text("host");
    host.map_or(Ok(()), |host| service.access.check_host(host))?;
    text("origin").map_or(Ok(()), |origin| check_origin(origin, host))?;
    match text("sec-fetch-site") {
        Some("cross-site" | "same-site") => Err(cross_origin()),
        _ => Ok(()),
    }
}

fn check_bearer(headers: &HeaderMap, service: &Service) -> Result<(), Error> {
    let credentials = headers.get(header::AUTHORIZATION).map_or(&[][..], HeaderValue::as_bytes);
    match credentials.split_at_checked("Bearer ".len()) {
        Some((scheme, token)) if scheme.eq_ignore_ascii_case(b"Bearer ") => {
            service.access.check_token(token.trim_ascii())
        }
        _ if service.access.needs_token() => {
            Err(Error::unauthorized("send the daemon's token as `Authorization: Bearer TOKEN`"))
        }
        _ => Ok(()),
    }
}

async fn rpc(body: Incoming, service: &Service, session: &Session) -> Response {
    let mut message = Held::new(service);
    let mut gauge = Gauge::default();
    if let Err(error) = message.read(body, service, |so_far| gauge.check(so_far, &service.limits)).await {
        service.metrics.refused(&error);
        let status =
            if error.data.limit == Some(Limit::Nesting) { StatusCode::OK } else { status_of(&error) };
        return failure(status, envelope::salvage_id(&message.bytes), &error);
    }
    let mut reply = Held::new(service);
    let deferred = service.begin(&message.bytes, session, None, &mut reply.bytes);
    drop(message);
    if let Some(deferred) = deferred {
        let Reply { bytes, .. } = service.finish(deferred, session).await;
        reply.bytes = bytes;
    }
    if reply.bytes.is_empty() {
        let mut response = Response::default();
        *response.status_mut() = StatusCode::NO_CONTENT;
        return response;
    }
    reply.bytes.push(b'\n');
    reply.charge.record(reply.bytes.len());
    success(JSON, Bytes::from_owner(reply))
}

async fn columns(
    handle: String,
    request: Request,
    service: &Service,
    session: &Session,
) -> Result<Response, Error> {
    let timeout_ms = timeout_in(request.uri().query().unwrap_or(""))?;
    let mut table = Held::new(service);
    let fits = |so_far: &[u8]| check_size(so_far.len(), service.limits.request_bytes);
    table.read(request.into_body(), service, fits).await?;
    let (engine, control) = (service.engine.clone(), session.control.clone());
    let call = move || {
        let bytes = engine.call_columns(&handle, &table.bytes, timeout_ms, &control)?;
        table.charge.resize(bytes.len())?;
        Ok(Held { bytes, charge: table.charge })
    };
    service.metrics.handed_to_workers.inc();
    Ok(success(ARROW, Bytes::from_owner(service.workers.run(Lane::Call, call).await?)))
}

fn timeout_in(query: &str) -> Result<Option<u64>, Error> {
    query.split('&').filter(|pair| !pair.is_empty()).try_fold(None, |_, pair| {
        match pair.split_once('=').unwrap_or((pair, "")) {
            ("timeout_ms", value) => value.parse().map(Some).map_err(|_| {
                Error::bad_member("timeout_ms", "`timeout_ms` must be a whole number that is not negative")
            }),
            (name, _) => Err(Error::unknown_name("query parameter", name, ["timeout_ms"])),
        }
    })
}

/// A body, which counts against the buffers for as long as it lives.
struct Held {
    bytes: Vec<u8>,
    charge: Charge,
}

impl Held {
    fn new(service: &Service) -> Self {
        Self { bytes: Vec::new(), charge: service.budget.charge() }
    }

    async fn read(
        &mut self,
        mut body: Incoming,
        service: &Service,
        mut check: impl FnMut(&[u8]) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let announced = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
        check_size(announced, service.limits.request_bytes)?;
        // Pages that are never written take no memory, so an empty promise costs nothing.
        let _grown_later = self.bytes.try_reserve_exact(announced);
        loop {
            let frame = match tokio::time::timeout(service.limits.stall_time, body.frame()).await {
                Ok(None) => return Ok(()),
                Ok(Some(Ok(frame))) => frame,
                Ok(Some(Err(_))) | Err(_) => return Err(Error::parse("the request's body was cut short")),
            };
            self.bytes.extend_from_slice(frame.data_ref().map_or(&[], |data| data));
            check(&self.bytes)?;
            self.charge.resize(self.bytes.len())?;
        }
    }
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

fn status_of(error: &Error) -> StatusCode {
    match error.kind() {
        ErrorKind::UnknownHandle => StatusCode::NOT_FOUND,
        ErrorKind::Busy => StatusCode::SERVICE_UNAVAILABLE,
        ErrorKind::Internal => StatusCode::INTERNAL_SERVER_ERROR,
        ErrorKind::Limit if error.data.limit == Some(Limit::RequestSize) => StatusCode::PAYLOAD_TOO_LARGE,
        ErrorKind::Limit | ErrorKind::Exception => StatusCode::UNPROCESSABLE_ENTITY,
        _ => StatusCode::BAD_REQUEST,
    }
}

fn success(content_type: &'static str, body: Bytes) -> Response {
    let mut response = Response::new(Full::new(body));
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(content_type));
    response
}

fn failure(status: StatusCode, id: &str, error: &Error) -> Response {
    let mut body = Vec::new();
    envelope::write_error(id, error, &mut body);
    body.push(b'\n');
    let mut response = success(JSON, body.into());
    *response.status_mut() = status;
    let advice = match status {
        StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
        StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "1")),
        _ => None,
    };
    response.headers_mut().extend(advice.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
