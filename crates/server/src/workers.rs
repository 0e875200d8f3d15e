//! The threads that run long requests, and the bounded queues in front of them.

use crate::Limits;
use residua_proto::Error;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, mpsc};
use std::time::{Duration, Instant};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

pub(crate) const STACK_BYTES: usize = 8 << 20;
/// A thread that has had no work for this long ends, which frees the heap and stack it kept for calls.
const IDLE_TIME: Duration = Duration::from_secs(10);
/// When there is more work than cores, any that is older than this gives way to new work.
const FRESH_TIME: Duration = Duration::from_millis(50);

/// Each lane has its own workers, so that endless calls cannot keep a `specialize` waiting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Lane {
    Call,
    Compile,
}

impl Lane {
    pub fn of(method: &str) -> Self {
        if matches!(method, "call" | "call_batch" | "eval" | "measure") { Self::Call } else { Self::Compile }
    }
}

pub(crate) struct Workers {
    lanes: [Gate; 2],
    limits: Limits,
    cores: usize,
    threads: Arc<Threads>,
}

struct Gate {
    running: Arc<Semaphore>,
    waiting: Semaphore,
}

/// Calls its argument when the work is done and before it reports, so that the requester's next job finds
/// the same thread free, with its caches warm.
type Job = Box<dyn FnOnce(&mut dyn FnMut()) + Send>;

#[derive(Default)]
struct Threads(Mutex<Roster>);

#[derive(Default)]
struct Roster {
    /// The most recently used is last.
    idle: Vec<Arc<Worker>>,
    busy: Vec<Shift>,
}

struct Worker {
    jobs: mpsc::Sender<Job>,
    thread: OnceLock<priority::Thread>,
}

struct Shift {
    worker: Arc<Worker>,
    since: Instant,
    demoted: bool,
}

impl Workers {
    pub fn new(limits: &Limits) -> Self {
        let gate = |workers| Gate {
            running: Arc::new(Semaphore::new(workers)),
            waiting: Semaphore::new(limits.queue),
        };
        Self {
            lanes: [gate(limits.calls), gate(limits.compiles)],
            limits: limits.clone(),
            cores: std::thread::available_parallelism().map_or(1, usize::from),
            threads: Arc::default(),
        }
    }

    /// Dropping the future gives up a place in the queue, but does not stop work that has begun.
    pub async fn run<T: Send + 'static>(
        &self,
        lane: Lane,
        work: impl FnOnce() -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let permit = self.admit(lane).await?;
        let (sender, mut receiver) = oneshot::channel();
        self.start(Box::new(move |finish| {
            let outcome = contain_panic(work).flatten();
            finish();
            drop(permit);
            let _unwanted = sender.send(outcome);
        }))?;
        loop {
            match tokio::time::timeout(FRESH_TIME, &mut receiver).await {
                Ok(outcome) => {
                    return outcome.map_err(|_| Error::internal("a worker ended without an answer"))?;
                }
                // Left to the next job, this would come too late for it: reading a request takes a core too.
                Err(_) => self.make_way(&mut self.threads.lock()),
            }
        }
    }

    pub fn running(&self) -> usize {
        self.threads.lock().busy.len()
    }

    pub fn waiting(&self) -> usize {
        self.lanes.iter().map(|gate| self.limits.queue - gate.waiting.available_permits()).sum()
    }

    async fn admit(&self, lane: Lane) -> Result<OwnedSemaphorePermit, Error> {
        let gate = &self.lanes[lane as usize];
        if let Ok(permit) = gate.running.clone().try_acquire_owned() {
            return Ok(permit);
        }
        let flag = if lane == Lane::Call { "--max-calls" } else { "--max-compiles" };
        let Ok(_place) = gate.waiting.try_acquire() else {
            return Err(Error::busy(format!("the workers ({flag}) and their queue (--max-queue) are full")));
        };
        let permit = tokio::time::timeout(self.limits.queue_time, gate.running.clone().acquire_owned()).await;
        permit.ok().and_then(Result::ok).ok_or_else(|| {
            Error::busy(format!("none of the workers ({flag}) came free in time (--max-queue-ms)"))
        })
    }

    fn start(&self, job: Job) -> Result<(), Error> {
        let idle = self.threads.lock().idle.pop();
        let worker = idle.map_or_else(|| self.spawn(), Ok)?;
        let mut roster = self.threads.lock();
        roster.busy.push(Shift { worker: worker.clone(), since: Instant::now(), demoted: false });
        self.make_way(&mut roster);
        drop(roster);
        worker.jobs.send(job).map_err(|_| Error::internal("a worker ended before its work"))
    }

    fn make_way(&self, roster: &mut Roster) {
        if roster.busy.len() > self.cores {
            let now = Instant::now();
            for shift in roster.busy.iter_mut().filter(|it| !it.demoted && now - it.since >= FRESH_TIME) {
                shift.demoted = shift.worker.thread.get().is_some_and(priority::lower);
            }
        }
    }

    fn spawn(&self) -> Result<Arc<Worker>, Error> {
        let (jobs, inbox) = mpsc::channel();
        let worker = Arc::new(Worker { jobs, thread: OnceLock::new() });
        let (threads, this) = (self.threads.clone(), worker.clone());
        std::thread::Builder::new()
            .name("residua-worker".into())
            .stack_size(STACK_BYTES)
            .spawn(move || threads.work(&this, &inbox))
            .map_err(|error| Error::busy(format!("no thread could be started: {error}")))?;
        Ok(worker)
    }
}

