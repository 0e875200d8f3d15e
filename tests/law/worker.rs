//! Trials run in a child process, so that a crash or a hang is a failure that can be shrunk like any other.

use crate::law::{Tally, Trial};
use crate::pipeline::Failure;
use serde::{Deserialize, Serialize};
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::time::Duration;

/// Tells the child's messages from the test harness's own output.
const MARK: &str = "law> ";
const IS_CHILD: &str = "LAW_IS_CHILD";

#[derive(Serialize, Deserialize)]
enum Message {
    Entering(String),
    Panicked { place: String, message: String },
    Done(Result<Tally, Failure>),
}

fn send(message: &Message) {
    println!("\n{MARK}{}", serde_json::json!(message));
}

#[test]
#[ignore = "the other tests start it"]
fn child() {
    if std::env::var_os(IS_CHILD).is_none() {
        return;
    }
    std::panic::set_hook(Box::new(|panic| {
        let place = panic.location().map(ToString::to_string).unwrap_or_default();
        send(&Message::Panicked { place, message: panic.payload_as_str().unwrap_or_default().into() });
    }));
    for line in std::io::stdin().lines() {
        let trial: Trial = serde_json::from_str(&line.unwrap()).unwrap();
        send(&Message::Done(trial.check(&|stage| send(&Message::Entering(stage.into())))));
    }
}

pub struct Worker {
    child: Child,
    messages: Receiver<Message>,
}

impl Worker {
    pub fn start() -> Self {
        let mut child = Command::new(std::env::current_exe().unwrap())
            .args(["--ignored", "--exact", "worker::child", "--nocapture"])
            .env(IS_CHILD, "1")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let (sender, messages) = channel();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines().map_while(Result::ok);
        let mut parsed = lines.filter_map(|line| serde_json::from_str(line.strip_prefix(MARK)?).ok());
        std::thread::spawn(move || parsed.try_for_each(|message| sender.send(message)));
        Self { child, messages }
    }

    /// A stage that takes longer than `patience` has hung.
    pub fn check(&mut self, trial: &Trial, patience: Duration) -> Result<Tally, Failure> {
        let line = format!("{}\n", serde_json::json!(trial));
        // A child that has died is noticed below.
        _ = self.child.stdin.as_mut().unwrap().write_all(line.as_bytes());
        let mut stage = String::new();
        let failure = loop {
            match self.messages.recv_timeout(patience) {
                Ok(Message::Entering(next)) => stage = next,
                Ok(Message::Done(verdict)) => return verdict,
                Ok(Message::Panicked { place, message }) => {
                    break Failure::new(&format!("panic in {stage} at {place}"), message);
                }
                Err(RecvTimeoutError::Timeout) => {
                    break Failure::new(&format!("hang in {stage}"), format!("nothing for {patience:?}"));
                }
                Err(RecvTimeoutError::Disconnected) => {
                    break Failure::new(&format!("crash in {stage}"), self.child.wait().unwrap());
                }
            }
        };
        *self = Self::start();
        Err(failure)
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
