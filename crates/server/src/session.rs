//! What the requests of one connection share.

use crate::Limits;
use crate::workers::Lane;
use residua_engine::Control;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

pub(crate) struct Session {
    pub control: Control,
    authorized: AtomicBool,
    /// For each lane, the workers that this connection may still occupy.
    turns: [Arc<Semaphore>; 2],
    /// The number of unanswered requests that may bring a handle or a program id into being.
    definitions: watch::Sender<usize>,
}

/// Held by the connection. Dropping it cancels the connection's work.
pub(crate) struct Owner(pub Arc<Session>);

/// Counts as one of its session's definitions until it is dropped.
pub(crate) struct Definition(watch::Sender<usize>);

impl Session {
    pub fn open(limits: &Limits, authorized: bool) -> Owner {
        Owner(Arc::new(Self {
            control: Control::default(),
            authorized: authorized.into(),
            turns: std::array::from_fn(|_| Arc::new(Semaphore::new(limits.workers_per_connection))),
            definitions: watch::Sender::new(0),
        }))
    }

    pub fn is_authorized(&self) -> bool {
        self.authorized.load(Relaxed)
    }

    pub fn authorize(&self) {
        self.authorized.store(true, Relaxed);
    }

    pub async fn turn(&self, lane: Lane) -> OwnedSemaphorePermit {
        self.turns[lane as usize].clone().acquire_owned().await.expect("the semaphore is never closed")
    }

    pub fn begin_definition(&self) -> Definition {
        self.definitions.send_modify(|count| *count += 1);
        Definition(self.definitions.clone())
    }

    pub fn is_defining(&self) -> bool {
        *self.definitions.borrow() > 0
    }

    pub async fn definitions_done(&self) {
        self.definitions.subscribe().wait_for(|&count| count == 0).await.expect("the sender is here");
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.0.control.cancel();
    }
}

impl Drop for Definition {
    fn drop(&mut self) {
        self.0.send_modify(|count| *count -= 1);
    }
}
