//! Keeps the requests behind handles and program ids, so that they outlast the cache and the process.
//!
//! A new record is written before its reply goes out. Uses of a record that the cache answers cost a flag
//! and no I/O: a thread passes them on once a second, and puts back any record that the store has lost.

mod record;
mod redis;
mod sqlite;

pub(crate) use record::{HandleBody, Kind, ProgramBody, Record};

use crate::engine::Counter;
use crate::id::Id;
use crate::{Store, lock};
use residua_proto::Error;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// Uses are passed on so many at a time, so that a new record never waits long behind them.
const USES_PER_WRITE: usize = 128;

/// A failure is a sentence for a person, and holds no value of a user's.
trait Backend: Send + Sync {
    fn get(&self, key: &str) -> Result<Option<Vec<u8>>, String>;
    /// Writes `new`. Then marks `used` as used in that order, writing those that are missing.
    fn write(&self, new: &[&Record], used: &[&Record]) -> Result<(), String>;
    fn remove(&self, key: &str) -> Result<(), String>;
    /// Whether other daemons rely on it, so that a handle that it does not hold is of no use.
    fn is_shared(&self) -> bool;
    /// As of the last write.
    fn is_over_bound(&self) -> bool {
        false
    }
    /// Removes the least recently used records, until there is room again.
    fn evict(&self) -> Result<(), String> {
        Ok(())
    }
}

/// The default is no store at all.
#[derive(Default)]
pub(crate) struct Storage {
    open: Option<Arc<Open>>,
    reporter: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

struct Open {
    backend: Box<dyn Backend>,
    /// Goes up whenever records may have left the store.
    generation: AtomicU64,
    used: Mutex<Vec<Arc<Record>>>,
    /// Held while uses are passed on, so that an eviction knows of all of them.
    reporting: Mutex<()>,
    errors: Counter,
}

pub(crate) enum Absence {
    Unknown,
    Damaged,
}

impl Absence {
    pub fn describe(&self, kind: Kind, id: Id) -> String {
        match self {
            Self::Unknown => format!("the {} {id} is not known", kind.name()),
            Self::Damaged => format!("the store's record of the {} {id} is damaged", kind.name()),
        }
    }
}

impl Storage {
    pub fn open(store: &Store, most_bytes: u64) -> Result<Self, Error> {
        let backend: Box<dyn Backend> = match store {
            Store::None => return Ok(Self::default()),
            Store::File(path) => Box::new(sqlite::Sqlite::open(path, most_bytes).map_err(Error::internal)?),
            Store::Redis(address) => Box::new(redis::Redis::open(address).map_err(Error::internal)?),
        };
        let (used, reporting, errors) = Default::default();
        let open = Arc::new(Open { backend, generation: 1.into(), used, reporting, errors });
        let (stop, stopped) = mpsc::channel();
        let reporter = std::thread::Builder::new().name("residua-store".into()).spawn({
            let open = open.clone();
            move || {
                let mut running = true;
                while running {
                    running = stopped.recv_timeout(REPORT_INTERVAL) == Err(RecvTimeoutError::Timeout);
                    if let Err(failure) =
                        open.report_uses().and_then(|any| if any { open.make_room() } else { Ok(()) })
                    {
                        open.note_failure(&failure);
                    }
                }
            }
        });
        let reporter =
            reporter.map_err(|error| Error::internal(format!("cannot start a thread: {error}")))?;
        Ok(Self { open: Some(open), reporter: Some((stop, reporter)) })
    }

    pub fn errors(&self) -> u64 {
        self.open.as_ref().map_or(0, |open| open.errors.get())
    }

    /// Whether saving `record` would be needless.
    #[inline]
    pub fn holds(&self, record: &Record) -> bool {
        self.open.as_ref().is_none_or(|open| record.held_in.load(Relaxed) == open.generation.load(Relaxed))
    }

    #[inline]
    pub fn note_use(&self, record: &Arc<Record>) {
        if let Some(open) = &self.open {
            open.note_use(record);
        }
    }

    /// Failing to write a store of our own gives a warning, as the handle works until it leaves the cache.
    pub fn save(&self, record: &Arc<Record>) -> Result<Option<String>, Error> {
        let Some(open) = self.open.as_ref().filter(|open| open.backend.is_shared() || !self.holds(record))
        else {
            self.note_use(record);
            return Ok(None);
        };
        match open.save(record) {
            Ok(()) => Ok(None),
            Err(failure) if open.backend.is_shared() => Err(open.refusal(failure)),
            Err(failure) => {
                open.note_failure(&failure);
                Ok(Some(format!("{failure}; the {} lasts only while it is in the cache", record.kind.name())))
            }
        }
    }

