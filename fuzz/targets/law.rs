//! The specializer against `eval`, on programs whose every choice the fuzzer makes.

#![no_main]

#[path = "../../tests/law/law.rs"]
mod law;
#[path = "../../tests/law/pipeline.rs"]
mod pipeline;
#[path = "../../tests/law/values.rs"]
mod values;

use residua_testgen::{GUESTS, Integers, Random};

libfuzzer_sys::fuzz_target!(|choices: &[u8]| {
    let mut random = Random::scripted(choices);
    let options = law::Options::random(&mut random);
    let case = match GUESTS.get(random.below(3 * GUESTS.len())) {
        Some(guest) => guest.case(&mut random),
        None => residua_testgen::program(&mut random, Integers::Wide),
    };
    let trial = law::Trial::new(&case, options);
    if let Err(failure) = trial.check(&|_| {}) {
        panic!("{failure}\nFor LAW_REPLAY:\n{}", serde_json::json!(trial));
    }
});