impl Threads {
    fn lock(&self) -> MutexGuard<'_, Roster> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn work(&self, this: &Arc<Worker>, inbox: &mpsc::Receiver<Job>) {
        this.thread.get_or_init(priority::current);
        let mut stays = true;
        while stays {
            match inbox.recv_timeout(IDLE_TIME) {
                Ok(job) => job(&mut || stays = self.end_shift(this)),
                // One that is not on the list has just been given a job.
                Err(_) => stays = self.lock().idle.extract_if(.., |it| Arc::ptr_eq(it, this)).count() == 0,
            }
        }
    }

    /// A demoted thread does not stay, because only a privileged process may raise a priority again.
    fn end_shift(&self, this: &Arc<Worker>) -> bool {
        let mut roster = self.lock();
        let shift = roster.busy.extract_if(.., |it| Arc::ptr_eq(&it.worker, this)).next();
        let stays = shift.is_some_and(|shift| !shift.demoted);
        roster.idle.extend(stays.then(|| this.clone()));
        stays
    }
}

/// Turns a panic into `internal`, for this request alone.
pub(crate) fn contain_panic<T>(work: impl FnOnce() -> T) -> Result<T, Error> {
    catch_unwind(AssertUnwindSafe(work))
        .map_err(|_| Error::internal("a fault in Residua ended this request; the daemon's log says where"))
}

#[cfg(target_os = "linux")]
mod priority {
    use rustix::process::{Pid, getpriority_process, setpriority_process};

    pub type Thread = Pid;

    pub fn current() -> Thread {
        rustix::thread::gettid()
    }

    pub fn lower(&thread: &Thread) -> bool {
        getpriority_process(Some(thread))
            .and_then(|nice| setpriority_process(Some(thread), nice + 10))
            .is_ok()
    }
}

/// Elsewhere a priority belongs to the whole process.
#[cfg(not(target_os = "linux"))]
mod priority {
    pub struct Thread;

    pub fn current() -> Thread {
        Thread
    }

    pub fn lower(_: &Thread) -> bool {
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use residua_proto::ErrorKind;

    #[tokio::test]
    async fn a_panic_fails_its_request_and_the_worker_goes_on() {
        let workers = Workers::new(&Limits { compiles: 1, ..Limits::default() });
        let thread = || Ok(std::thread::current().id());
        let before = workers.run(Lane::Compile, thread).await.unwrap();
        let error = workers.run::<()>(Lane::Compile, || panic!("a user's value")).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Internal);
        assert!(!error.message.contains("user's value"));
        assert_eq!(workers.run(Lane::Compile, thread).await.unwrap(), before);
    }
}
