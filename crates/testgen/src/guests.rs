//! Random guest programs for the interpreters in `examples/workloads`.

use crate::{Case, Random};
use serde_json::{Value, json};

/// An interpreter, and how to draw the two parameters of its `main`: a guest program and its input.
#[derive(Clone, Copy)]
pub struct Guest {
    pub name: &'static str,
    source: &'static str,
    params: [(&'static str, Draw); 2],
}

type Draw = fn(&mut Random) -> Value;

macro_rules! guest {
    ($name:literal, $program:literal: $draw_program:expr, $input:literal: $draw_input:expr) => {
        Guest {
            name: $name,
            source: include_str!(concat!("../workloads/", $name, ".ml")),
            params: [($program, $draw_program), ($input, $draw_input)],
        }
    };
}

pub const GUESTS: [Guest; 8] = [
    guest!("imp", "program": imp, "n": number),
    guest!("stackvm", "code": stackvm, "input": number),
    guest!("bpf", "filter": bpf, "packet": packet),
    guest!("icon", "term": |random| icon(random, 4), "input": number),
    guest!("regex", "regex": |random| regex(random, 4), "text": word),
    guest!("brainfuck", "code": |random| brainfuck(random, 3).into(), "input": word),
    guest!("lambda", "term": |random| lambda(random, &mut Vec::new(), 1, 4), "n": number),
    guest!("grammar", "grammar": |random| grammar(random, 4), "text": word),
];

impl Guest {
    /// Nearly always, the guest is static and its input dynamic.
    pub fn case(&self, random: &mut Random) -> Case {
        let chances = [(self.params[0].0, 96), (self.params[1].0, 6)];
        Case::split(random, self.source.into(), &chances, |random, at| self.params[at].1(random))
    }
}

fn number(random: &mut Random) -> Value {
    random.between(-2, 9).into()
}

fn word(random: &mut Random) -> Value {
    String::from_iter(random.several(0, 6, |random| random.pick(&['a', 'a', 'b', 'b', 'c']))).into()
}

const VARIABLES: [&str; 8] = ["n", "x", "y", "z", "i0", "i1", "i2", "i3"];

fn imp(random: &mut Random) -> Value {
    let body = random.several(1, 4, |random| statement(random, 3));
    let output = json!({"Bin": ["Add", {"Var": "x"}, {"Bin": ["Mul", {"Var": "y"}, expression(random, 1)]}]});
    json!({"input": "n", "locals": VARIABLES[1..], "body": {"Block": body}, "output": output})
}

fn expression(random: &mut Random, depth: usize) -> Value {
    match random.below(if depth == 0 { 3 } else { 6 }) {
        0 => json!({"Int": number(random)}),
        1 => json!({"Var": random.pick(&VARIABLES[..3])}),
        2 => json!({"Var": random.pick(&VARIABLES)}),
        _ => {
            let operators =
                ["Add", "Add", "Add", "Sub", "Sub", "Mul", "Mul", "Less", "Less", "Equal", "Div", "Rem"];
            json!({"Bin": [random.pick(&operators), expression(random, depth - 1), expression(random, depth - 1)]})
        }
    }
}

fn statement(random: &mut Random, depth: usize) -> Value {
    match random.below(if depth == 0 { 1 } else { 6 }) {
        0 | 1 => json!({"Assign": [random.pick(&VARIABLES[..4]), expression(random, 2)]}),
        2 => json!({"Block": random.several(0, 3, |random| statement(random, depth - 1))}),
        3 => {
            json!({"If": [expression(random, 2), statement(random, depth - 1), statement(random, depth - 1)]})
        }
        _ => {
            // Each depth has a counter that no other statement assigns.
            let counter = VARIABLES[4 + depth];
            let test = json!({"Bin": ["Less", {"Var": counter}, {"Bin": ["Rem", expression(random, 1), {"Int": 7}]}]});
            let step = json!({"Assign": [counter, {"Bin": ["Add", {"Var": counter}, {"Int": 1}]}]});
            let body = json!({"Block": [statement(random, depth - 1), step]});
            json!({"Block": [{"Assign": [counter, {"Int": 0}]}, {"While": [test, body]}]})
        }
    }
}

/// A compiled `imp` program. Some are then damaged, for stacks that differ at a join and jumps into loops.
fn stackvm(random: &mut Random) -> Value {
    let (program, mut code) = (imp(random), Vec::new());
    assemble(&program["body"], &mut code);
    assemble(&program["output"], &mut code);
    code.push("Halt".into());
    for _ in 0..random.pick(&[0, 0, 1, 3]) {
        let (at, target) = (random.below(code.len()), random.below(code.len()));
        code[at] = random.pick(&[
            json!({"Push": 1}),
            json!({"Load": 0}),
            json!({"JumpIfZero": target}),
            json!({"Jump": target}),
        ]);
    }
    code.into()
}

fn assemble(node: &Value, code: &mut Vec<Value>) {
    let (kind, operands) = node.as_object().and_then(|members| members.iter().next()).expect("a constructor");
    let slot = |name: &Value| VARIABLES.iter().position(|variable| name == variable);
    match kind.as_str() {
        "Int" => code.push(json!({"Push": operands})),
        "Var" => code.push(json!({"Load": slot(operands)})),
        "Bin" => {
            assemble(&operands[1], code);
            assemble(&operands[2], code);
            code.push(operands[0].clone());
        }
        "Assign" => {
            assemble(&operands[1], code);
            code.push(json!({"Store": slot(&operands[0])}));
        }
        "Block" => operands.as_array().into_iter().flatten().for_each(|inner| assemble(inner, code)),
        _ => {
            let start = code.len();
            assemble(&operands[0], code);
            let test = code.len();
            code.push(Value::Null);
            assemble(&operands[1], code);
            let jump = code.len();
            code.push(json!({"Jump": start}));
            code[test] = json!({"JumpIfZero": code.len()});
            if kind == "If" {
                assemble(&operands[2], code);
                code[jump] = json!({"Jump": code.len()});
            }
        }
    }
}

fn bpf(random: &mut Random) -> Value {
    let length = 1 + random.below(30);
    let instruction = |at: usize| {
        let (mut jt, mut jf, mut k) = (0, 0, random.below(12));
        let reach = (length - at).min(6);
        let code = match random.below(12) {
            0..=3 => random.pick(&[0x00, 0x20, 0x28, 0x30, 0x30, 0x40, 0x48, 0x50, 0x60, 0x80]),
            4 => random.pick(&[0x01, 0x61, 0x81, 0xb1, 0x07, 0x87]),
            5 => random.pick(&[0x02, 0x03]),
            6 | 7 => 0x04 | random.below(11) << 4 | random.pick(&[0, 8]),
            8 if random.percent(30) => random.pick(&[0x06, 0x16]),
            8 => {
                k = random.below(reach);
                0x05
            }
            _ => {
                (jt, jf, k) = (random.below(reach), random.below(reach), k % 4);
                0x05 | (1 + random.below(4)) << 4 | random.pick(&[0, 0, 8])
            }
        };
        json!({"code": code, "jt": jt, "jf": jf, "k": k})
    };
    (0..length).map(instruction).chain([json!({"code": 0x16, "jt": 0, "jf": 0, "k": 0})]).collect()
}

fn packet(random: &mut Random) -> Value {
    json!({"hex": random.several(4, 24, |random| random.pick(&["00", "00", "01", "02", "03", "45", "80", "ff"])).concat()})
}

fn icon(random: &mut Random, depth: usize) -> Value {
    let inner = |random: &mut Random| icon(random, depth - 1);
    match random.below(if depth == 0 { 2 } else { 7 }) {
        0 => json!({"Lit": random.between(0, 4)}),
        1 => "Input".into(),
        2 => json!({"If": [inner(random), inner(random), inner(random)]}),
        _ => json!({random.pick(&["Plus", "To", "To", "Leq"]): [inner(random), inner(random)]}),
    }
}

fn regex(random: &mut Random, depth: usize) -> Value {
    let inner = |random: &mut Random| regex(random, depth - 1);
    match random.below(if depth == 0 { 2 } else { 7 }) {
        0 => json!({"Range": [random.pick(&["a", "b"]), random.pick(&["a", "b", "c"])]}),
        1 => json!({"Text": random.pick(&["", "a", "b", "ab", "bab"])}),
        2 | 3 => json!({"Cat": random.several(0, 3, inner)}),
        4 | 5 => json!({"Alt": [inner(random), inner(random)]}),
        _ => json!({"Star": inner(random)}),
    }
}

fn grammar(random: &mut Random, depth: usize) -> Value {
    let inner = |random: &mut Random| grammar(random, depth - 1);
    let symbol = json!({"Symbol": random.pick(&["a", "b"])});
    match random.below(if depth == 0 { 3 } else { 8 }) {
        0 => "Empty".into(),
        1 => symbol,
        // A symbol comes first, so that the recognizer ends.
        2 => json!({"Then": [symbol, "Self"]}),
        _ => json!({random.pick(&["Then", "Either"]): [inner(random), inner(random)]}),
    }
}

fn brainfuck(random: &mut Random, depth: usize) -> String {
    let command = |random: &mut Random| match random.below(if depth == 0 { 1 } else { 8 }) {
        0..=4 => random.pick(&["+", "++", "+", "-", ".", ".", ","]).to_owned(),
        5 => random.pick(&[">", ">", "<", "[>]", "[-]"]).to_owned(),
        6 => format!(">{}<", brainfuck(random, depth - 1)),
        _ => format!("[->{}<]", brainfuck(random, depth - 1)),
    };
    random.several(1, 3 + 2 * depth as i64, command).concat()
}

/// A term of type `int` (order 0), `int -> int` (1) or `(int -> int) -> int` (2). A few are ill typed.
/// `scope` has the order of each variable.
fn lambda(random: &mut Random, scope: &mut Vec<usize>, order: usize, depth: usize) -> Value {
    let order = if random.below(150) == 0 { random.below(2) } else { order };
    let name = |level: usize| format!("v{level}");
    let fitting: Vec<_> = (0..scope.len()).filter(|&level| scope[level] == order).collect();
    if !fitting.is_empty() && random.percent(if depth == 0 { 75 } else { 15 }) {
        return json!({"Var": name(random.pick(&fitting))});
    }
    let (level, below) = (scope.len(), depth.saturating_sub(1));
    let mut inner = |random: &mut Random, order, binds: &[usize]| {
        scope.extend(binds);
        let term = lambda(random, scope, order, below);
        scope.truncate(level);
        term
    };
    match (order, if depth == 0 { 0 } else { random.below(6) }) {
        (_, 5) => json!({"IfLess": ([0, 0, order, order].map(|order| inner(random, order, &[])))}),
        (0, 0) => json!({"Const": number(random)}),
        (0, 1 | 2) => json!({random.pick(&["Add", "Sub"]): [inner(random, 0, &[]), inner(random, 0, &[])]}),
        (0, choice) => json!({"App": [inner(random, choice - 2, &[]), inner(random, choice - 3, &[])]}),
        (1, 3 | 4) => {
            // The function, given an order that nothing asks for, is called just here, on a smaller number.
            let argument = json!({"Var": name(level + 1)});
            let again = json!({"App": [{"Var": name(level)}, {"Sub": [argument, {"Const": 2}]}]});
            let step = json!({"App": [inner(random, 1, &[usize::MAX, 0]), again]});
            let body = json!({"IfLess": [argument, {"Const": 1}, inner(random, 0, &[usize::MAX, 0]), step]});
            json!({"Fix": [name(level), name(level + 1), body]})
        }
        _ => json!({"Lam": [name(level), inner(random, 0, &[order - 1])]}),
    }
}
