//! `run`, `explain` and `normalize`, and how values are given.

use crate::shell::Shell;
use crate::support::*;

#[test]
fn any_split_of_the_inputs_prints_the_result_as_json() {
    let shell = Shell::new().with("both.json", r#"{"n": 3, "x": 2}"#).with("three.json", "3\n");
    for script in [
        "residua run power.ml --static n=3 --arg x=2",
        "residua run power.ml -a n=3 -a x=2",
        "residua eval power.ml --static n=3 --arg x=2",
        "residua run power.ml --static @both.json",
        r#"residua run power.ml --arg '{"x": 2}' --arg n=@three.json"#,
        "echo 2 | residua run power.ml --static n=3 --arg x=-",
        "residua run - --static n=3 --arg x=2 < power.ml",
    ] {
        assert_eq!(shell.output(script), "8");
    }
    assert_eq!(shell.output("residua run power.ml --static n=3 --arg x=-2"), "-8");
}

#[test]
fn a_json_term_is_a_program_too() {
    let shell = Shell::new().with("double.json", r#"{"lam": {"prim": ["*", {"var": 0}, {"int": 2}]}}"#);
    assert_eq!(shell.output("residua run double.json --arg 0=21"), "42");
}

#[test]
fn a_bare_word_or_a_file_is_a_string_where_one_is_expected() {
    let shell = Shell::new().with("echo.ml", "let main (s : string) = s").with("text", "[1]\n");
    shell.write("binary", b"\xFF\x00");
    for (value, expected) in [
        ("hello", json!("hello")),
        ("a=b", json!("a=b")),
        ("", json!("")),
        ("12", json!("12")),
        ("null", json!("null")),
        ("'[+-]'", json!("[+-]")),
        ("'[]'", json!("[]")),
        (r#"'"a\n"'"#, json!("a\n")),
        (r#"'{"hex": "6869"}'"#, json!("hi")),
        ("@text", json!("[1]\n")),
        ("@binary", json!({ "base64": "/wA=" })),
    ] {
        for flag in ["--static", "--arg"] {
            assert_eq!(
                shell.json(&format!("residua run echo.ml {flag} s={value}")),
                expected,
                "{flag} {value}"
            );
        }
    }
    shell.write("suit.ml", "type suit = Hearts | Spades\nlet main suit x = if suit = Spades then x else 0.");
    assert_eq!(shell.output("residua run suit.ml --arg suit=Spades --arg x=inf"), "\"inf\"");
}

#[test]
fn errors_go_to_stderr_and_name_their_cause() {
    let shell = Shell::new().with("typo.ml", "let main count =\n  cuont + 1").with("broken.json", "[1,\n2");
    shell.write("sum.ml", "let main xs = 100 / List.fold_left (+) 0 xs");
    shell.write("spin.ml", SPIN);
    for (arguments, words) in [
        ("typo.ml", &["typo.ml:2:3", "cuont + 1", "count"][..]),
        ("missing.ml", &["missing.ml", "No such file"]),
        ("power.ml --entry mian", &["mian", "main"]),
        ("power.ml --static n=3", &["--arg x=VALUE"]),
        ("power.ml --static n=3 x=2", &["x=2", "--arg"]),
        ("power.ml --static n=3 --arg n=3", &["`n`", "both"]),
        ("power.ml --static m=3", &["`m`", "`n`"]),
        ("power.ml --static n=three", &["static.n", "int", "three"]),
        ("power.ml --static 3", &["NAME=VALUE"]),
        ("power.ml --static n=3 --static n=4", &["twice"]),
        ("power.ml --static n=- --arg x=-", &["only one"]),
        ("power.ml --option step=1", &["step", "steps"]),
        ("sum.ml --arg 'xs=[1,'", &["not JSON"]),
        ("sum.ml --arg 'xs=[1;2]'", &["commas"]),
        ("sum.ml --arg 'xs=[1, ]'", &["last comma"]),
        ("sum.ml --arg 'xs=[1,\n-Infinity]'", &["\"-inf\""]),
        ("sum.ml --arg xs=@broken.json", &["broken.json", "line 2"]),
        ("sum.ml --arg 'xs=[1,true]'", &["xs[1]", "int"]),
        ("sum.ml --arg 'xs=[]'", &["Division_by_zero"]),
        ("spin.ml --arg n=-1 --max-time-ms 20", &["20 ms", "--max-time-ms"]),
    ] {
        assert_eq!(shell.fails(&format!("residua run {arguments}"), words), "");
    }
}

#[test]
fn the_residual_that_is_shown_can_be_run() {
    let shell = Shell::new();
    shell.output("residua run power.ml --static n=3 --show ocaml > cube.ml");
    assert!(!shell.output("cat cube.ml").contains("if"));
    assert_eq!(shell.output("residua run cube.ml --arg x=5"), "125");
    let both = shell.output("residua run power.ml --static n=3 --arg x=5 --show ocaml");
    assert_eq!(both, shell.output("cat cube.ml; echo 125"));
    for (view, word) in [("ir", "mul"), ("clif", "imul"), ("asm", "mul"), ("c", "int64_t")] {
        assert!(
            shell.output(&format!("residua run power.ml --static n=3 --show {view}")).contains(word),
            "{view}"
        );
    }
}

#[test]
fn explain_shows_decisions_against_the_source() {
    let shell = Shell::new();
    let unfolded = shell.output("residua explain power.ml --static n=3");
    assert!(unfolded.contains("main (n - 1) x") && unfolded.contains("unfolded"), "{unfolded}");
    let left = shell.output("residua explain power.ml --static x=3");
    assert!(left.contains("function") || left.contains("loop"), "{left}");
}

#[test]
fn a_budget_that_runs_out_is_a_warning() {
    let outcome = Shell::new().run("residua run power.ml --static n=500 --arg x=1 --option unroll_ops=10");
    assert_eq!((outcome.code, &*outcome.stdout), (Some(0), "1"));
    assert!(outcome.stderr.starts_with("warning: "), "{}", outcome.stderr);
}

#[test]
fn explain_with_static_names_needs_no_values() {
    let shell = Shell::new();
    let [by_n, by_x] =
        ["n", "x"].map(|name| shell.output(&format!("residua explain power.ml --static-names {name}")));
    assert!(by_n.contains("main : ") && by_n != by_x, "{by_n}");
    shell.write("hint.ml", "let main n x = ((n + x) [@static])");
    shell.fails("residua explain hint.ml --static-names n", &["hint.ml:1:", "`x`"]);
}

#[test]
fn normalize_prints_the_normal_form() {
    let shell = Shell::new().with("skk.ml", "let s f g x = f x (g x)\nlet k x _ = x\nlet main x = s k k x");
    shell.write("call.ml", "let main f x = (fun _ -> x) (f x)");
    assert_eq!(shell.json("residua normalize skk.ml --json")["term"], json!({ "lam": { "var": 0 } }));
    assert!(shell.output("residua normalize call.ml").contains(" in"));
    assert!(!shell.output("residua normalize call.ml --pure").contains(" in"));
}
