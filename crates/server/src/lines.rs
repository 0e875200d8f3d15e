//! One connection of the line transports: a Unix socket or TCP.

use crate::budget::{Charge, SMALL};
use crate::envelope::{self, NO_ID};
use crate::framing::{Frame, Framer, KEPT_BYTES};
use crate::http;
use crate::service::{Reply, Service, TIME_SLICE};
use crate::session::{Owner, Session};
use residua_proto::Error;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::task::JoinSet;

/// How often a client that has stopped writing, and awaits replies, is checked for having gone altogether.
const PROBE_INTERVAL: Duration = Duration::from_millis(50);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Transport {
    Unix,
    Tcp,
}

impl Transport {
    /// Reading cannot tell a client that closed from one that half-closed; a write can. TCP notices only a
    /// write of some length, and JSON allows a space before the next reply.
    fn probe(self) -> &'static [u8] {
        match self {
            Self::Unix => b"",
            Self::Tcp => b" ",
        }
    }
}

struct Connection {
    service: Arc<Service>,
    session: Owner,
    input: Framer,
    output: Outbox,
    pending: JoinSet<Reply>,
    /// Every whole line that has been read has been taken up.
    needs_input: bool,
    input_ended: bool,
    stopping: bool,
    /// The pipeline is full and has not moved for a while, so further long requests get `busy`.
    overloaded: bool,
    opened: Instant,
    last_progress: Instant,
}

#[derive(Clone, Copy)]
enum Alarm {
    Probe,
    Overloaded,
    Stalled,
}

/// Ends when the client has its replies or has gone. Either way, its remaining work is cancelled.
pub(crate) async fn serve(
    mut reader: impl AsyncRead + Unpin,
    mut writer: impl AsyncWrite + Unpin,
    transport: Transport,
    service: Arc<Service>,
) -> io::Result<()> {
    let trusted = transport == Transport::Unix || !service.access.needs_token();
    let mut this = Connection::new(service.clone(), trusted);
    let mut stop = std::pin::pin!(service.stopped());
    loop {
        let out_of_time = this.take_up_requests();
        if this.is_done() {
            return Ok(());
        }
        if out_of_time {
            tokio::task::yield_now().await;
        }
        let (alarm, has_room) = (this.next_alarm(), this.has_room());
        tokio::select! {
            biased;
            written = writer.write(this.output.unsent()), if !this.output.is_empty() => {
                this.output.advance(written?);
            }
            Some(reply) = this.pending.join_next(), if has_room && !this.pending.is_empty() => {
                this.output.push_line(reply?.bytes);
                this.overloaded = false;
            }
            () = std::future::ready(()), if out_of_time => {}
            read = async { reader.read_buf(this.input.room()).await }, if this.needs_input && !this.input_ended => {
                this.needs_input = false;
                if read? == 0 {
                    this.input_ended = true;
                    this.input.finish();
                }
            }
            () = &mut stop, if !this.stopping => this.stopping = true,
            alarm = ring(alarm) => match alarm {
                Alarm::Probe => {
                    let probe = tokio::time::timeout(service.limits.stall_time, writer.write(transport.probe()));
                    let _written = probe.await??;
                }
                Alarm::Overloaded => this.overloaded = true,
                Alarm::Stalled => return Err(io::ErrorKind::TimedOut.into()),
            }
        }
        this.last_progress = Instant::now();
    }
}

async fn ring(alarm: Option<(Instant, Alarm)>) -> Alarm {
    let Some((time, alarm)) = alarm else { return std::future::pending().await };
    tokio::time::sleep_until(time.into()).await;
    alarm
}

impl Connection {
    fn new(service: Arc<Service>, trusted: bool) -> Self {
        Self {
            session: Session::open(&service.limits, trusted),
            input: Framer::new(service.budget.charge()),
            output: Outbox { bytes: Vec::new(), sent: 0, charge: service.budget.charge() },
            pending: JoinSet::new(),
            needs_input: true,
            input_ended: false,
            stopping: false,
            overloaded: false,
            opened: Instant::now(),
            last_progress: Instant::now(),
            service,
        }
    }

    /// Answers or defers the lines that have been read. True if it stopped only to let others run.
    fn take_up_requests(&mut self) -> bool {
        while !self.needs_input && self.has_room() && (self.overloaded || !self.is_pipeline_full()) {
            self.take_up_request();
            if self.last_progress.elapsed() > TIME_SLICE && !self.needs_input {
                return true;
            }
        }
        if self.needs_input && !self.session.0.is_authorized() && self.input.line_bytes() > SMALL {
            self.hang_up(&Error::unauthorized("send `authenticate` first, with the daemon's `token`"));
        }
        false
    }

