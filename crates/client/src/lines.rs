//! A pipelined connection: one task writes the queued lines, and hands each reply to whoever awaits its id.

use crate::client::{Outcome, Reply, not_a_daemon};
use std::collections::HashMap;
use std::io;
use std::sync::{Mutex, PoisonError};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader, BufWriter};
use tokio::sync::{mpsc, oneshot};

/// Requests that may wait to be written before their senders have to.
const QUEUE: usize = 1024;
const BUFFER_BYTES: usize = 64 << 10;

#[derive(Clone)]
pub(crate) struct Link(mpsc::Sender<Outgoing>);

struct Outgoing {
    id: u64,
    line: Vec<u8>,
    answer: oneshot::Sender<Outcome>,
}

type Awaited = Mutex<HashMap<u64, oneshot::Sender<Outcome>>>;

impl Link {
    pub fn over(
        (reader, writer): (impl AsyncRead + Unpin + Send + 'static, impl AsyncWrite + Unpin + Send + 'static),
    ) -> Self {
        let (sender, mut queue) = mpsc::channel(QUEUE);
        tokio::spawn(async move {
            let awaited = Awaited::default();
            let writing = async {
                if write_requests(writer, &mut queue, &awaited).await.is_err() {
                    // What the daemon said before it closed is still to be read.
                    queue.close();
                    std::future::pending().await
                }
            };
            tokio::select! {
                () = writing => {}
                _ = read_replies(reader, &awaited) => {}
            }
            // First, so that those who are woken by the loss find the link closed.
            drop(queue);
        });
        Self(sender)
    }

    pub fn is_open(&self) -> bool {
        !self.0.is_closed()
    }

    pub async fn exchange(&self, id: u64, line: Vec<u8>) -> io::Result<Outcome> {
        let closed = || io::Error::new(io::ErrorKind::ConnectionAborted, "the connection was closed");
        let (answer, outcome) = oneshot::channel();
        self.0.send(Outgoing { id, line, answer }).await.map_err(|_| closed())?;
        outcome.await.map_err(|_| closed())
    }
}

async fn write_requests(
    writer: impl AsyncWrite + Unpin,
    queue: &mut mpsc::Receiver<Outgoing>,
    awaited: &Awaited,
) -> io::Result<()> {
    let mut writer = BufWriter::with_capacity(BUFFER_BYTES, writer);
    while let Some(Outgoing { id, line, answer }) = queue.recv().await {
        awaited.lock().unwrap_or_else(PoisonError::into_inner).insert(id, answer);
        writer.write_all(&line).await?;
        if queue.is_empty() {
            writer.flush().await?;
        }
    }
    Ok(())
}

async fn read_replies(reader: impl AsyncRead + Unpin, awaited: &Awaited) -> io::Result<()> {
    let mut reader = BufReader::with_capacity(BUFFER_BYTES, reader);
    let mut line = Vec::new();
    while reader.read_until(b'\n', &mut line).await? > 0 {
        let reply = match serde_json::from_slice(&line) {
            Ok(reply) => reply,
            Err(_) if line.starts_with(b"HTTP/") => Reply::refusal("this address speaks HTTP; write http://"),
            Err(_) => return Err(not_a_daemon()),
        };
        line.clear();
        line.shrink_to(BUFFER_BYTES);
        let mut awaited = awaited.lock().unwrap_or_else(PoisonError::into_inner);
        match (reply.id, reply.outcome()?) {
            (Some(id), outcome) => {
                let _unwanted = awaited.remove(&id).map(|answer| answer.send(outcome));
            }
            // An error without an id is about the whole connection.
            (None, outcome) => {
                awaited.drain().for_each(|(_, answer)| drop(answer.send(outcome.clone())));
                break;
            }
        }
    }
    Ok(())
}
