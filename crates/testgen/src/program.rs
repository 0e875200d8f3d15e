//! Whole random programs: type declarations, top-level state and functions, an entry and its inputs.

use crate::expression::Generator;
use crate::rule::{FIXED, Rule};
use crate::types::{Constructor, Declaration, Declarations, Field, Type};
use crate::{Case, Random, Source};
use serde_json::{Value, json};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Integers {
    /// All 64 bits, and their edges.
    Wide,
    /// Kept small, so that OCaml, whose `int` has 63 bits, gives the same answers.
    Narrow,
}

/// What the rules rely on. Each line is one definition.
const PREAMBLE: &str = "\
exception Stop of int
exception Carry of int ref
exception Resume of (int -> int)
type 'a table = (int, 'a) Hashtbl.t
let trace = ref 0
let see n = trace := !trace * 31 + n
let hash s = let h = ref 0 in String.iter (fun c -> h := !h * 3 + Char.code c) s; !h
let code = function Stop n -> n | Carry r -> !r | Failure s | Invalid_argument s -> hash s | Exit -> 1 | _ -> 2
";

/// Keeps integers small, and hides the sign of a NaN.
const NARROWING: &str = "\
let ( + ) a b = (a + b) mod 1000003
let ( - ) a b = (a - b) mod 1000003
let ( * ) a b = a * b mod 1000003
let ( lsl ) a b = a * (1 lsl (b land 15))
let ( lsr ) a b = abs a lsr (b land 15)
let ( asr ) a b = a asr (b land 15)
let int_of_float x = if abs_float x < 1e6 then int_of_float x else 0
let int_of_string_opt s = if String.length s > 6 then None else int_of_string_opt s
let string_of_float x = if x = x then string_of_float x else \"nan\"
";

/// A well-typed program, with a random split of random inputs.
pub fn program(random: &mut Random, integers: Integers) -> Case {
    let (declarations, palette) = choose_types(random);
    let own_rules: Vec<_> = declarations.0.iter().flat_map(Rule::of_declaration).collect();
    // Each program leaves out some rules and dwells on others, which finds more than an even mix does.
    let rules = FIXED
        .iter()
        .chain(&own_rules)
        .map(|rule| (rule, rule.weight * random.pick(&[0, 0, 4, 4, 4, 16])))
        .collect();
    let size = random.pick(&[4, 8, 15, 15, 30, 30, 60]);

    let narrowing = if integers == Integers::Narrow { NARROWING } else { "" };
    let mut parts = vec![narrowing.into()];
    let definitions = PREAMBLE.split_inclusive('\n').map(String::from);
    let definitions = definitions.chain(declarations.0.iter().map(Declaration::to_string));
    parts.extend(definitions.map(|line| Source::optional(vec![line.into()])));

    let mut generator =
        Generator { random, integers, declarations, palette, rules, scope: Vec::new(), names: 0 };
    for _ in 0..generator.random.below(3) {
        parts.push(generator.definition(size / 4, "let", "\n"));
    }
    let params = generator.parameters();
    parts.extend(generator.entry(&params, size));

    let Generator { random, declarations, .. } = generator;
    let chance = random.pick(&[0, 30, 30, 60]);
    let chances: Vec<_> = params.iter().map(|(name, _)| (name.as_str(), chance)).collect();
    let source = Source::optional(parts);
    Case::split(random, source, &chances, |random, at| {
        input(random, &declarations, &params[at].1, integers, 0)
    })
}

impl Generator<'_> {
    fn definition(&mut self, size: usize, before: &str, after: &str) -> Source {
        let (name, ty) = (self.fresh("v"), self.any_type(false));
        let value = self.expression(&ty, size);
        let parts = vec![format!("{before} {name} : {ty} = ").into(), value, after.into()];
        self.scope.push((name, ty));
        Source::optional(parts)
    }

    fn parameters(&mut self) -> Vec<(String, Type)> {
        let mut params = vec![("a".to_owned(), Type::parse("int")), ("b".to_owned(), Type::parse("int"))];
        for name in &["c", "d", "e"][..self.random.below(4)] {
            params.push((name.to_string(), self.any_type(true)));
        }
        params
    }

    /// Makes some values, runs statements and an expression over them, and observes what became of them.
    fn entry(&mut self, params: &[(String, Type)], size: usize) -> Vec<Source> {
        let annotated: String = params.iter().map(|(name, ty)| format!(" ({name} : {ty})")).collect();
        let mut parts = vec![format!("let main{annotated} =\n").into()];
        self.scope.extend_from_slice(params);
        for _ in 0..self.random.below(5) {
            parts.push(self.definition(size / 8, "  let", " in\n"));
        }
        for _ in 0..self.random.below(3) {
            let (before, after) = if self.random.percent(60) {
                ("  (try ", " with e -> see (code e));\n")
            } else {
                ("  ", ";\n")
            };
            let statement = self.expression(&Type::parse("unit"), size / 2);
            parts.push(Source::optional(vec![before.into(), statement, after.into()]));
        }
        let ty = self.any_type(true);
        parts.extend([format!("  let result : {ty} = ").into(), self.expression(&ty, size), " in\n".into()]);
        let mut returned = vec![Source::optional(vec![", !trace".into()])];
        for (name, ty) in self.scope.clone() {
            if self.declarations.is_plain(&ty) && self.random.percent(25) {
                returned.push(Source::optional(vec![format!(", {name}").into()]));
            } else if ty.parts().0 != "int" && self.random.percent(70) {
                parts.push(Source::optional(vec!["  see ".into(), self.digest(&name, &ty), ";\n".into()]));
            }
        }
        parts.push("  (result".into());
        parts.extend(returned);
        parts.push(")\n".into());
        parts
    }
}

