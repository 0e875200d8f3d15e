//! The store in a file: SQLite in WAL mode, bounded in size.

use super::record::FORMAT;
use super::{Backend, Record};
use crate::lock;
use rusqlite::config::DbConfig;
use rusqlite::types::ValueRef;
use rusqlite::{Connection, OptionalExtension, TransactionBehavior};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

/// "Rsdu".
const APPLICATION_ID: i32 = 0x5273_6475;
/// How long to wait for another process that is writing the same file.
const PATIENCE: Duration = Duration::from_secs(2);

/// Marking a use rewrites a small row of `records`, and leaves the large one in `contents` alone.
const SCHEMA: &str = "
    CREATE TABLE IF NOT EXISTS records (used INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, content INTEGER NOT NULL);
    CREATE TABLE IF NOT EXISTS contents (id INTEGER PRIMARY KEY, sealed BLOB NOT NULL);";
const GET: &str = "SELECT sealed FROM records JOIN contents ON id = content WHERE key = ?1";
const MARK_USED: &str = "UPDATE records SET used = (SELECT max(used) + 1 FROM records) WHERE key = ?1";
const INSERT_CONTENT: &str = "INSERT INTO contents (sealed) VALUES (?1)";
const INSERT_RECORD: &str = "INSERT INTO records (key, content) VALUES (?1, ?2)";
const DELETE_CONTENT: &str = "DELETE FROM contents WHERE id = (SELECT content FROM records WHERE key = ?1)";
const DELETE_RECORD: &str = "DELETE FROM records WHERE key = ?1";
const OLDEST: &str = "SELECT key FROM records ORDER BY used LIMIT 1";

pub(super) struct Sqlite {
    connection: Mutex<Connection>,
    path: PathBuf,
    most_bytes: u64,
    page_bytes: u64,
    /// Found within each write, which saves taking the file's locks again.
    is_over_bound: AtomicBool,
}

impl Sqlite {
    pub fn open(path: &Path, most_bytes: u64) -> Result<Self, String> {
        let refusal = |why: String| format!("cannot open the store {}: {why}", path.display());
        create(path).map_err(|error| refusal(error.to_string()))?;
        let mut connection = Connection::open(path).map_err(|error| refusal(error.to_string()))?;
        check_format(&connection, path).unwrap_or_else(|error| Err(error.to_string())).map_err(refusal)?;
        let page_bytes = set_up(&mut connection, most_bytes).map_err(|error| refusal(error.to_string()))?;
        let store = Self {
            connection: Mutex::new(connection),
            path: path.into(),
            most_bytes,
            page_bytes,
            is_over_bound: false.into(),
        };
        if store.with("read", |connection| store.used_bytes(connection))? > most_bytes {
            store.evict()?;
        }
        Ok(store)
    }

    fn with<T>(
        &self,
        verb: &str,
        work: impl FnOnce(&mut Connection) -> rusqlite::Result<T>,
    ) -> Result<T, String> {
        work(&mut lock(&self.connection))
            .map_err(|error| format!("the store {} could not be {verb}: {error}", self.path.display()))
    }

    /// In one transaction.
    fn change(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<()>) -> Result<(), String> {
        self.with("written", |connection| {
            let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
            work(&transaction)?;
            let is_over_bound = self.used_bytes(&transaction)? > self.most_bytes;
            transaction.commit().map(|()| self.is_over_bound.store(is_over_bound, Relaxed))
        })
    }

    fn used_bytes(&self, connection: &Connection) -> rusqlite::Result<u64> {
        Ok(number(connection, "PRAGMA page_count")?
            .saturating_sub(number(connection, "PRAGMA freelist_count")?)
            * self.page_bytes)
    }
}

impl Backend for Sqlite {
    fn get(&self, key: &str) -> Result<Option<Vec<u8>>, String> {
        let bytes = |row: &rusqlite::Row| match row.get_ref(0)? {
            ValueRef::Blob(bytes) | ValueRef::Text(bytes) => Ok(bytes.to_vec()),
            _ => Ok(Vec::new()),
        };
        self.with("read", |connection| connection.prepare_cached(GET)?.query_row([key], bytes).optional())
    }

    fn write(&self, new: &[&Record], used: &[&Record]) -> Result<(), String> {
        let fits = |record: &Record| {
            (record.bytes() + record.text.as_ref().map_or(0, |it| it.bytes())) as u64 <= self.most_bytes / 2
        };
        if !new.iter().all(|record| fits(record)) {
            return Err(format!(
                "the request is more than half the size of the store {}",
                self.path.display()
            ));
        }
        self.change(|connection| {
            new.iter().try_for_each(|record| replace(connection, record))?;
            for record in used {
                if connection.prepare_cached(MARK_USED)?.execute([record.key()])? == 0 && fits(record) {
                    replace(connection, record)?;
                }
            }
            Ok(())
        })
    }

