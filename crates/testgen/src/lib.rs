//! Random programs with inputs, for property tests, and a shrinker for those that fail.
//!
//! Loops and recursions are built to end. A few programs still run long, by nesting them or by calling a
//! closure through its own reference, so tests run the reference interpreter under a step limit first.

mod expression;
mod guests;
mod program;
mod random;
mod rule;
mod shrink;
mod source;
mod types;

pub use guests::{GUESTS, Guest};
pub use program::{Integers, program};
pub use random::Random;
pub use shrink::shrink;
pub use source::Source;

/// Values by parameter name, in the protocol's JSON form.
pub type Inputs = serde_json::Map<String, serde_json::Value>;

/// A program whose entry is `main`, split into what is known early and what is given at each call.
#[derive(Clone, Debug)]
pub struct Case {
    pub source: Source,
    pub statics: Inputs,
    pub calls: Vec<Inputs>,
}

impl Case {
    const CALLS: usize = 4;

    /// Makes each named input static with its chance, in percent, and draws values from `input`.
    fn split(
        random: &mut Random,
        source: Source,
        chances: &[(&str, usize)],
        input: impl Fn(&mut Random, usize) -> serde_json::Value,
    ) -> Self {
        let mut case = Self { source, statics: Inputs::new(), calls: vec![Inputs::new(); Self::CALLS] };
        for (position, &(name, percent)) in chances.iter().enumerate() {
            let sets = if random.percent(percent) {
                std::slice::from_mut(&mut case.statics)
            } else {
                &mut case.calls
            };
            for inputs in sets {
                inputs.insert(name.into(), input(random, position));
            }
        }
        case.calls.dedup();
        case
    }
}
