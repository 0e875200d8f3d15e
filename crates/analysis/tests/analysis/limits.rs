//! Large programs are analysed, or refused, on a small stack and in bounded time.

use crate::{load, report};
use residua_analysis::Stopped;

fn on_small_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(256 << 10).spawn(test).unwrap().join().unwrap();
}

fn repeat(count: usize, each: impl Fn(usize) -> String) -> String {
    (0..count).map(each).collect()
}

#[test]
fn long_and_deep_programs_are_analysed() {
    on_small_stack(|| {
        let main = |body: String| report(&format!("let main s d = {body}"), &["s"]).unwrap().returns;
        assert_eq!(main(format!("s{}, d + 1", " + s".repeat(3000))), "int^S * int^D");
        assert_eq!(main(format!("[{}d + s]", "1; ".repeat(20_000))), "int^D list^S");
        assert_eq!(
            main(format!("let r = ref s in {} r := 0; !r", "if d = 0 then incr r else ".repeat(5000))),
            "dynamic"
        );
        let loops =
            "let rec f n = if n > 0 then (".repeat(40) + "ignore (d + 1)" + &"; f (n - 1)) in f s".repeat(40);
        assert_eq!(main(format!("({loops}); s + 1")), "static");
        let group = repeat(500, |n| format!("f{n} x = f{} (x + 1) and ", n + 1));
        assert_eq!(main(format!("let rec {group} f500 x = x in f0 (d + s)")), "dynamic");
    });
}

#[test]
fn a_type_with_too_many_parts_has_one_binding_time() {
    let types = repeat(60, |n| format!("type t{} = A{n} of t{n} * t{n} * int | B{n}\n", n + 1));
    let source = format!(
        "type t0 = int {types} let main (s : t60) d = match s with A59 (_, _, n) -> n, d + 1 | _ -> 0, 0"
    );
    assert_eq!(report(&source, &["s"]).unwrap().returns, "int^S * int^D");
}

#[test]
fn too_many_constraints_are_refused() {
    let wide = format!("({})", vec!["d"; 300].join(", "));
    let source = format!("let main (d : int) = let v = {wide} in {} 0", "ignore (Some v);".repeat(6000));
    let program = load(&source).1;
    let stopped = |interrupted: bool| residua_analysis::analyze(&program, &[false], &|| interrupted).err();
    assert_eq!((stopped(false), stopped(true)), (Some(Stopped::TooLarge), Some(Stopped::Interrupted)));
}

#[test]
fn a_dynamic_language_with_tables_and_closures_fits() {
    let source = include_str!("../../../typing/tests/programs/script.ml");
    assert_eq!(report(source, &[]).unwrap().returns, "dynamic");
    assert_ne!(report(source, &["n"]).unwrap().returns, "dynamic");
}
