//! Specializing changes no answer: on fixed cases, on random programs and on random guests of the example
//! interpreters. `docs/testing.md` says how to run these for longer.

mod cases;
mod law;
mod ocaml;
mod pipeline;
mod residuals;
mod scaling;
mod search;
mod values;
mod worker;

use residua_testgen::{GUESTS, Integers, Random};
use std::path::PathBuf;

fn root() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../..")
}

#[test]
fn random_programs() {
    search::search("program", 400, |random| residua_testgen::program(random, Integers::Wide));
}

/// `LAW_ONLY` chooses among the interpreters.
#[test]
fn random_guests() {
    let only = std::env::var("LAW_ONLY").unwrap_or_default();
    let guests: Vec<_> = GUESTS.into_iter().filter(|guest| guest.name.contains(&only)).collect();
    search::search("guest", 200, |random| random.pick(&guests).case(random));
}

/// Trials that once failed, or those in the file `LAW_REPLAY`.
#[test]
fn replay() {
    let kept = || root().join("tests/law/regressions.jsonl");
    search::replay(&std::env::var_os("LAW_REPLAY").map_or_else(kept, PathBuf::from));
}

#[test]
fn the_shrinker_keeps_just_what_matters() {
    let matters = |source: &str| source.contains("while") && pipeline::load(source, "main").is_ok();
    let mut cases = (0..1000).map(|seed| residua_testgen::program(&mut Random::new(seed), Integers::Wide));
    let large =
        cases.find(|case| case.source.to_string().len() > 3000 && matters(&case.source.to_string())).unwrap();
    let small =
        residua_testgen::shrink(large, &mut |case| matters(&case.source.to_string())).source.to_string();
    assert!(matters(&small) && small.len() < 700, "{small}");
}
