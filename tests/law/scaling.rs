//! Specializing is linear in the guest. These tests count steps, which do not depend on the machine.

use crate::law::with;
use crate::pipeline::{self, Native};
use crate::root;
use residua_specialize::{Budgets, DecisionKind};
use serde_json::{Value, json};

/// The steps for one guest, which must run out of no budget and give the interpreter's answer.
fn steps(file: &str, statics: Value, arguments: &Value) -> u64 {
    steps_of(&std::fs::read_to_string(root().join("examples").join(file)).unwrap(), statics, arguments)
}

fn steps_of(source: &str, statics: Value, arguments: &Value) -> u64 {
    let program = pipeline::load(source, "main").unwrap();
    let (statics, arguments) =
        (serde_json::from_value(statics).unwrap(), serde_json::from_value(arguments.clone()).unwrap());
    let residual = pipeline::residual(&program, &statics, Budgets::default()).unwrap();
    let warning = residual.decisions.iter().find(|decision| decision.kind == DecisionKind::Budget);
    assert_eq!(warning, None);
    let native = Native::compile(&program, &pipeline::optimize(residual.module).unwrap()).unwrap();
    let expected = pipeline::evaluate(&program, &with(&statics, &arguments), 100_000).unwrap();
    assert_eq!(native.call(&arguments, false).unwrap(), expected);
    residual.steps
}

fn is_linear(file: &str, guest: fn(usize) -> Value, arguments: Value) {
    let [small, large] = [30, 300].map(|size| steps(file, guest(size), &arguments));
    assert!(large <= 15 * small, "{small} steps, then {large} for ten times the guest");
}

/// Each loop's variable is in the store at every level, so twice the depth is four times the work.
fn nests_well(file: &str, guest: fn(usize) -> Value, arguments: Value) {
    let [shallow, deep] = [6, 12].map(|depth| steps(file, guest(depth), &arguments));
    assert!(deep <= 6 * shallow, "{shallow} steps, then {deep} for twice the depth");
}

fn imp(locals: Vec<String>, body: Vec<Value>) -> Value {
    json!({"program": {"input": "n", "locals": locals, "body": {"Block": body}, "output": {"Var": "s"}}})
}

fn imp_add(name: &str, amount: usize) -> Value {
    json!({"Assign": [name, {"Bin": ["Add", {"Var": name}, {"Int": amount}]}]})
}

fn imp_below_n(name: &str) -> Value {
    json!({"Bin": ["Less", {"Var": name}, {"Var": "n"}]})
}

#[test]
fn branches_in_a_tree_walker() {
    let guest = |size| {
        let branch = |index| json!({"If": [imp_below_n("s"), imp_add("s", index), imp_add("n", 1)]});
        imp(vec!["s".into()], (0..size).map(branch).collect())
    };
    is_linear("workloads/imp.ml", guest, json!({"n": 50}));
}

#[test]
fn nested_loops_in_a_tree_walker() {
    let guest = |depth| {
        let counters: Vec<_> = (0..depth).map(|level| format!("i{level}")).collect();
        let body = counters.iter().fold(vec![imp_add("s", 1)], |mut body, i| {
            body.push(imp_add(i, 1));
            vec![json!({"Assign": [i, {"Int": 0}]}), json!({"While": [imp_below_n(i), {"Block": body}]})]
        });
        imp([counters, vec!["s".into()]].concat(), body)
    };
    nests_well("workloads/imp.ml", guest, json!({"n": 2}));
}

#[test]
fn branches_in_a_stack_machine() {
    let guest = |size: usize| {
        let branch = |index: usize| {
            let skip = json!({"JumpIfZero": 8 * index + 8});
            json!([{"Push": index}, {"Load": 0}, "Less", skip, {"Load": 1}, {"Load": 0}, "Add", {"Store": 1}])
        };
        let code = (0..size).flat_map(|index| branch(index).as_array().unwrap().clone());
        json!({"code": code.chain([json!({"Load": 1}), json!("Halt")]).collect::<Vec<_>>()})
    };
    is_linear("workloads/stackvm.ml", guest, json!({"input": 20}));
}

/// Until each loop has been round once, the code after it looks static.
#[test]
fn loops_that_hand_on_a_value() {
    let guest = |size| json!({"code": format!(",{}.", "[->+<]>".repeat(size))});
    is_linear("workloads/brainfuck.ml", guest, json!({"input": "a"}));
}

#[test]
fn recursive_continuations() {
    let guest = |size| {
        let field = json!({"Cat": [{"Star": {"Range": ["a", "z"]}}, {"Text": ","}]});
        json!({"regex": {"Cat": vec![field; size]}})
    };
    is_linear("workloads/regex.ml", guest, json!({"text": format!("ab{}", ",".repeat(301))}));
}

/// Each returns by raising, so no test is open when it calls itself.
#[test]
fn recursive_functions_in_a_script() {
    let guest = |size: usize| {
        let call = |index: usize, by: i64| json!({"Invoke": [format!("f{index}"), [{"Op": ["+", {"Name": "n"}, {"Num": by}]}]]});
        let function =
            |name: String, body: Value| json!({"name": name, "params": ["n"], "locals": [], "body": body});
        let link = |index| {
            let last = json!({"When": [{"Op": ["<", {"Name": "n"}, {"Num": 1}]}, [{"Return": call(index + 1, 2)}], []]});
            function(
                format!("f{index}"),
                json!([last, {"Return": {"Op": ["+", {"Num": 1}, call(index, -1)]}}]),
            )
        };
        let ends = [
            function(format!("f{size}"), json!([{"Return": {"Name": "n"}}])),
            function("main".into(), json!([{"Return": call(0, 0)}])),
        ];
        json!({"program": (0..size).map(link).chain(ends).collect::<Vec<_>>()})
    };
    // The interpreter searches its list of functions at each call, which is quadratic work of its own.
    nests_well("interpreters/script.ml", guest, json!({"input": 3}));
}

/// Each branch may wrap the value, so it is a choice among choices, which shares its parts.
#[test]
fn values_that_each_branch_may_wrap() {
    for (start, wrapped, result) in [
        ("fun y -> y", "fun y -> v y + 1", "v x"),
        ("Leaf", "Node (v, x)", "depth v"),
        ("[]", "x :: v", "List.length v"),
    ] {
        let [small, large] = [30, 300].map(|size| {
            let branches =
                (0..size).map(|index| format!("let v = if x > {index} then ({wrapped}) else v in\n"));
            let source = format!(
                "type t = Leaf | Node of t * int\n\
                 let rec depth = function Leaf -> 0 | Node (t, _) -> 1 + depth t\n\
                 let main x = let v = {start} in {} {result}",
                branches.collect::<String>()
            );
            steps_of(&source, json!({}), &json!({"x": 17}))
        });
        assert!(large <= 15 * small, "{wrapped}: {small} steps, then {large}");
    }
}