    fn take_up_request(&mut self) {
        let overload = match (*self.service.stopping.borrow(), self.is_pipeline_full()) {
            (true, _) => Some("the daemon is stopping"),
            (_, true) => Some("this connection has too many requests in flight (--max-pipeline)"),
            _ => None,
        };
        let out = &mut self.output.bytes;
        let mark = out.len();
        match self.input.next(&self.service.limits) {
            None => self.needs_input = true,
            Some(Frame::Refused(start, error)) => {
                self.service.refuse(envelope::salvage_id(start), &error, out)
            }
            Some(Frame::Line(line)) if line.trim_ascii().is_empty() => {}
            // A web page can make a browser post to any port, with requests of its choice as the body.
            Some(Frame::Line(line)) if is_http(line) => {
                let error = Error::parse("this address takes JSON lines; HTTP is served by --http");
                self.hang_up(&error);
                let body = self.output.bytes.split_off(mark);
                return self.output.bytes.extend(http::last_response(&error, &body));
            }
            Some(Frame::Line(line)) => {
                if let Some(deferred) = self.service.begin(line, &self.session.0, overload, out) {
                    let (service, session) = (self.service.clone(), self.session.0.clone());
                    self.pending.spawn(async move { service.finish(deferred, &session).await });
                }
            }
        }
        self.output.end_line(mark);
    }

    /// Sends a last error, and reads no more.
    fn hang_up(&mut self, error: &Error) {
        let mark = self.output.bytes.len();
        self.service.refuse(NO_ID, error, &mut self.output.bytes);
        self.output.end_line(mark);
        self.input = Framer::new(self.service.budget.charge());
        (self.needs_input, self.input_ended) = (true, true);
    }

    fn is_pipeline_full(&self) -> bool {
        self.pending.len() >= self.service.limits.pipeline
    }

    /// Whether the client reads well enough to be given more replies.
    fn has_room(&self) -> bool {
        let unread = self.output.unsent().len();
        let Service { limits, budget, .. } = &*self.service;
        unread <= SMALL
            || (unread < limits.unread_bytes && !budget.is_spent() && self.session.0.is_authorized())
    }

    fn is_done(&self) -> bool {
        let expects_more = !self.input_ended && (!self.stopping || self.input.is_within_line());
        !expects_more && self.needs_input && self.pending.is_empty() && self.output.is_empty()
    }

    fn next_alarm(&self) -> Option<(Instant, Alarm)> {
        let limits = &self.service.limits;
        let (since, wait, alarm) = if !self.session.0.is_authorized() {
            (self.opened, limits.stall_time, Alarm::Stalled)
        } else if !self.output.is_empty() {
            (self.last_progress, limits.stall_time, Alarm::Stalled)
        } else if self.is_pipeline_full() && !self.overloaded {
            (self.last_progress, limits.queue_time, Alarm::Overloaded)
        } else if self.input_ended {
            (self.last_progress, PROBE_INTERVAL, Alarm::Probe)
        } else if self.needs_input && self.input.is_within_line() {
            (self.last_progress, limits.stall_time, Alarm::Stalled)
        } else {
            return None;
        };
        Some((since.checked_add(wait)?, alarm))
    }
}

fn is_http(line: &[u8]) -> bool {
    let line = line.trim_ascii_end();
    line.ends_with(b" HTTP/1.1") || line.ends_with(b" HTTP/1.0") || line.starts_with(b"Host: ")
}

/// Replies on their way out.
struct Outbox {
    bytes: Vec<u8>,
    sent: usize,
    charge: Charge,
}

impl Outbox {
    fn unsent(&self) -> &[u8] {
        &self.bytes[self.sent..]
    }

    fn is_empty(&self) -> bool {
        self.unsent().is_empty()
    }

    fn push_line(&mut self, reply: Vec<u8>) {
        let mark = self.bytes.len();
        if mark == 0 && reply.len() > SMALL {
            self.bytes = reply;
        } else {
            self.bytes.extend(reply);
        }
        self.end_line(mark);
    }

    /// Ends the reply that was appended from `mark` on, if there is one.
    fn end_line(&mut self, mark: usize) {
        if self.bytes.len() > mark {
            self.bytes.push(b'\n');
            self.charge.record(self.bytes.len().saturating_sub(SMALL));
        }
    }

    fn advance(&mut self, written: usize) {
        self.sent += written;
        if self.sent >= self.bytes.len() - self.sent {
            self.bytes.drain(..self.sent);
            self.sent = 0;
            if self.bytes.is_empty() && self.bytes.capacity() > KEPT_BYTES {
                self.bytes = Vec::new();
            }
            self.charge.record(self.bytes.len().saturating_sub(SMALL));
        }
    }
}