    fn remove(&self, key: &str) -> Result<(), String> {
        self.change(|connection| delete(connection, key).map(drop))
    }

    fn is_shared(&self) -> bool {
        false
    }

    fn is_over_bound(&self) -> bool {
        self.is_over_bound.load(Relaxed)
    }

    fn evict(&self) -> Result<(), String> {
        // Some slack makes evictions rare, and a bound on it keeps each one short.
        let target = self.most_bytes - (self.most_bytes / 8).min(1 << 20);
        self.change(|connection| {
            let oldest =
                || connection.prepare_cached(OLDEST)?.query_row([], |row| row.get::<_, String>(0)).optional();
            while self.used_bytes(connection)? > target
                && let Some(key) = oldest()?
                && delete(connection, &key)?
            {}
            let excess =
                number(connection, "PRAGMA page_count")?.saturating_sub(self.most_bytes / self.page_bytes);
            if excess > 0 {
                // It frees one page for each row that is asked of it.
                let mut vacuum = connection.prepare(&format!("PRAGMA incremental_vacuum({excess})"))?;
                vacuum.query_map([], |_| Ok(()))?.try_for_each(|step| step)?;
            }
            Ok(())
        })
    }
}

/// For its owner alone, as it holds programs and static values.
fn create(path: &Path) -> std::io::Result<()> {
    path.parent().map_or(Ok(()), std::fs::create_dir_all)?;
    match std::fs::File::options().write(true).create_new(true).mode(0o600).open(path) {
        Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => Err(error),
        _ => Ok(()),
    }
}

/// Only reads. The inner error says why the file is not ours to write.
fn check_format(connection: &Connection, path: &Path) -> rusqlite::Result<Result<(), String>> {
    // Closing would fold a log that another release left behind into the file.
    let has_log =
        Path::new(&[path.as_os_str(), "-wal".as_ref()].into_iter().collect::<std::ffi::OsString>()).exists();
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, has_log)?;
    connection.busy_timeout(PATIENCE)?;
    let header = "SELECT user_version, application_id, (SELECT count(*) FROM sqlite_schema)
                  FROM pragma_user_version, pragma_application_id";
    let found: (i64, i32, u64) = connection.query_row(header, [], |row| row.try_into())?;
    Ok(match found {
        (version, ..) if version > FORMAT.into() => Err(format!(
            "it has format version {version}, from a newer release; this one reads version {FORMAT}, and left it untouched"
        )),
        (_, APPLICATION_ID, _) | (0, 0, 0) => Ok(()),
        _ => Err("it is a database, but not a store of Residua's".into()),
    })
}

/// Gives the size of a page.
fn set_up(connection: &mut Connection, most_bytes: u64) -> rusqlite::Result<u64> {
    connection.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    let page_bytes = number(connection, "PRAGMA page_size")?;
    let log_bytes = (most_bytes / 4).clamp(64 << 10, 8 << 20);
    // With `NORMAL`, a commit is safe from the death of the process and waits for no disk.
    connection.execute_batch(&format!(
        "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;
         PRAGMA wal_autocheckpoint = {}; PRAGMA journal_size_limit = {log_bytes};",
        log_bytes / page_bytes
    ))?;
    // Writing here also spares the first request the start of the log, which does wait for the disk.
    let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
    transaction.execute_batch(SCHEMA)?;
    transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
    transaction.pragma_update(None, "user_version", FORMAT)?;
    transaction.commit()?;
    for statement in [GET, MARK_USED, INSERT_CONTENT, INSERT_RECORD, DELETE_CONTENT, DELETE_RECORD] {
        connection.prepare_cached(statement)?;
    }
    Ok(page_bytes)
}

fn number(connection: &Connection, query: &str) -> rusqlite::Result<u64> {
    connection.prepare_cached(query)?.query_row([], |row| row.get(0))
}

fn replace(connection: &Connection, record: &Record) -> rusqlite::Result<()> {
    let key = record.key();
    delete(connection, &key)?;
    let content = connection.prepare_cached(INSERT_CONTENT)?.insert([record.sealed()])?;
    connection.prepare_cached(INSERT_RECORD)?.execute((key, content)).map(drop)
}

/// Whether it was there.
fn delete(connection: &Connection, key: &str) -> rusqlite::Result<bool> {
    connection.prepare_cached(DELETE_CONTENT)?.execute([key])?;
    Ok(connection.prepare_cached(DELETE_RECORD)?.execute([key])? > 0)
}
