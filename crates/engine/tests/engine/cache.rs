//! The cache: one compilation for a key, and a bound on its bytes.

use super::*;
use residua_engine::proto::ErrorKind;

#[test]
fn concurrent_requests_for_one_key_compile_once() {
    let (engine, barrier) = (Engine::default(), std::sync::Barrier::new(8));
    let request = || {
        barrier.wait();
        ask(&engine, "specialize", json!({"source": POWER, "static": {"n": 1000}})).unwrap()["cached"]
            == false
    };
    let compiled =
        std::thread::scope(|scope| [(); 8].map(|()| scope.spawn(request)).map(|it| it.join().unwrap()));
    assert_eq!(compiled.into_iter().filter(|&compiled| compiled).count(), 1);
    assert_eq!((engine.stats().compilations, engine.stats().cache_hits), (1, 7));
}

#[test]
fn the_least_recently_used_go_first() {
    let engine = engine_with(|config| config.cache_bytes = 256 << 10);
    let (used, unused) =
        (specialize(&engine, ADD, json!({"a": -1})), specialize(&engine, ADD, json!({"a": -2})));
    let held =
        engine.source(ADD).unwrap().specialize(&json!({"a": -3})).unwrap().typed::<(i64,), i64>().unwrap();
    for a in 0..200 {
        specialize(&engine, ADD, json!({"a": a}));
        assert_eq!(call(&engine, &used, json!([1])).unwrap(), 0);
        assert!(engine.stats().cache_bytes <= 256 << 10);
    }
    assert_eq!(engine.stats().compilations, 203);
    assert_eq!(call(&engine, &unused, json!([1])).unwrap_err().kind(), ErrorKind::UnknownHandle);
    assert_eq!(held.call(1).unwrap(), -2, "evicted code lasts while it is held");
}

#[test]
fn data_and_programs_count_and_shared_text_counts_once() {
    let engine = Engine::default();
    let source = format!("(* {} *) let main (table : int array) i = table.(i)", "x".repeat(1 << 20));
    specialize(&engine, &source, json!({"table": [0]}));
    let one = engine.stats().cache_bytes;
    assert!(one > 1 << 20);
    specialize(&engine, &source, json!({"table": Vec::from_iter((0..20_000_i64).map(|n| n << 40))}));
    assert!((20_000 * 8..1 << 20).contains(&(engine.stats().cache_bytes - one)));
}

#[test]
fn what_is_larger_than_the_cache_evicts_nothing() {
    let engine = engine_with(|config| config.cache_bytes = 128 << 10);
    let small = specialize(&engine, ADD, json!({}));
    let params =
        json!({"source": "let main (text : string) i = text.[i]", "static": {"text": "xy".repeat(100_000)}});
    assert!(
        ask(&engine, "specialize", params).unwrap()["warnings"][0]
            .as_str()
            .unwrap()
            .contains("larger than the whole cache")
    );
    assert_eq!(call(&engine, &small, json!([1, 2])).unwrap(), 3);
}

#[test]
fn a_released_handle_is_compiled_again() {
    let engine = Engine::default();
    let handle = specialize(&engine, POWER, json!({"n": 3}));
    let before = engine.stats().cache_bytes;
    for released in [true, false] {
        assert_eq!(ask(&engine, "release", json!({"handle": handle})).unwrap()["released"], released);
    }
    let stats = engine.stats();
    assert!((stats.cached_functions, stats.code_bytes) == (0, 0) && stats.cache_bytes < before);
    assert_eq!(call(&engine, &handle, json!([2])).unwrap(), 8);
    // The reply is kept too, and its timings may have more digits or fewer.
    assert!(engine.stats().compilations == 2 && engine.stats().cache_bytes.abs_diff(before) < 100);
}