/// A few declarations, and a palette of types that build on each other.
fn choose_types(random: &mut Random) -> (Declarations, Vec<Type>) {
    let mut palette = vec![Type::parse("int"); 3];
    let mut declarations = Declarations::default();
    let simple = [
        "float",
        "float",
        "bool",
        "char",
        "string",
        "bytes",
        "unit",
        "int ref",
        "int ref",
        "int array",
        "int -> int",
    ];
    for _ in 0..random.between(1, 3) {
        palette.push(Type::parse(random.pick(&simple)));
    }
    let shapes = [
        "'a ref",
        "'a ref",
        "'a ref",
        "'a array",
        "'a array",
        "'a list",
        "'a list",
        "'a option",
        "'a option",
        "'a * 'b",
        "'a * 'b",
        "'a -> 'b",
        "'a -> 'a",
        "unit -> 'a",
        "'a -> unit",
        "'a -> 'b -> 'a",
    ];
    let rare = ["Buffer.t", "'a Stack.t", "'a Queue.t", "'a table", "exn"];
    for _ in 0..random.between(1, 5) {
        let ty = if random.percent(30) {
            let declaration = declare(random, declarations.0.len(), &palette);
            let ty = Type::new(&declaration.name, []);
            declarations.0.push(declaration);
            ty
        } else {
            let shape = if random.percent(7) { random.pick(&rare) } else { random.pick(&shapes) };
            let (a, b) = (random.pick(&palette), random.pick(&palette));
            Type::parse(shape).substitute(&mut |letter| if letter == 'a' { a.clone() } else { b.clone() })
        };
        palette.push(ty);
    }
    (declarations, palette)
}

fn declare(random: &mut Random, number: usize, palette: &[Type]) -> Declaration {
    let name = format!("t{number}");
    let own = Type::new(&name, []);
    let fields = |random: &mut Random, fewest, labelled: bool, recursive: &Type| {
        let field = |position| Field {
            label: labelled.then(|| format!("l{number}_{position}")),
            mutable: labelled && random.percent(60),
            ty: if random.percent(20) { recursive.clone() } else { random.pick(palette) },
        };
        (0..fewest).map(field).collect()
    };
    let optional = Type::new("option", [own.clone()]);
    let constructors = if random.percent(50) {
        let count = 1 + random.below(3);
        vec![Constructor { name: String::new(), fields: fields(random, count, true, &optional) }]
    } else {
        let constructor = |tag| {
            let (count, labelled) = (random.below(3), random.percent(20));
            let fields = fields(random, count, labelled, if tag == 0 { &optional } else { &own });
            Constructor { name: format!("C{number}_{tag}"), fields }
        };
        (0..2 + number % 3).map(constructor).collect()
    };
    Declaration { name, constructors }
}

pub fn int(random: &mut Random, integers: Integers) -> i64 {
    match random.below(20) {
        0 if integers == Integers::Wide => {
            random.pick(&[i64::MAX, i64::MIN, i64::MAX - 1, 1 << 32, (1 << 31) - 1, -(1 << 31), 1 << 62])
        }
        0 | 1 => random.pick(&[8, 16, 63, 64, 100, 255, 256, 1000, -128]),
        2..=4 => random.between(-4, -1),
        5..=12 => random.between(0, 2),
        _ => random.between(1, 7),
    }
}

pub fn float(random: &mut Random) -> f64 {
    if random.percent(20) {
        random.pick(&[-0.0, f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 1e300, 5e-324])
    } else {
        random.pick(&[0.0, 1.0, -1.0, 2.0, 0.5, 0.1, -2.5, 3.0, 7.25])
    }
}

pub fn text(random: &mut Random) -> &'static str {
    random.pick(&["ab", "ab", "abc", "ba", "12", "-7", "hello", "a,b\n", "a", ""])
}

fn input(
    random: &mut Random,
    declarations: &Declarations,
    ty: &Type,
    integers: Integers,
    depth: usize,
) -> Value {
    let inner = |random: &mut Random, ty| input(random, declarations, ty, integers, depth + 1);
    match ty.parts() {
        ("int", _) => int(random, integers).into(),
        ("float", _) => match float(random) {
            number if number.is_finite() => number.into(),
            number => number.to_string().to_lowercase().into(),
        },
        ("bool", _) => random.percent(50).into(),
        ("char", _) => random.pick(&[0, 48, 97, 98, 255]).into(),
        ("unit", _) => Value::Null,
        ("string" | "bytes", _) => text(random).into(),
        ("ref", [item]) => json!({ "contents": inner(random, item) }),
        ("option", _) if depth > 3 || random.percent(35) => Value::Null,
        ("option", [item]) if ["option", "unit"].contains(&item.parts().0) => {
            json!({ "Some": inner(random, item) })
        }
        ("option", [item]) => inner(random, item),
        ("array", [item]) if random.percent(90) => random.several(2, 4, |random| inner(random, item)).into(),
        ("list" | "array", [item]) => random.several(0, 3, |random| inner(random, item)).into(),
        ("*", [left, right]) => json!([inner(random, left), inner(random, right)]),
        (name, _) => {
            let constructors = declarations.constructors(name);
            let Constructor { name, fields } =
                &constructors[if depth > 3 { 0 } else { random.below(constructors.len()) }];
            let mut values: Vec<_> = fields.iter().map(|field| inner(random, &field.ty)).collect();
            let payload = match &fields[..] {
                [] => return name.as_str().into(),
                [Field { label: Some(_), .. }, ..] => {
                    fields.iter().filter_map(|field| field.label.clone()).zip(values).collect()
                }
                [_] => values.remove(0),
                _ => values.into(),
            };
            if name.is_empty() { payload } else { json!({ name: payload }) }
        }
    }
}
