//! The store in a file.

use super::*;
use residua_engine::Store;
use residua_engine::proto::ErrorKind;
use rusqlite::Connection;
use std::path::{Path, PathBuf};

fn scratch() -> (tempfile::TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new/store.db");
    (folder, path)
}

fn try_open(path: &Path, change: impl FnOnce(&mut Config)) -> Result<Engine, Error> {
    let mut config = Config::default();
    config.store = Store::File(path.into());
    change(&mut config);
    Engine::new(config)
}

fn open(path: &Path) -> Engine {
    try_open(path, |_| ()).unwrap()
}

fn edit(path: &Path, sql: &str) {
    Connection::open(path).unwrap().execute_batch(sql).unwrap();
}

#[test]
fn a_handle_is_recorded_before_its_reply() {
    let (_folder, path) = scratch();
    let first = open(&path);
    let program = ask(&first, "define", json!({"source": ADD})).unwrap()["program"].take();
    let handle = specialize(&first, POWER, json!({"n": 3}));
    // The first engine is never shut down, as after a kill.
    let second = open(&path);
    assert_eq!(call(&second, &handle, json!([2])).unwrap(), 8);
    assert_eq!(ask(&second, "eval", json!({"program": program, "args": [1, 2]})).unwrap()["value"], 3);
    assert_eq!(specialize(&second, POWER, json!({"n": 3})), handle);
    assert_eq!(second.stats().compilations, 1);
    assert_eq!(std::os::unix::fs::MetadataExt::mode(&path.metadata().unwrap()) & 0o777, 0o600);
}

#[test]
fn handles_work_with_no_cache_at_all() {
    let (_folder, path) = scratch();
    let engine = try_open(&path, |config| config.cache_bytes = 0).unwrap();
    assert_eq!(call(&engine, &specialize(&engine, POWER, json!({"n": 3})), json!([2])).unwrap(), 8);
    assert_eq!(engine.stats().cache_bytes, 0);
}

/// The fixture's ids are not the hashes that any release computes, which is how old ids will look one day.
#[test]
fn a_store_of_format_1_is_read() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("store.db");
    std::fs::write(&path, include_bytes!("../fixtures/store-format-1.db")).unwrap();
    let (engine, id) = (open(&path), |digit: &str| json!(digit.repeat(40)));
    assert_eq!(call(&engine, &id("1"), json!([2])).unwrap(), 8);
    assert_eq!(call(&engine, &id("2"), json!([2])).unwrap(), 42);
    assert_eq!(
        ask(&engine, "eval", json!({"program": id("3"), "entry": "power", "args": [2, 5]})).unwrap()["value"],
        25
    );
    let prepared = ask(&engine, "specialize", json!({"program": id("4"), "static": {"n": 4}})).unwrap();
    assert_eq!(call(&engine, &prepared["handle"], json!([2])).unwrap(), 16);
    assert_eq!(engine.stats().store_errors, 0);
}

#[test]
fn the_store_is_bounded_and_keeps_what_the_cache_answers() {
    let (_folder, path) = scratch();
    let source = "let main (text : string) i = String.length text + i";
    let engine = try_open(&path, |config| config.store_bytes = 256 << 10).unwrap();
    let make = |n: usize| specialize(&engine, source, json!({"text": "x".repeat(5000 + n)}));
    let (used, unused, asked_again) = (make(0), make(1), make(2));
    for n in 3..199 {
        call(&engine, &used, json!([0])).unwrap();
        make(n);
    }
    let last = make(199);
    assert_eq!(make(2), asked_again);
    drop(engine);
    assert!(path.metadata().unwrap().len() <= 256 << 10);
    let engine = open(&path);
    for (handle, length) in [(used, 5000), (last, 5199), (asked_again, 5002)] {
        assert_eq!(call(&engine, &handle, json!([0])).unwrap(), length);
    }
    assert_eq!(call(&engine, &unused, json!([0])).unwrap_err().kind(), ErrorKind::UnknownHandle);
}

#[test]
fn a_damaged_record_is_reported_and_can_be_made_again() {
    for damage in [
        "UPDATE contents SET sealed = replace(sealed, '\"n\":3', '\"n\":4')",
        "UPDATE contents SET sealed = replace(sealed, 'x * main', 'x + main')",
        "UPDATE contents SET sealed = 7",
        "UPDATE records SET content = (SELECT max(content) FROM records WHERE key LIKE 'handle:%') WHERE key LIKE 'handle:%'",
    ] {
        let (_folder, path) = scratch();
        let engine = open(&path);
        let (handle, _) =
            (specialize(&engine, POWER, json!({"n": 3})), specialize(&engine, POWER, json!({"n": 5})));
        drop(engine);
        edit(&path, damage);
        let engine = open(&path);
        let error = call(&engine, &handle, json!([2])).unwrap_err();
        assert!(error.kind() == ErrorKind::UnknownHandle && error.message.contains("damaged"), "{error}");
        assert_eq!(engine.stats().store_errors, 1);
        assert_eq!(specialize(&engine, POWER, json!({"n": 3})), handle);
        assert_eq!(call(&open(&path), &handle, json!([2])).unwrap(), 8);
    }
}

#[test]
fn a_failed_write_is_a_warning_and_is_made_good_later() {
    let (_folder, path) = scratch();
    let (engine, params) = (open(&path), json!({"source": POWER, "static": {"n": 3}}));
    edit(
        &path,
        "CREATE TRIGGER no_room BEFORE INSERT ON contents BEGIN SELECT raise(FAIL, 'disk is full'); END",
    );
    let reply = ask(&engine, "specialize", params.clone()).unwrap();
    assert!(reply["warnings"][0].as_str().unwrap().contains("could not be written: disk is full"));
    assert_eq!(call(&engine, &reply["handle"], json!([2])).unwrap(), 8);
    edit(&path, "DROP TRIGGER no_room");
    assert_eq!(ask(&engine, "specialize", params).unwrap()["warnings"], json!([]));
    assert_eq!(call(&open(&path), &reply["handle"], json!([2])).unwrap(), 8);
}

#[test]
fn a_file_that_is_not_ours_to_write_is_refused_untouched() {
    let (_folder, path) = scratch();
    let files = || {
        let paths = path.parent().unwrap().read_dir().unwrap().map(|entry| entry.unwrap().path());
        let lasting = paths.filter(|path| !path.to_string_lossy().ends_with("-shm"));
        lasting
            .map(|path| (path.clone(), std::fs::read(path).unwrap()))
            .collect::<std::collections::BTreeMap<_, _>>()
    };
    let refused = |why: &str| {
        let before = files();
        let error = try_open(&path, |_| ()).unwrap_err();
        assert!(error.message.contains(why), "{error}");
        assert!(files() == before);
    };
    specialize(&open(&path), ADD, json!({}));
    edit(&path, "PRAGMA user_version = 2");
    refused("format version 2, from a newer release");

    // A newer release that was killed leaves its version in the log.
    edit(&path, "PRAGMA user_version = 1");
    let killed = Connection::open(&path).unwrap();
    killed.set_db_config(rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true).unwrap();
    killed.execute_batch("PRAGMA user_version = 3").unwrap();
    drop(killed);
    refused("format version 3");

    edit(&path, "PRAGMA user_version = 0; PRAGMA application_id = 0");
    refused("not a store of Residua's");
    std::fs::write(&path, "some notes that are not a database at all").unwrap();
    refused("not a database");
}