    /// A program's or a handle's record, with its text.
    pub fn load(
        &self,
        kind: Kind,
        id: Id,
        cached_text: impl FnOnce(Id) -> Option<Arc<Record>>,
    ) -> Result<Result<Arc<Record>, Absence>, Error> {
        let Some(open) = &self.open else { return Ok(Err(Absence::Unknown)) };
        let generation = open.generation.load(Relaxed);
        let found = |kind, id, body, text| {
            let record = Record::new(kind, id, body, text);
            record.held_in.store(generation, Relaxed);
            record
        };
        let body = match open.read(kind, id)? {
            Ok(body) => body,
            Err(absence) => return Ok(Err(absence)),
        };
        let Some((text_kind, text_id)) = record::text_of(&body) else { return Ok(Err(Absence::Damaged)) };
        let text = match cached_text(text_id) {
            Some(text) => Ok(text),
            None => open.read(text_kind, text_id)?.map(|text| found(text_kind, text_id, text, None)),
        };
        Ok(text.map(|text| found(kind, id, body, Some(text))).inspect(|record| self.note_use(record)))
    }
}

impl Drop for Storage {
    fn drop(&mut self) {
        if let Some((stop, reporter)) = self.reporter.take() {
            drop(stop);
            let _ = reporter.join();
        }
    }
}

impl Open {
    #[inline]
    fn note_use(&self, record: &Arc<Record>) {
        if !record.queued.load(Relaxed) && !record.queued.swap(true, Relaxed) {
            lock(&self.used).push(record.clone());
        }
    }

    fn read(&self, kind: Kind, id: Id) -> Result<Result<String, Absence>, Error> {
        let key = kind.key(id);
        let Some(sealed) = self.backend.get(&key).map_err(|failure| self.refusal(failure))? else {
            return Ok(Err(Absence::Unknown));
        };
        Ok(record::unseal(&key, sealed).ok_or_else(|| {
            self.note_failure(&format!("the store's record {key} is damaged"));
            // Whoever has a sound copy then writes it back.
            let _ = self.backend.remove(&key);
            self.generation.fetch_add(1, Relaxed);
            Absence::Damaged
        }))
    }

    fn save(&self, record: &Record) -> Result<(), String> {
        let generation = self.generation.load(Relaxed);
        // A text is used after its referrers, so that it never leaves before them. The first time, it is
        // written in any case, in case the store's copy is damaged.
        match &record.text {
            Some(text) if text.held_in.load(Relaxed) == 0 => self.backend.write(&[record, text], &[])?,
            Some(text) if text.held_in.load(Relaxed) == generation && !self.backend.is_shared() => {
                self.backend.write(&[record], &[])?;
                self.note_use(text);
            }
            text => self.backend.write(&[record], text.as_deref().as_slice())?,
        }
        [record]
            .into_iter()
            .chain(record.text.as_deref())
            .for_each(|it| it.held_in.store(generation, Relaxed));
        if self.backend.is_over_bound() {
            // The new record must stay the most recent of all.
            self.report_uses()?;
            self.backend.write(&[], &Vec::from_iter([record].into_iter().chain(record.text.as_deref())))?;
            self.make_room()?;
        }
        Ok(())
    }

    /// Whether there were any.
    fn report_uses(&self) -> Result<bool, String> {
        let _reporting = lock(&self.reporting);
        let used = std::mem::take(&mut *lock(&self.used));
        used.iter().for_each(|record| record.queued.store(false, Relaxed));
        for records in used.chunks(USES_PER_WRITE) {
            let mut texts: Vec<&Record> =
                records.iter().filter_map(|record| record.text.as_deref()).collect();
            texts.dedup_by_key(|text| text.id);
            self.backend.write(&[], &Vec::from_iter(records.iter().map(|record| &**record).chain(texts)))?;
        }
        Ok(!used.is_empty())
    }

    fn make_room(&self) -> Result<(), String> {
        if !self.backend.is_over_bound() {
            return Ok(());
        }
        let evicted = self.backend.evict();
        self.generation.fetch_add(1, Relaxed);
        evicted
    }

    fn note_failure(&self, failure: &str) {
        self.errors.add(1);
        tracing::warn!(failure, "the store failed");
    }

    /// A shared store may well be back in a moment, so the caller is told to try again.
    fn refusal(&self, failure: String) -> Error {
        self.note_failure(&failure);
        if self.backend.is_shared() { Error::busy(failure) } else { Error::internal(failure) }
    }
}
