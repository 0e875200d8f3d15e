//! What the analysis calls static, the specializer never leaves in a residual unless a budget ran out.
//!
//! Each such term gets a probe: its value, or its tag or length, is combined with a number that names the
//! term, and dropped. The specializer folds that away if it knows the value. Otherwise the number is in the
//! residual. `CASES` and `SEED` choose a longer run.

use crate::{analyze, load, values};
use residua_analysis::Time;
use residua_core::{
    Binary, Index, Literal, Pool, Prim, Program, Term, TermId, TermKind, Type, TypeId, Unary,
};
use residua_specialize::{Budgets, Decision, DecisionKind, Statics};
use residua_testgen::{Case, GUESTS, Inputs, Integers, Random};

const FIRST_PROBE: i64 = 7_654_321_000_000_000;

/// A probe after a tail call would make it another kind of call, so those are seen where they are used.
fn candidates(program: &Program) -> Vec<TermId> {
    let mut found = Vec::new();
    for (id, term) in &program.terms {
        match &term.kind {
            TermKind::Var(_) | TermKind::Field { .. } | TermKind::Prim(..) => found.push(id),
            TermKind::Let { value: part, .. } | TermKind::If(part, ..) => found.push(*part),
            _ => {}
        }
        if let TermKind::App(_, operands) | TermKind::Prim(_, operands) = &term.kind {
            found.extend(operands);
        }
    }
    found.sort_unstable();
    found.dedup();
    found.retain(|&id| !matches!(program.terms[id].kind, TermKind::Literal(_)));
    found
}

/// False if values of the term's type have nothing to probe.
fn add_probe(program: &mut Program, id: TermId) -> bool {
    let (ty, definition) = (program.terms[id].ty, &program.types[program.terms[id].ty]);
    let terms = &mut program.terms;
    let mut push = |kind, ty| terms.push(Term { kind, ty, span: None });
    let int = |value| TermKind::Literal(Literal::Int(value));
    let value = push(TermKind::Var(Index(0)), ty);
    let number = match definition {
        Type::Int => TermKind::Var(Index(0)),
        Type::Bool | Type::Char => TermKind::Prim(Prim::Unary(Unary::Code), [value].into()),
        Type::Float => TermKind::Prim(Prim::Unary(Unary::FloatBits), [value].into()),
        Type::String | Type::Bytes | Type::Array(_) => TermKind::Prim(Prim::Length, [value].into()),
        Type::Data(data) if data.constructors.len() > 1 => {
            let cases = (0..data.constructors.len() as i64).map(|tag| (tag, push(int(tag), TypeId::INT)));
            TermKind::Switch { on: value, cases: cases.collect(), default: None }
        }
        _ => return false,
    };
    let operands = [push(number, TypeId::INT), push(int(FIRST_PROBE + i64::from(id.as_u32())), TypeId::INT)];
    let probe = push(TermKind::Prim(Prim::Binary(Binary::Xor), operands.into()), TypeId::INT);
    let result = push(TermKind::Var(Index(0)), ty);
    let body = push(TermKind::Seq(probe, result), ty);
    let value = terms.push(terms[id].clone());
    terms[id].kind = TermKind::Let { name: None, value, body };
    true
}

enum Verdict {
    /// With so many probes.
    Holds(usize),
    OutOfBudget,
    Left(String),
}

