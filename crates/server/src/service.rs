//! Answers JSON-RPC messages, whatever carried them: in place if that is quick, else on a worker.

use crate::Limits;
use crate::access::Access;
use crate::budget::{Budget, Charge};
use crate::envelope::{self, NO_ID, Request};
use crate::metrics::{Load, Metrics};
use crate::session::{Definition, Session};
use crate::workers::{Lane, Workers, contain_panic};
use residua_engine::{Control, Engine};
use residua_proto::{Error, ErrorKind, Limit, PingParams, parse_params};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

/// How long a connection may answer in place before others get the thread.
pub(crate) const TIME_SLICE: Duration = Duration::from_micros(500);
/// Merely parsing or copying more than this takes long enough to hold up other connections.
const BULKY_BYTES: usize = 1 << 20;

/// OpenRPC's tools ask for this, as `rpc.discover`.
static DESCRIPTION: LazyLock<String> = LazyLock::new(|| residua_proto::openrpc().to_string());

pub(crate) struct Service {
    pub engine: Engine,
    pub limits: Limits,
    pub access: Access,
    pub budget: Arc<Budget>,
    pub workers: Workers,
    pub metrics: Metrics,
    pub connections: Arc<Semaphore>,
    pub stopping: watch::Sender<bool>,
    /// The result of `ping`, which has the addresses that were bound.
    pub greeting: Vec<u8>,
}

/// A message that could not be answered in place.
pub(crate) struct Deferred {
    work: Work,
    charge: Charge,
}

enum Work {
    One {
        request: Arc<Request<'static>>,
        started: Instant,
        definition: Option<Definition>,
        /// A `specialize` or the like was unanswered when this request came.
        follows_definition: bool,
    },
    Batch(String),
}

/// Until it is dropped it counts against the buffers, and against its connection's share of the workers. So
/// a client that does not read cannot pile up replies.
pub(crate) struct Reply {
    /// Empty for notifications.
    pub bytes: Vec<u8>,
    _charge: Charge,
    _turn: OwnedSemaphorePermit,
}

impl Service {
    /// Appends the reply to `out`, if there is one and it is quick. `overload` is the answer to give instead
    /// of deferring.
    pub fn begin(
        &self,
        message: &[u8],
        session: &Session,
        overload: Option<&str>,
        out: &mut Vec<u8>,
    ) -> Option<Deferred> {
        let started = Instant::now();
        let admit = |bytes: usize| {
            overload.map_or(Ok(()), |why| Err(Error::busy(why)))?;
            let mut charge = self.budget.charge();
            charge.resize(bytes).map(|()| charge)
        };
        off_the_reactor(message.len(), || {
            let text = envelope::text(message).map_err(|error| self.refuse(NO_ID, &error, out)).ok()?;
            if text.starts_with('[') {
                let charge = admit(text.len()).map_err(|error| self.refuse_batch(text, &error, out)).ok()?;
                return Some(Deferred { work: Work::Batch(text.into()), charge });
            }
            let request = self.answer_in_place(text, session, started, out)?;
            let charge =
                admit(request.bytes()).map_err(|error| self.fail(&request, started, &error, out)).ok()?;
            let follows_definition = session.is_defining();
            let defines = matches!(&*request.method, "specialize" | "define" | "prepare");
            let definition = defines.then(|| session.begin_definition());
            let request = Arc::new(request.into_owned());
            Some(Deferred { work: Work::One { request, started, definition, follows_definition }, charge })
        })
    }

    pub async fn finish(&self, Deferred { work, mut charge }: Deferred, session: &Session) -> Reply {
        let (bytes, turn) = match work {
            Work::Batch(text) => {
                let turn = session.turn(Lane::Call).await;
                (self.answer_batch(&text, session, &mut charge).await, turn)
            }
            Work::One { request, started, definition, follows_definition } => {
                let lane = Lane::of(&request.method);
                let mut turn = session.turn(lane).await;
                let mut outcome = self.on_worker(&request, session).await;
                drop(definition);
                // Ids are content hashes, so a client may send a call right behind its `specialize`.
                if follows_definition && outcome.as_ref().is_err_and(names_unknown_id) {
                    drop(turn);
                    let _late =
                        tokio::time::timeout(self.limits.queue_time, session.definitions_done()).await;
                    turn = session.turn(lane).await;
                    outcome = self.on_worker(&request, session).await;
                }
                let outcome = outcome.and_then(|reply| charge.resize(reply.len()).map(|()| reply));
                (self.conclude(&request, started, outcome), turn)
            }
        };
        charge.record(bytes.len());
        Reply { bytes, _charge: charge, _turn: turn }
    }

