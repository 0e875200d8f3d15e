//! Prints the random programs of some seeds: `cargo run -p residua-testgen --example show -- 1 2 3`.

use residua_testgen::{Integers, Random, program};

fn main() {
    for seed in std::env::args().skip(1) {
        let case = program(&mut Random::new(seed.parse().expect("a seed")), Integers::Wide);
        println!("(* seed {seed} *)\n{}", case.source);
    }
}