/// Probes the terms that are known no later than `latest`.
fn verdict(source: &str, statics: &Inputs, latest: Time) -> Verdict {
    let (checked, program) = load(source);
    let analysis = analyze(&program, &statics.keys().map(String::as_str).collect::<Vec<_>>());
    let mut probed = program.clone();
    let claimed = candidates(&program).into_iter().filter(|&id| analysis.time(id) <= latest);
    let probes = claimed.filter(|&id| add_probe(&mut probed, id)).count();

    let mut pool = Pool::new();
    let decode = |param: &residua_core::Param| {
        values::decode(&program.types, param.ty, statics.get(&*param.name)?, &mut pool)
    };
    let values: Vec<_> = program.params.iter().map(decode).collect();
    let budgets = Budgets { steps: 300_000, ..Budgets::default() };
    let residual =
        residua_specialize::specialize(&probed, Statics { pool: &pool, values: &values }, budgets, &|| false);
    let residual = residual.unwrap_or_else(|error| panic!("{error:?} in\n{source}\nwith {statics:?}"));
    // The bound on copies of one large call is a budget too, though no option sets it.
    let is_for_size =
        |it: &Decision| it.kind == DecisionKind::Budget || it.message.contains("same large call");
    if residual.decisions.iter().any(is_for_size) {
        return Verdict::OutOfBudget;
    }
    let text = residua_ir::print::ir(&residual.module);
    let numbers =
        text.split(|character: char| !character.is_ascii_digit()).filter_map(|word| word.parse::<i64>().ok());
    let left = numbers
        .filter_map(|number| usize::try_from(number - FIRST_PROBE).ok())
        .filter(|&id| id < program.terms.len());
    let spans = left.map(|id| program.terms[TermId::from_u32(id as u32)].span);
    match spans.max_by_key(|span| span.map(std::cmp::Reverse)) {
        Some(Some(span)) => Verdict::Left(checked.excerpt(span, "called static, but left in the residual")),
        Some(None) => {
            Verdict::Left("a term of the prelude is called static, but left in the residual".into())
        }
        None => Verdict::Holds(probes),
    }
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

fn holds_of(cases: u64, generate: impl Fn(&mut Random, u64) -> Case) {
    let (first, cases) = (setting("SEED", 0), setting("CASES", cases));
    let (mut judged, mut probes, mut faults) = (0, 0, Vec::new());
    let judge = |case: &Case| verdict(&case.source.to_string(), &case.statics, Time::Static);
    for seed in first..first + cases {
        let case = generate(&mut Random::new(seed), seed);
        match judge(&case) {
            Verdict::Holds(count) => (judged, probes) = (judged + 1, probes + count),
            Verdict::OutOfBudget => {}
            Verdict::Left(_) => {
                let compiles = |case: &Case| {
                    residua_typing::check_source(&case.source.to_string())
                        .and_then(|it| it.program("main"))
                        .is_ok()
                };
                let least = residua_testgen::shrink(case, &mut |case| {
                    compiles(case) && matches!(judge(case), Verdict::Left(_))
                });
                let Verdict::Left(place) = judge(&least) else { unreachable!() };
                faults.push(format!("seed {seed}, with {:?}:\n{}\n{place}\n", least.statics, least.source));
            }
        }
        if faults.len() == 5 {
            break;
        }
    }
    assert!(faults.is_empty(), "after {judged} that hold:\n{}", faults.join("\n"));
    println!("{judged} of {cases} programs stayed within the budgets, with {probes} probes");
    assert!(judged > cases * 3 / 4 && probes > 5 * judged as usize, "{judged} programs, {probes} probes");
}

#[test]
fn what_is_called_static_is_gone_from_random_programs() {
    holds_of(400, |random, _| residua_testgen::program(random, Integers::Wide));
}

#[test]
fn what_is_called_static_is_gone_from_interpreters() {
    holds_of(40, |random, seed| GUESTS[seed as usize % GUESTS.len()].case(random));
}

#[test]
fn a_probe_finds_what_is_left() {
    let source = "let main d = let r = ref 0 in for i = 1 to d do r := !r + i done; !r";
    assert!(matches!(verdict(source, &Inputs::new(), Time::Static), Verdict::Holds(_)));
    assert!(matches!(verdict(source, &Inputs::new(), Time::Varying), Verdict::Left(_)));
}

#[test]
fn what_only_residual_code_knows_is_not_called_static() {
    for source in [
        "let f () = () [@@residual]  let main (d : int) = try f (); d with Failure s -> String.length s + 1",
        "let main d = try for i = 0 to 50 do if d = i * i then raise Exit done; 0 with Exit -> 1",
        "let main d = let a = Array.make 2 0 in a.(d) <- 1; Array.length (Array.copy a) + 1",
        "let main d = let a = Array.make 100_000 (d + 1) in Array.length a + 1",
    ] {
        assert!(matches!(verdict(source, &Inputs::new(), Time::Static), Verdict::Holds(_)), "{source}");
    }
}