    /// Answers what never reached a method.
    pub fn refuse(&self, id: &str, error: &Error, out: &mut Vec<u8>) {
        self.metrics.refused(error);
        envelope::write_error(id, error, out);
    }

    pub fn load(&self) -> Load {
        Load {
            connections: self.limits.connections - self.connections.available_permits(),
            running: self.workers.running(),
            waiting: self.workers.waiting(),
            buffer_bytes: self.budget.used(),
        }
    }

    pub async fn stopped(&self) {
        self.stopping.subscribe().wait_for(|&stopping| stopping).await.expect("the sender is here");
    }

    /// Gives the request back if it needs a worker.
    fn answer_in_place<'a>(
        &self,
        text: &'a str,
        session: &Session,
        started: Instant,
        out: &mut Vec<u8>,
    ) -> Option<Request<'a>> {
        let request = envelope::request(text).map_err(|(id, error)| self.refuse(id, &error, out)).ok()?;
        let mark = out.len();
        envelope::open_result(request.id.as_deref().unwrap_or(NO_ID), out);
        let outcome = contain_panic(|| self.try_method(&request, session, out));
        let outcome = outcome.unwrap_or_else(|panic| Some(Err(panic)));
        envelope::close_reply(out);
        if request.id.is_none() || !matches!(outcome, Some(Ok(()))) {
            out.truncate(mark);
        }
        match outcome {
            None => return Some(request),
            Some(Err(error)) if names_unknown_id(&error) && session.is_defining() => return Some(request),
            Some(Err(error)) => self.fail(&request, started, &error, out),
            Some(Ok(())) => self.metrics.answered(&request.method, started, None),
        }
        None
    }

    fn try_method(
        &self,
        request: &Request,
        session: &Session,
        out: &mut Vec<u8>,
    ) -> Option<Result<(), Error>> {
        let Request { method, params, .. } = request;
        match (&**method, request.big_ints) {
            ("authenticate", _) => Some(self.authenticate(params, session).map(|()| out.extend(b"{}"))),
            _ if !session.is_authorized() => {
                Some(Err(Error::unauthorized("send `authenticate` first, with the daemon's `token`")))
            }
            ("ping", _) => Some(parse_params::<PingParams>(params).map(|_| out.extend(&self.greeting))),
            ("rpc.discover", _) => {
                out.extend(DESCRIPTION.as_bytes());
                Some(Ok(()))
            }
            (_, None) => self.engine.try_answer(method, params, &session.control, out),
            _ => self.engine.try_answer(method, params, &control(request, session), out),
        }
    }

    fn authenticate(&self, params: &str, session: &Session) -> Result<(), Error> {
        #[derive(serde::Deserialize)]
        struct Params {
            token: String,
        }
        let Ok(Params { token }) = serde_json::from_str(params) else {
            return Err(Error::bad_member("token", "`authenticate` takes a string, `token`"));
        };
        if !session.is_authorized() {
            self.access.check_token(token.as_bytes())?;
            session.authorize();
        }
        Ok(())
    }

    /// Gives the whole reply.
    async fn on_worker(&self, request: &Arc<Request<'static>>, session: &Session) -> Result<Vec<u8>, Error> {
        self.metrics.handed_to_workers.inc();
        let (engine, control, request) = (self.engine.clone(), control(request, session), request.clone());
        let lane = Lane::of(&request.method);
        let answer = move || {
            let mut out = Vec::new();
            envelope::open_result(request.id.as_deref().unwrap_or(NO_ID), &mut out);
            engine.answer(&request.method, &request.params, &control, &mut out)?;
            envelope::close_reply(&mut out);
            Ok(if request.id.is_some() { out } else { Vec::new() })
        };
        self.workers.run(lane, answer).await
    }

    fn conclude(&self, request: &Request, started: Instant, outcome: Result<Vec<u8>, Error>) -> Vec<u8> {
        outcome.inspect(|_| self.metrics.answered(&request.method, started, None)).unwrap_or_else(|error| {
            let mut out = Vec::new();
            self.fail(request, started, &error, &mut out);
            out
        })
    }

    fn fail(&self, request: &Request, started: Instant, error: &Error, out: &mut Vec<u8>) {
        self.metrics.answered(&request.method, started, Some(error));
        if let Some(id) = &request.id {
            envelope::write_error(id, error, out);
        }
    }

    /// The requests run in order, so each may rely on those before it.
    async fn answer_batch(&self, text: &str, session: &Session, charge: &mut Charge) -> Vec<u8> {
        let mut out = Vec::new();
        let requests = match off_the_reactor(text.len(), || envelope::batch(text, self.limits.batch)) {
            Ok(requests) => requests,
            Err(error) => {
                self.refuse(NO_ID, &error, &mut out);
                return out;
            }
        };
        let mut slice = Instant::now();
        let mut overflow = None;
        for element in requests {
            let started = Instant::now();
            if started - slice > TIME_SLICE {
                tokio::task::yield_now().await;
                slice = Instant::now();
            }
            let mut reply = Vec::new();
            if overflow.is_none() {
                let attempt = || self.answer_in_place(element, session, started, &mut reply);
                if let Some(request) = off_the_reactor(element.len(), attempt) {
                    let request = Arc::new(request.into_owned());
                    reply = self.conclude(&request, started, self.on_worker(&request, session).await);
                }
                overflow = self.fit_batch_reply(text.len(), out.len() + reply.len(), charge).err();
            }
            if let Some(error) = &overflow {
                reply = self.refusal_of(element, error);
            }
            push_element(&reply, &mut out);
        }
        close_array(&mut out);
        out
    }

    fn fit_batch_reply(&self, request: usize, reply: usize, charge: &mut Charge) -> Result<(), Error> {
        let limit = self.limits.reply_bytes;
        if reply > limit {
            let message = format!("the batch's reply is over {limit} bytes (--max-reply-mb)");
            return Err(Error::limit(Limit::ReplySize, message));
        }
        charge.resize(request + reply)
    }

    /// Gives each request the same error, so that a client can match them by id.
    fn refuse_batch(&self, text: &str, error: &Error, out: &mut Vec<u8>) {
        match envelope::batch(text, self.limits.batch) {
            Ok(requests) => {
                let mut array = Vec::new();
                requests.iter().for_each(|it| push_element(&self.refusal_of(it, error), &mut array));
                close_array(&mut array);
                out.extend(array);
            }
            Err(error) => self.refuse(NO_ID, &error, out),
        }
    }

    fn refusal_of(&self, text: &str, error: &Error) -> Vec<u8> {
        let mut out = Vec::new();
        match envelope::request(text) {
            Ok(request) => self.fail(&request, Instant::now(), error, &mut out),
            Err((id, error)) => self.refuse(id, &error, &mut out),
        }
        out
    }
}

fn push_element(element: &[u8], array: &mut Vec<u8>) {
    if !element.is_empty() {
        array.push(if array.is_empty() { b'[' } else { b',' });
        array.extend_from_slice(element);
    }
}

/// A batch of notifications gets no reply, rather than an empty array.
fn close_array(array: &mut Vec<u8>) {
    if !array.is_empty() {
        array.push(b']');
    }
}

fn control(request: &Request, session: &Session) -> Control {
    request.big_ints.map_or_else(|| session.control.clone(), |form| session.control.with_big_ints(form))
}

fn names_unknown_id(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::UnknownHandle | ErrorKind::UnknownProgram)
}

/// For work in proportion to `bytes`: if that is much, other connections move to another thread meanwhile.
fn off_the_reactor<T>(bytes: usize, work: impl FnOnce() -> T) -> T {
    if bytes > BULKY_BYTES { tokio::task::block_in_place(work) } else { work() }
}
