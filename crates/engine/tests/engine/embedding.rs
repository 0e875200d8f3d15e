//! Typed functions and built terms.

use super::*;
use residua_engine::proto::{ErrorKind, Limit};
use residua_engine::term::*;
use residua_engine::{Arguments, Function, Returned};

fn typed<A: Arguments, R: Returned>(source: &str) -> Result<Function<A, R>, Error> {
    Engine::default().source(source)?.specialize(&())?.typed()
}

fn run<T: Type>(term: Expr<T>, args: Value) -> Value {
    Engine::default().term(&term).unwrap().specialize(&()).unwrap().call(&args).unwrap()
}

#[test]
fn scalars_pass_both_ways() {
    let source = "let main n x b c () = if b then (n + 1, x *. 2., Char.uppercase_ascii c) else (0, 0., c)";
    let function = typed::<(i64, f64, bool, u8, ()), (i64, f64, u8)>(source).unwrap();
    assert_eq!(function.call(i64::MAX, 1.5, true, b'a', ()).unwrap(), (i64::MIN, 3.0, b'A'));
    let constant = Engine::default().source(ADD).unwrap().specialize(&json!({"a": 1, "b": 2})).unwrap();
    assert_eq!(constant.typed::<(), i64>().unwrap().call().unwrap(), 3);
}

#[test]
fn sequences_and_options_pass_both_ways() {
    let source = "let main (words : string list) (rows : float array array) (cut : int option) =
        (List.map String.uppercase_ascii words, Array.map Array.to_list rows, Option.map string_of_int cut)";
    type Results = (Vec<String>, Vec<Vec<f64>>, Option<Vec<u8>>);
    let function = typed::<(&[&str], &[&[f64]], Option<i64>), Results>(source).unwrap();
    let word = String::from("ab");
    let results = function.call(&[&word, ""], &[&[1.0, 2.0], &[]], Some(7)).unwrap();
    assert_eq!(
        results,
        (vec!["AB".into(), String::new()], vec![vec![1.0, 2.0], vec![]], Some(b"7".to_vec()))
    );
    assert_eq!(function.call(&[], &[], None).unwrap(), (vec![], vec![], None));
}

#[test]
fn a_slice_is_borrowed_unless_the_program_writes_it() {
    // It could not be copied into so small a heap.
    let (engine, large) = (engine_with(|config| config.limits.heap_bytes = 2 << 20), vec![3; 1 << 20]);
    let compile =
        |source| engine.source(source).unwrap().specialize(&()).unwrap().typed::<(&[i64],), i64>().unwrap();
    assert_eq!(compile("let main a = Array.fold_left (+) 0 a").call(&large).unwrap(), 3 << 20);
    let writing = compile("let main a = a.(a.(0)) <- 9; a.(3)");
    assert_eq!(writing.call(&large).unwrap_err().data.limit, Some(Limit::Memory));
    assert_eq!((writing.call(&large[..4]).unwrap(), large[3]), (9, 3));
}

#[test]
fn a_signature_is_checked_once() {
    let error = typed::<(i64, f64), i64>(ADD).unwrap_err();
    assert_eq!(error.message, "the function is (a : int, b : int) -> int, which is not (i64, f64) -> i64");
    assert_eq!(typed::<(i64,), i64>(ADD).unwrap_err().kind(), ErrorKind::Type);
    assert_eq!(typed::<(i64, i64), bool>(ADD).unwrap_err().kind(), ErrorKind::Type);
}

#[test]
fn a_result_that_shares_its_parts_is_bounded() {
    let function = typed::<(i64,), Vec<Vec<i64>>>("let main n = Array.make n (Array.make n 0)").unwrap();
    assert_eq!(function.call(100_000).unwrap_err().data.limit, Some(Limit::ReplySize));
}

#[test]
fn threads_and_engines_do_not_share_a_heap() {
    let functions = [(); 6].map(|()| {
        let engine =
            engine_with(|config| (config.limits.heap_bytes, config.limits.stack_bytes) = (1 << 20, 1 << 20));
        let program = engine.source("let main n = List.init n (fun i -> i)").unwrap();
        program.specialize(&()).unwrap().typed::<(i64,), Vec<i64>>().unwrap()
    });
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                for (n, function) in (0..30).zip(functions.iter().cycle()) {
                    assert_eq!(function.call(n).unwrap(), Vec::from_iter(0..n));
                }
            });
        }
    });
}

#[test]
fn built_terms_mean_what_they_say() {
    let power = fix(|power: Var<Fun<i64, Fun<i64, i64>>>, n| {
        lam(|x: Var<i64>| if_(eq(n, 0), 1, x * app(app(power, n - 1), x)))
    });
    assert_eq!(run(power, json!([5, 2])), 32);
    let bits =
        lam2(|a: Var<i64>, b: Var<i64>| list([a / b, a % b, a & b, a | b, a ^ b, a << b, -a >> 1, 1 - a]));
    assert_eq!(run(bits, json!([7, 2])), json!([3, 1, 2, 7, 5, 28, -4, -6]));
    let tests = lam(|x: Var<f64>| {
        list([
            lt(-x, x),
            ge(x / 0.0, f64::INFINITY),
            ne(f64::NAN, x),
            and(!gt(x, 1.0), or(false, le("a", "b"))),
        ])
    });
    assert_eq!(run(tests, json!([1])), json!([true, true, true, true]));
    let sum =
        fix(|sum: Var<Fun<List<i64>, i64>>, all| match_list(all, 0, |head, tail| head + app(sum, tail)));
    let lists = lam(|all: Var<List<i64>>| {
        pair(app(sum, cons(10, all)), app(prelude::<Fun<List<i64>, List<i64>>>("List.rev"), all))
    });
    assert_eq!(run(lists, json!([[1, 2]])), json!([13, [2, 1]]));
    let options = lam(|o: Var<Option<(i64, f64)>>| {
        match_option(o, none(), |p| some(int_of_float(float_of_int(fst(p)) * snd(p))))
    });
    assert_eq!(run(options, json!([[3, 1.5]])), 4);
    let arrays = lam(|i: Var<i64>| {
        let_(array([b'a', 200]), |a| {
            seq(set(a, i, dynamic(b'z')), if_(eq(length(a), 2), get(a, 1), failwith("no")))
        })
    });
    assert_eq!((run(arrays.clone(), json!([0])), run(arrays, json!([1]))), (json!(200), json!("z")));
}

#[test]
fn a_long_term_is_built_and_an_escaped_variable_is_refused() {
    assert_eq!(run(lam(|x: Var<i64>| (0..3000).fold(0.expr(), |sum, _| sum + x)), json!([2])), 6000);
    let mut escaped = None;
    lam(|x: Var<i64>| *escaped.insert(x));
    assert!(lam(|_: Var<i64>| escaped.unwrap()).to_json().is_err());
}
