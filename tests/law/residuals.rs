//! What small programs specialize to, and the reasons given.

use crate::pipeline;
use insta::assert_snapshot;
use residua_specialize::{Budgets, Residual};
use serde_json::{Value, json};

fn specialize(source: &str, statics: Value) -> Result<Residual, pipeline::Failure> {
    let statics = serde_json::from_value(statics).unwrap();
    pipeline::residual(&pipeline::load(source, "main")?, &statics, Budgets::default())
}

/// The residual, then each decision with the start of the source it points at.
fn check(source: &str, statics: Value) -> String {
    let Residual { module, decisions, .. } = specialize(source, statics).unwrap();
    let mut text = residua_ir::print::ocaml(&pipeline::optimize(module).unwrap());
    for decision in decisions {
        let place = decision.span.map_or("", |span| &source[span.start as usize..span.end as usize]);
        let place = place.lines().next().unwrap_or("");
        text += &format!("\n{:?} at {place:.24}: {}", decision.kind, decision.message);
    }
    text
}

fn power(hint: &str) -> String {
    format!("let rec power n x = if n = 0 then 1 else x * power (n - 1) x {hint}\nlet main n x = power n x")
}

#[test]
fn static_recursion_unfolds() {
    assert_snapshot!(check(&power(""), json!({"n": 3})));
}

#[test]
fn dynamic_recursion_becomes_a_function() {
    assert_snapshot!(check(&power(""), json!({"x": 3})));
}

#[test]
fn a_long_static_loop_is_rolled_back_whole() {
    let source = "let main n x = let h = ref x in for i = 1 to n do h := (!h * !h) lxor i done; !h";
    assert_snapshot!(check(source, json!({"n": 100_000})));
}

#[test]
fn residual_makes_a_function_for_each_static_argument() {
    assert_snapshot!(check(&power("[@@residual]"), json!({"n": 3})));
}

#[test]
fn unfold_keeps_a_counter_static_under_a_dynamic_test() {
    let source = |hint| {
        format!(
            "let rec halvings i x = if i = 3 || x land 1 = 1 then i else halvings (i + 1) (x / 2) {hint}\n\
             let main x = halvings 0 x"
        )
    };
    assert_snapshot!(check(&source("[@@unfold]"), json!({})));
}

#[test]
fn dynamic_forgets_a_value() {
    let source = power("").replace("= power n x", "= power (n [@dynamic]) x");
    assert_snapshot!(check(&source, json!({"n": 3})));
}

#[test]
fn static_keeps_branches_apart() {
    let source = "let main x y = let d = if y > 0 then 4 else 10 in x / (d [@static])";
    assert_snapshot!(check(source, json!({})));
}

#[test]
fn static_fails_on_a_dynamic_input() {
    let failure = specialize("let main x y = x / ((y + 1) [@static])", json!({"x": 1})).unwrap_err();
    assert!(failure.detail.contains("it depends on `y`, which is dynamic"), "{failure}");
}

#[test]
fn a_stack_machine_leaves_one_loop() {
    let code = json!([
        {"Load": 0}, {"JumpIfZero": 11},
        {"Load": 1}, {"Load": 0}, "Add", {"Store": 1},
        {"Load": 0}, {"Push": 1}, "Sub", {"Store": 0}, {"Jump": 0},
        {"Load": 1}, "Halt"
    ]);
    assert_snapshot!(check(include_str!("../../examples/workloads/stackvm.ml"), json!({"code": code})));
}

#[test]
fn continuations_leave_a_counting_loop() {
    let term = json!({"Plus": [{"Lit": 10}, {"To": [{"Lit": 4}, "Input"]}]});
    assert_snapshot!(check(include_str!("../../examples/workloads/icon.ml"), json!({"term": term})));
}

#[test]
fn a_growing_argument_is_left_to_run_time() {
    let source =
        "let rec down n seen = if n <= 0 then seen else down (n - 1) (n :: seen)\nlet main n = down n []";
    assert_snapshot!(check(source, json!({})));
}

#[test]
fn a_handler_keeps_the_arms_of_exceptions_that_are_built() {
    let source = "exception Near of int\nexception Far of int\n\
        let rec walk n =\n\
          try if n = 0 then raise (Near 1) else if n = 7 then raise (Far n) else 2 * walk (n - 1)\n\
          with Near v -> v\n\
        let main n = try walk n with Far v -> -v";
    assert_snapshot!(check(source, json!({})));
}
