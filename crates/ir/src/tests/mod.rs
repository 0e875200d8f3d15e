//! Properties of the passes and printers, on random modules. `IR_CASES=n` tries more, from `IR_SEED`.

mod generator;
mod interpreter;
mod printers;

use crate::native::with_pieces_of;
use crate::passes::optimize_observed;
use crate::{Module, Stats, optimize, print, verify};
use interpreter::Answer;
use residua_testgen::Random;

const STEPS: u32 = 2_000;

struct Case {
    seed: u64,
    module: Module,
    /// Arguments on which the module ends, with its answers.
    calls: Vec<([i64; 3], Answer)>,
}

fn cases(usual: u64) -> impl Iterator<Item = Case> {
    let setting = |name, default| std::env::var(name).map_or(default, |text: String| text.parse().unwrap());
    (setting("IR_SEED", 0)..).take(setting("IR_CASES", usual) as usize).map(|seed| {
        let random = &mut Random::new(seed);
        let module = generator::module(random);
        verify(&module).unwrap();
        let rows: Vec<[i64; 3]> =
            (0..12).map(|_| std::array::from_fn(|_| generator::number(random))).collect();
        let calls = rows
            .into_iter()
            .filter_map(|args| Some((args, interpreter::run(&module, &args, STEPS)?)))
            .collect();
        Case { seed, module, calls }
    })
}

impl Case {
    fn fault_in(&self, module: &Module) -> Option<String> {
        verify(module).err().map(|error| error.to_string()).or_else(|| {
            self.calls.iter().find_map(|(args, wanted)| {
                let got =
                    std::panic::catch_unwind(|| interpreter::run(module, args, 500 * STEPS)).ok().flatten();
                (got != Some(*wanted)).then(|| format!("{args:?} gave {got:?}, not {wanted:?}"))
            })
        })
    }

    fn optimized(&self) -> Module {
        let mut module = self.module.clone();
        optimize(&mut module);
        module
    }
}

#[test]
fn every_pass_keeps_a_module_valid_and_its_answers() {
    let (mut before, mut after) = (0, 0);
    for case in cases(2_000) {
        let module = case.optimized();
        before += Stats::of(&case.module).residual_ops;
        after += Stats::of(&module).residual_ops;
        if case.seed % 16 == 0 || case.fault_in(&module).is_some() {
            let mut last = case.module.clone();
            optimize_observed(&mut case.module.clone(), &|| false, &mut |pass, module| {
                if let Some(fault) = case.fault_in(module) {
                    panic!(
                        "seed {}: {fault}\n{}\nbecame, by {pass}:\n{}",
                        case.seed,
                        print::ir(&last),
                        print::ir(module)
                    );
                }
                last = module.clone();
            });
        }
    }
    assert!(after < before, "{before} operations became {after}");
}

#[test]
fn a_module_cut_into_pieces_keeps_its_answers() {
    let mut added = 0;
    for case in cases(300) {
        let module = if case.seed % 2 == 0 { case.optimized() } else { case.module.clone() };
        let pieces = with_pieces_of(&module, 1 + case.seed as usize % 7);
        added += pieces.functions.len() - module.functions.len();
        if let Some(fault) = case.fault_in(&pieces) {
            panic!("seed {}: {fault}\n{}\nbecame:\n{}", case.seed, print::ir(&module), print::ir(&pieces));
        }
    }
    assert!(added > 0);
}

#[test]
fn an_interrupted_optimiser_leaves_a_module_with_the_same_answers() {
    for case in cases(300) {
        let (mut module, asked) = (case.module.clone(), std::cell::Cell::new(0));
        crate::optimize_unless(&mut module, &|| asked.replace(asked.get() + 1) >= case.seed % 9);
        assert_eq!(case.fault_in(&module), None, "seed {}", case.seed);
    }
}
